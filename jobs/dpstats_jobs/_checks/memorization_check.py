"""The check of a synthetic table: a test of its training and holdout records, beside a third side."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Self

from dpstats.extension import fold, options_of
from dpstats_jobs._checks.check import Check
from dpstats_jobs._checks.procedure_check import ProcedureCheck
from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._config.run_keys import side_identity
from dpstats_jobs._config.section import Section
from dpstats_jobs._config.sides import parse_side
from dpstats_jobs._inputs.reader import CheckInputs
from dpstats_jobs._inputs.windows import HasArrived, plain_window
from dpstats_jobs._ledger.accounts import Payers
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident
from dpstats_jobs._ledger.ledger import BudgetCharge, Entry

if TYPE_CHECKING:
    from dpstats.extension import Engine, Kind, Workspace
    from dpstats_jobs._checks.workload import Workload
    from dpstats_jobs._inputs.open_side import OpenSide
    from dpstats_pipeline.extension import Table

_SIDES = "synthetic", "train", "holdout"


@dataclass(frozen=True, eq=False)
class MemorizationCheck(Check):
    real: ProcedureCheck  # It has all the private data, and so all the charges.
    synthetic: Side

    @classmethod
    def tests(cls) -> Iterable[str]:
        return ["memorization"]

    @classmethod
    def known_keys(cls, test: str, given: Mapping[str, Any]) -> Iterable[str]:
        return ["synthetic", "train", "holdout", "split", *options_of(test, private=True)]

    @classmethod
    def parse(cls, section: Section, datasets: Mapping[str, Dataset], alpha: Fraction) -> Self:
        synthetic, train, holdout = (parse_side(section, key, datasets) for key in _SIDES)
        if synthetic.dataset.budget is not None:
            raise section.error(
                f"synthetic names the private dataset {synthetic.dataset.name!r}. It must name the generated "
                "table, which this test does not protect, and which must so be declared with public = true."
            )
        if train == holdout and "split" not in section.values:
            raise section.error(
                "train and holdout are the same. Hold out records that the generator never saw."
            )
        values = {key: value for key, value in section.values.items() if key not in _SIDES}
        values |= {"x": section.values["train"], "y": section.values["holdout"]}
        real = ProcedureCheck.parse(Section(values, section.place, values), datasets, alpha)
        return cls(real.name, real.test, alpha, real.loss, real, synthetic)

    @property
    def sides(self) -> tuple[Side, ...]:
        return *self.real.sides, self.synthetic

    @property
    def protects_presence(self) -> bool:
        return self.real.protects_presence

    @property
    def may_repeat_records(self) -> bool:
        return self.real.may_repeat_records

    def identity(self) -> list[Any]:
        return [*self.real.identity(), side_identity(self.synthetic)]

    def on(self, day: date, incidents: Sequence[Incident], has_arrived: HasArrived) -> Self:
        real = self.real.on(day, incidents, has_arrived)
        return replace(self, real=real, synthetic=plain_window(self.synthetic, day, has_arrived))

    def charges(self, day: date, payers: Payers) -> tuple[BudgetCharge, ...]:
        return self.real.charges(day, payers)

    def open_sides(self, tables: "Sequence[tuple[Table, ...]]") -> "Sequence[OpenSide]":
        """The synthetic table's columns are tested, unless a side lists or excludes some."""
        from dpstats_jobs._inputs.open_side import OpenSide
        from dpstats_jobs._inputs.schema_changes import SchemaChanges

        real, side = self.real, self.synthetic
        side = replace(side, columns=side.columns or real.x.columns)
        untested = [
            real.unit,
            *side.exclude,
            *real.x.exclude,
            *(one.dataset.date_column for one in self.sides),
        ]
        untested += [name for one in self.sides if one.where for name in one.where.columns]
        synthetic = OpenSide.of(side, tables[2], None, list(filter(None, untested)), SchemaChanges())
        x, y = (replace(one, columns=synthetic.columns) for one in real.sides)
        train, holdout = replace(real, x=x, y=y).open_sides(tables[:2])
        kept = set(map(fold, train.columns))  # Less any that splits the samples, or has changed.
        synthetic = replace(
            synthetic, columns=tuple(name for name in synthetic.columns if fold(name) in kept)
        )
        return train, holdout, synthetic

    def shared_kinds(self, sides: "Sequence[OpenSide]", dataset: Dataset) -> "dict[str, Kind]":
        """The public table's own kinds serve where none is declared, so that no private cell decides one."""
        kinds: dict[str, Kind] = {}
        *real, synthetic = sides
        for side in (side for side in real if side.dataset is dataset and not synthetic.plain):
            (shape,) = synthetic.selection(synthetic.declared).shapes()
            kinds |= {
                side.table.names[side.table.index.find(column.name)]: column.kind
                for column in shape.columns or ()
                if not column.length
            }
        for pair in itertools.combinations(sides, 2):
            kinds |= self.real.shared_kinds(pair, dataset)
        return kinds

    def verify(self, inputs: CheckInputs, workspace: "Workspace") -> None:
        self.real.verify(_of_real(inputs), workspace)

    def run(self, inputs: CheckInputs, entry: Entry, engine: "Engine") -> Decision:
        decision, name = self.real.run(_of_real(inputs), entry, engine), self.synthetic.dataset.name
        return replace(
            decision,
            subject=f"{decision.subject} The synthetic table is {name}.",
            treated_as_public=(*decision.treated_as_public, f"all of dataset {name}"),
        )

    def workload(self, sides: "Sequence[OpenSide]") -> "Workload":
        from dpstats_jobs._inputs.staging import shapes_of

        real = [
            replace(
                side, tables=side.selection(self.shared_kinds(sides, side.dataset) | side.declared).tables
            )
            for side in sides[:2]
        ]
        work, (*_, (reference,)) = self.real.workload(real), shapes_of(self, sides).values()
        return replace(work, x=replace(work.x, reference=reference), inputs=[*work.inputs, *sides[2].tables])


def _of_real(inputs: CheckInputs) -> CheckInputs:
    train, holdout, synthetic = inputs.samples
    return replace(inputs, sides=inputs.sides[:2], samples=[replace(train, reference=synthetic), holdout])
