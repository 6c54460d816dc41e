"""The check that judges a date by the summaries of those before it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from fractions import Fraction
from typing import TYPE_CHECKING, Self

from dpstats._hypotheses.anomaly.test import AnomalyTest
from dpstats.extension import Question
from dpstats_jobs._checks.hypothesis import HypothesisCheck
from dpstats_jobs._config.datasets import Dataset
from dpstats_jobs._config.section import Section
from dpstats_jobs._inputs.past import Past
from dpstats_jobs._inputs.reader import CheckInputs
from dpstats_jobs._inputs.windows import HasArrived
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident
from dpstats_jobs._ledger.ledger import Entry
from dpstats_jobs.errors import JobFileError

if TYPE_CHECKING:
    from dpstats.extension import Engine, Summary, Workspace
    from dpstats_jobs._checks.workload import Workload
    from dpstats_jobs._inputs.open_side import OpenSide
    from dpstats_pipeline.extension import Table


@dataclass(frozen=True, eq=False)
class AnomalyCheck(HypothesisCheck):
    """`recall` does all its reading, so a night has nothing to open or stage for it."""

    procedure: AnomalyTest
    measured: "tuple[Summary, CheckInputs] | None" = field(default=None, kw_only=True, repr=False)

    @classmethod
    def tests(cls) -> Iterable[str]:
        return ["anomaly"]

    @classmethod
    def parse(
        cls, section: Section, datasets: Mapping[str, Dataset], alpha: Fraction, price: Fraction | None = None
    ) -> Self:
        if price is None:
            raise section.error(
                "an anomaly check runs in a job's watch. Give it watch = true, and no epsilon."
            )
        check = super().parse(section, datasets, alpha, price)
        (side,) = check.sides
        if side.fixed or side.spans_dates or side.min_days:
            raise section.error(
                "an anomaly check tests one date, and chooses its own baseline. Remove days, dates and "
                "min_days from x."
            )
        return check

    @property
    def days_kept(self) -> int:
        return self.procedure.options.history_days + 7 * self.procedure.options.baseline_weeks

    def on(self, day: date, incidents: Sequence[Incident], has_arrived: HasArrived) -> Self:
        if not ((dataset := self.sides[0].dataset).dated or dataset.snapshot):
            raise JobFileError(
                f"Check {self.name!r} compares dates, and dataset {dataset.name!r} has none. Put {{date}} in "
                "its path or give it a date_column. If the table is overwritten each night, add snapshot = "
                "true."
            )
        return self

    def recall(self, past: Past) -> Self:
        from dpstats_jobs._checks.anomaly.measuring import measure

        measured = measure(self.name, self.procedure, self.sides[0], self.every, past)
        return replace(self, sides=(replace(self.sides[0], chosen=()),), measured=measured)

    def muting(self, past: Past) -> list[Incident]:
        return []

    def incident(self, entry: Entry, decision: Decision) -> Incident:
        return replace(super().incident(entry, decision), mutes="nothing")

    def open_sides(self, tables: "Sequence[tuple[Table, ...]]") -> "Sequence[OpenSide]":
        return () if self.measured else super().open_sides(tables)

    def verify(self, inputs: CheckInputs, workspace: "Workspace") -> None:
        pass

    def still_asked(self, inputs: CheckInputs, muted: frozenset[str | None]) -> frozenset[str | None]:
        return muted

    def run(self, inputs: CheckInputs, entry: Entry, engine: "Engine", question: Question) -> Decision:
        assert self.measured is not None
        summary, read = self.measured
        as_written = replace(self, sides=(read.sides[0].side,))
        return as_written.decision(self.procedure, summary.answer(question), read, entry, question)

    def workload(self, sides: "Sequence[OpenSide]") -> "Workload":
        return replace(super().workload(sides), staged_cells=0)
