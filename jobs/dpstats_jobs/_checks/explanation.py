"""An explanation of one check's data on one date. It is charged, stored and replayed as a check is."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from dpstats._hypotheses.anomaly.lookback import Lookback
from dpstats._hypotheses.explain.options import Asked
from dpstats.errors import DataError, OptionError
from dpstats_jobs._checks.anomaly.check import AnomalyCheck
from dpstats_jobs._checks.check import Check
from dpstats_jobs._checks.decisions import charged
from dpstats_jobs._checks.hypothesis import HypothesisCheck
from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._config.section import Section
from dpstats_jobs._inputs.messages import in_check, in_dataset
from dpstats_jobs._inputs.past import Past
from dpstats_jobs._inputs.reader import CheckInputs
from dpstats_jobs._inputs.windows import HasArrived, Skipped
from dpstats_jobs._ledger.accounting import PrivacyLoss
from dpstats_jobs._ledger.accounts import Payers
from dpstats_jobs._ledger.decision import EXPLANATION, Decision
from dpstats_jobs._ledger.incidents import Incident
from dpstats_jobs._ledger.ledger import BudgetCharge, Entry

if TYPE_CHECKING:
    from dpstats._hypotheses.explain.drawing import BeforeAndAfter, Naming
    from dpstats._summaries.summary import DaySummary
    from dpstats.extension import Engine, Question

Segment = tuple[str, str]


@dataclass(frozen=True, eq=False)
class ExplanationCheck(Check):
    """It goes by the name of the check that it explains. No job file can hold one."""

    explained: HypothesisCheck
    asked: Asked
    day: date
    segment: Segment | None = None
    last_run: date | None = None  # The job's latest date with a decision.
    is_of_missing_cells: bool = False
    read: tuple[Side, ...] = ()  # Before and after, with their dates.
    measured: "tuple[BeforeAndAfter, Naming] | None" = field(default=None, repr=False)

    @classmethod
    def of(cls, check: Check, day: date, asked: Asked) -> Self:
        if not isinstance(check, HypothesisCheck) or check.same_rows or check.tested[0].half:
            raise OptionError(
                f"Check {check.name!r} does not compare a before with an after, so there is nothing to "
                "explain. Choose a check that compares dates or datasets."
            )
        for budget in (side.dataset.budget for side in check.tested):
            if asked.guarantee.delta and budget and (budget.accounting != "sum" or not budget.delta):
                raise OptionError(
                    '--delta can be paid only by a budget with a delta and accounting = "sum". Leave it out, '
                    "and list the categories to show with --categories A,B."
                )
        loss = PrivacyLoss.total([asked.guarantee.charge(EXPLANATION)], renyi=False)
        return cls(
            check.name, EXPLANATION, Fraction(0), loss, check, asked, day, sides=check.tested, ad_hoc=True
        )

    @classmethod
    def tests(cls) -> Iterable[str]:
        return ()

    @classmethod
    def known_keys(cls, test: str, written: Mapping[str, Any]) -> Iterable[str]:
        return ()

    @classmethod
    def parse(cls, section: Section, datasets: Mapping[str, Dataset], alpha: Fraction) -> Self:
        raise section.error("use `dpstats explain`.")

    def identity(self) -> list[Any]:
        from dpstats._data.names import fold

        asked, guarantee = self.asked, self.asked.guarantee
        question = (
            fold(asked.column),
            guarantee.epsilon,
            guarantee.delta,
            sorted(asked.categories),
            asked.quantiles,
        )
        return [self.day, self.segment, *question, *self.explained.identity()]

    def on(self, day: date, incidents: Sequence[Incident], has_arrived: HasArrived) -> Self:
        """The check's own two samples; or a date, and the same weekday of the weeks before."""
        if self.sides[1:]:
            try:
                return replace(self, sides=self.explained.on(day, incidents, has_arrived).tested)
            except Skipped as reason:
                raise DataError(f"Check {self.name!r} had nothing to compare on {day}. {reason}") from None
        return self

    def recall(self, past: Past) -> Self:
        """Before any charge, it refuses an explanation that would show nothing, or another date's data."""
        from dpstats._hypotheses.explain.drawing import BeforeAndAfter

        if self.sides[1:] or self.asked.guarantee.delta:  # Stored summaries cannot answer these.
            self._require_rows(past)
        sides = self.sides if self.sides[1:] else self._with_baseline(past)
        before, after = (self._summaries(side, past) for side in sides)
        segments = [(column.casefold(), value) for column, value in after[-1].segments]
        place = (
            0 if self.segment is None else 1 + segments.index((self.segment[0].casefold(), self.segment[1]))
        )
        with in_check(self.name):
            comparison = BeforeAndAfter.of(self.asked, before, after, place)
        shows_some = self.asked.categories or self.asked.guarantee.delta or self.is_of_missing_cells
        if comparison.scale == "category" and not shows_some:
            raise OptionError(
                f"Column {self.asked.column!r} holds categories, whose names are private. Nothing was "
                "charged. List the ones to show with --categories A,B, or add --delta 1e-6 to have the "
                "common ones named. To see only its missing cells, give --categories ''."
            )
        naming = self._naming(sides[1], past) if comparison.names_categories else lambda _: []
        unread = tuple(replace(side, chosen=()) for side in sides)  # The night has nothing left to open.
        return replace(self, sides=unread, read=sides, measured=(comparison, naming))

    def charges(self, day: date, payers: Payers) -> tuple[BudgetCharge, ...]:
        return Check.charges(replace(self, sides=self.read or self.sides), day, payers)

    def _require_rows(self, past: Past) -> None:
        """A snapshot holds the last date that was run. While a watch learns, only its summaries show that."""
        for side in (side for side in self.sides if side.dataset.snapshot):
            shelf = self._stored(side, past)
            if self.day != max([self.last_run or date.min, *(shelf.dates() if shelf else ())]):
                remedy = ", or list public categories with --categories in place of --delta"
                raise DataError(
                    f"Dataset {side.dataset.name!r} is a snapshot, and no longer has the rows of {self.day}. "
                    f"Explain the date of the job's last run{'' if self.sides[1:] else remedy}."
                )

    def _with_baseline(self, past: Past) -> tuple[Side, Side]:
        from dpstats_jobs._checks.anomaly.measuring import faults_and_alarms
        from dpstats_jobs._inputs.opening import has_arrived

        (side,), assumed = self.sides, self.explained.procedure.options
        (day,), weeks = side.dates(past.day), assumed.baseline_weeks
        stored = self._stored(side, past)
        earlier = (day - timedelta(back) for back in range(7, max(assumed.history_days, 7 * weeks) + 1, 7))
        dates = {
            one for one in earlier if side.dataset.dated and has_arrived(side.dataset, one, past.sources)
        }
        dates.update(stored.dates() if stored else ())
        baseline = Lookback.of(
            day, dates, faults_and_alarms(side, past)[0], (), weeks, assumed.history_days
        ).tonight.baseline
        if not baseline:
            raise DataError(
                f"Check {self.name!r} has nothing to compare {day} with: no earlier week has data for that "
                "weekday. Choose a later --date."
            )
        return replace(side, chosen=baseline), replace(side, chosen=(day,))

    def _stored(self, side: Side, past: Past) -> Any:
        """The shelf of an anomaly check, which has the dates whose rows may be gone."""
        from dpstats_jobs._checks.anomaly.measuring import request_of
        from dpstats_jobs._inputs.series import shelf_of

        if not isinstance(self.explained, AnomalyCheck) or self.explained.procedure.counting:
            return None
        return shelf_of(side, request_of(self.explained.procedure, side), past)

    def _summaries(self, side: Side, past: Past, counting: Any = None) -> "list[DaySummary]":
        from dpstats_jobs._inputs.opening import open_date
        from dpstats_jobs._inputs.partitions import partitions_of
        from dpstats_pipeline.extension import SummaryRequest, each_summary

        days, shelf = side.dates(past.day), None if counting else self._stored(side, past)
        with past.engine().workspace() as workspace:
            found = shelf.summaries(workspace, dict.fromkeys(days)) if shelf else {}
            if side.dataset.snapshot and shelf and len(found) < len(days):
                raise DataError(
                    f"Dataset {side.dataset.name!r} is a snapshot, and the job did not run on {days[-1]}. "
                    "Choose a --date on which it did."
                )
            data, partitions = side.dataset, partitions_of(side.dataset)
            tables = {day: open_date(data, day, past.sources, partitions) for day in days if day not in found}
            past.claim(side.dataset, tables)
            by = dict([(self.segment[0], [self.segment[1]])] if self.segment and not counting else [])
            unit = self.explained.unit if side.dataset.budget or side.dataset.unit else None
            request = SummaryRequest([self.asked.column], unit, side.where, by, counting=counting)
            if shelf:
                request = shelf.request
            with in_dataset(side.dataset):
                for table in () if shelf else tables.values():
                    table.spelled(self.asked.column)
                found.update(each_summary(workspace, tables, request))
        return [found[day] for day in days]

    def _naming(self, side: Side, past: Past) -> "Naming":
        from dpstats._hypotheses.explain.labels import WholeCodes, common_labels
        from dpstats_jobs._inputs.opening import open_date

        day, codes = side.dates(past.day)[-1], WholeCodes(self.asked.column)
        (counted,) = self._summaries(replace(side, chosen=(day,)), past, codes)
        with in_dataset(side.dataset):
            spelled = codes.spellings(
                counted, open_date(side.dataset, day, past.sources).cells(self.asked.column)
            )
        return partial(common_labels, counted, spelled)

    def run(self, inputs: CheckInputs, entry: Entry, engine: "Engine", question: "Question") -> Decision:
        assert self.measured is not None
        found = self.measured[0].explained(self.measured[1])
        dates = (
            ", ".join(map(str, side.dates(self.day)))
            if side.dataset.dated or side.dataset.snapshot
            else side.dataset.name
            for side in self.read
        )
        whom = f"person ({self.explained.unit})" if self.explained.unit else "row"
        return entry.decided(
            self.test,
            False,
            found.summary,
            subject="Before: {}. After: {}.".format(*dates),
            guarantee=f"Each {whom} has {found.guarantee}.",
            charged=charged(entry.charges, self.sides),
            result=found.to_dict(),
            spent=self.loss,
        )
