"""What the nightly runner, `plan` and `doctor` ask of a check, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Self

from dpstats_jobs._checks.asking import Asking, recent_side
from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._config.run_keys import run_key
from dpstats_jobs._config.schedule import days_apart
from dpstats_jobs._config.section import Section
from dpstats_jobs._inputs.past import Past
from dpstats_jobs._inputs.reader import CheckInputs, Reader
from dpstats_jobs._inputs.windows import HasArrived
from dpstats_jobs._ledger.accounting import PrivacyLoss
from dpstats_jobs._ledger.accounts import Payers
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident, Mutes
from dpstats_jobs._ledger.ledger import BudgetCharge, Entry
from dpstats_jobs._ledger.schema import AD_HOC

if TYPE_CHECKING:
    from dpstats.extension import Engine, Question
    from dpstats_jobs._checks.workload import Workload
    from dpstats_jobs._inputs.open_side import OpenSide

_LONG_WEEKEND = 3  # Days between two runs of a table that has only working days.


@dataclass(frozen=True, eq=False)
class Check(Reader, ABC):
    """One `[[checks]]` table of a job file. A kind that reads no dataset needs only the abstract methods."""

    name: str
    test: str
    alpha: Fraction  # Its share of the job's.
    loss: PrivacyLoss  # The most that a run takes from a record that it reads once.
    sides: tuple[Side, ...] = field(default=(), kw_only=True)
    asking: Asking = field(default=Asking(), kw_only=True)
    every: str = field(default="day", kw_only=True)
    ad_hoc: bool = field(default=False, kw_only=True)  # Asked once, and not by the job file.

    @classmethod
    @abstractmethod
    def tests(cls) -> Iterable[str]:
        """The values of the key `test` that choose this kind."""

    @classmethod
    @abstractmethod
    def known_keys(cls, test: str, written: Mapping[str, Any]) -> Iterable[str]:
        """The keys that its table may have, besides `name` and `test`."""

    @classmethod
    @abstractmethod
    def parse(cls, section: Section, datasets: Mapping[str, Dataset], alpha: Fraction) -> Self: ...

    @abstractmethod
    def identity(self) -> list[Any]:
        """The settings that make it this check, in the job file's own words. They are a stored format."""

    @abstractmethod
    def run(self, inputs: CheckInputs, entry: Entry, engine: "Engine", question: "Question") -> Decision:
        """Draw the decision. Raise `InputError` only before any noise is drawn, since that is refunded."""

    def key(self, job: str, day: date, revision: str = "") -> str:
        if not self.ad_hoc:
            return run_key([job, self.name, day, revision, self.test, *self.identity()])
        # Where the data has no dates, the same question tomorrow is the same question.
        when = day if any(side.dataset.dated for side in self.sides) else None
        return AD_HOC + run_key([job, self.name, when, revision, self.test, *self.identity()])

    def on(self, day: date, incidents: Sequence[Incident], has_arrived: HasArrived) -> Self:
        """With that night's dates chosen, and under the same key. Raises `Skipped` if it has too few."""
        asking, sides = self.asking.on(self.sides, day, incidents, has_arrived)
        return replace(self, asking=asking, sides=sides)

    @property
    def is_sequential(self) -> bool:
        """Whether each of its runs builds on the one before, as the questions to a round do."""
        return self.asking.price is not None

    def recall(self, past: Past) -> Self:
        """With what it keeps from night to night. It releases nothing, and may raise `Skipped` too."""
        return self

    @property
    def days_kept(self) -> int:
        """How far back it needs what it keeps."""
        return 0

    def muting(self, past: Past) -> list[Incident]:
        """An alarm that named nothing mutes only the check that raised it."""
        found = self.asking.under_way(self.sides, past, max(days_apart(self.every), _LONG_WEEKEND))
        return [one for one in found if one.mutes != "check" or one.check_name == self.name]

    def incident(self, entry: Entry, decision: Decision) -> Incident:
        """What its alarm in a watch opens, from the published decision alone."""
        finding, side, day = decision.finding, recent_side(self.sides), entry.date
        column = finding.column if finding else (decision.result or {}).get("column")
        if finding is not None and finding.change == "inferred":  # The column itself has not changed.
            column = None
        mutes: Mutes = "check" if column is None else "column"
        if finding is not None and finding.change in ("more records", "fewer records"):
            mutes = "volume"
        data, lag = side.dataset, side.days[1]
        first = min(side.dates(day), default=day + timedelta(lag))
        return Incident(
            entry.key, entry.job, self.name, data.name, data.location, mutes, column, day, first, lag
        )

    def still_asked(self, inputs: CheckInputs, muted: frozenset[str | None]) -> frozenset[str | None] | None:
        """The muted columns as tonight's data spells them. None if nothing else is left to judge."""
        return muted

    @property
    def unit(self) -> str | None:
        return None

    def is_doubled(self, payers: Payers) -> bool:
        """Whether, in a round, one record may be in two of its samples."""
        return False

    @property
    def protects_presence(self) -> bool:
        """If so, its samples may be empty: no error may depend on how many records there are."""
        return False

    def charges(self, day: date, payers: Payers) -> tuple[BudgetCharge, ...]:
        """One charge for each budget, or each date of a partitioned budget, that the check draws on."""
        parts = [part for side in self.sides for part in side.budget_parts(day, payers)]
        in_round = self.asking.round_payers(self.sides, payers)
        return tuple(
            BudgetCharge(payer, part, self.loss)
            for payer, part in dict.fromkeys(parts)
            if payer not in in_round
        )

    @property
    def may_repeat_records(self) -> bool:
        """Whether one sample spans several dates that the same person may be on, as several records."""
        return False

    def workload(self, sides: "Sequence[OpenSide]") -> "Workload | None":
        """What a run would compute, judged without reading a row. None if there is no model of that."""
        return None
