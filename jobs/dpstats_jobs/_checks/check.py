"""What the nightly runner, `plan` and `doctor` ask of a check, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Self

from dpstats_jobs._checks.asking import Asking
from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._config.run_keys import run_key
from dpstats_jobs._config.section import Section
from dpstats_jobs._inputs.reader import CheckInputs, Reader
from dpstats_jobs._inputs.windows import HasArrived
from dpstats_jobs._ledger.accounting import PrivacyLoss
from dpstats_jobs._ledger.accounts import Payers
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident
from dpstats_jobs._ledger.ledger import BudgetCharge, Entry
from dpstats_jobs._ledger.schema import AD_HOC

if TYPE_CHECKING:
    from dpstats.extension import Engine, Question
    from dpstats_jobs._checks.workload import Workload
    from dpstats_jobs._inputs.open_side import OpenSide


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
        asking, sides = self.asking.on(self.name, self.sides, day, incidents, has_arrived)
        return replace(self, asking=asking, sides=sides)

    def muting(self, day: date, incidents: Sequence[Incident]) -> list[Incident]:
        return self.asking.muting(self.name, self.sides, day, incidents)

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
