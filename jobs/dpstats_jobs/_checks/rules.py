"""The rules test in a job. Its further sides are the tables that its rules refer to."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Self

from dpstats._data.names import fold
from dpstats._hypotheses.rules.test import RulesTest
from dpstats.extension import Question
from dpstats_jobs._checks.alarm_records import AlarmRecords
from dpstats_jobs._checks.anomaly.check import AnomalyCheck
from dpstats_jobs._checks.hypothesis import HypothesisCheck
from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._config.section import Section
from dpstats_jobs._inputs.messages import in_dataset
from dpstats_jobs._inputs.past import Past
from dpstats_jobs._inputs.reader import CheckInputs
from dpstats_jobs._inputs.windows import HasArrived
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident
from dpstats_jobs._ledger.ledger import Entry

if TYPE_CHECKING:
    import numpy as np

    from dpstats.extension import Engine
    from dpstats_jobs._inputs.open_side import OpenSide
    from dpstats_pipeline.extension import Table


@dataclass(frozen=True, eq=False)
class RulesCheck(AnomalyCheck):
    procedure: RulesTest
    unmended: tuple[str, ...] = ()  # The rules whose incidents are open.

    @classmethod
    def tests(cls) -> Iterable[str]:
        return ["rules"]

    @classmethod
    def parse(
        cls, section: Section, datasets: Mapping[str, Dataset], alpha: Fraction, price: Fraction | None = None
    ) -> Self:
        check = super(AnomalyCheck, cls).parse(section, datasets, alpha, price)
        (side,), referred = check.sides, {}
        if side.fixed or side.spans_dates or side.min_days or side.columns or side.exclude:
            raise section.error(
                "a rules check tests one date, and reads the columns that its rules name. Remove days, "
                "dates, min_days, columns and exclude from x."
            )
        for rule in check.procedure.options.rules:
            if rule.reference is not None:
                name, column = rule.reference.rsplit(".", 1)
                section.require_among(f"in rule {rule.name!r}, the dataset", name, datasets)
                dataset = datasets[name]
                by_person = check.unit and fold(check.unit) == fold(rule.key[0])
                if dataset.budget and not (by_person and dataset.unit and fold(dataset.unit) == fold(column)):
                    raise section.error(
                        f"in rule {rule.name!r}, one record of the private dataset {name!r} could make many "
                        "people break it. Look values up in a public dataset, or look up this check's unit "
                        "in that dataset's unit column."
                    )
                referred[name] = Side(dataset, days=side.days)
        return replace(check, sides=(side, *referred.values()))

    @property
    def days_kept(self) -> int:
        return super().days_kept if self.procedure.learns else 0

    def on(self, day: date, incidents: Sequence[Incident], has_arrived: HasArrived) -> Self:
        return super().on(day, incidents, has_arrived) if self.procedure.learns else self

    def recall(self, past: Past) -> Self:
        from dpstats_jobs._checks.anomaly.measuring import measure, measure_alone

        test = self.procedure.with_keys(partial(self._keys, past))
        measured = (measure if test.learns else measure_alone)(
            self.name, test, self.sides[0], self.every, past
        )
        records = AlarmRecords(self.identity(), self.sides, past, self._under_way)
        unmended = (
            f"{one.column_name}, since {one.first_date}" for one in self._under_way(past) if one.is_open
        )
        return replace(self, procedure=test, measured=measured, records=records, unmended=tuple(unmended))

    def _keys(self, past: Past, name: str, column: str) -> "np.ndarray":
        from dpstats_jobs._inputs.opening import open_date
        from dpstats_pipeline.extension import keys_in

        side = next(side for side in self.sides[1:] if side.dataset.name == name)
        (day,) = side.dates(past.day)
        table = open_date(side.dataset, day, past.sources)
        past.claim(side.dataset, {day: table})
        with in_dataset(side.dataset), past.engine().workspace() as workspace:
            return keys_in(table, column, workspace)

    def _under_way(self, past: Past) -> list[Incident]:
        """A revision says that the data was corrected, so a fault that is closed no longer covers it."""
        own = (one for one in past.incidents if one.check_name == self.name and one.covers(past.day))
        return [one for one in own if one.is_open or not past.revision]

    def incident(self, entry: Entry, decision: Decision) -> Incident:
        assert decision.finding is not None
        opened = HypothesisCheck.incident(replace(self, sides=self.sides[:1]), entry, decision)
        return replace(opened, mutes="rule", column_name=decision.finding.rule)

    def open_sides(self, tables: "Sequence[tuple[Table, ...]]") -> "Sequence[OpenSide]":
        from dpstats_jobs._checks.anomaly.measuring import inputs_of, request_of

        if self.measured:
            return ()
        return inputs_of(self.sides[0], tables[0][0], request_of(self.procedure, self.sides[0])).sides

    def run(self, inputs: CheckInputs, entry: Entry, engine: "Engine", question: Question) -> Decision:
        assert self.measured is not None
        summary, read = self.measured
        result = summary.answer(self.with_records(question, entry))
        decision = self.decision(self.procedure, result, read, entry, question)
        learning = f" Still learning what is usual: {', '.join(result.left_out)}." if result.left_out else ""
        known = f"No further rule was shown to be broken. Still open: {'; '.join(self.unmended)}."
        return replace(
            decision, summary=(known if self.unmended and not result.reject else decision.summary) + learning
        )
