"""The check that runs one of the registered tests on two sides, x and y.

A replay needs only keys and charges, so whatever reads tables is imported by the methods that need it.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Self

from dpstats.errors import AssumptionWarning, DataError, OptionError
from dpstats.extension import OPTIONS, TESTS, Procedure, fold, options_of, parse_option
from dpstats_jobs._checks.check import Check
from dpstats_jobs._checks.decisions import decision_of
from dpstats_jobs._checks.detection import detection
from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._config.run_keys import side_identity
from dpstats_jobs._config.section import Section
from dpstats_jobs._config.sides import is_split, parse_labelled_sides, parse_sides, with_columns
from dpstats_jobs._inputs.bounds import bounds_for
from dpstats_jobs._inputs.cautions import reference_advice, unsettled_assumptions, warn_of_dates
from dpstats_jobs._inputs.headers import stand_ins, unconfirmed_headers
from dpstats_jobs._inputs.messages import in_check
from dpstats_jobs._inputs.reader import CheckInputs
from dpstats_jobs._inputs.windows import HasArrived, plain_window
from dpstats_jobs._ledger.accounting import PrivacyLoss
from dpstats_jobs._ledger.accounts import Payers
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident
from dpstats_jobs._ledger.ledger import BudgetCharge, Entry

if TYPE_CHECKING:
    from dpstats.extension import Engine, Kind, Question, Sample, Workspace
    from dpstats_jobs._checks.workload import Workload
    from dpstats_jobs._inputs.open_side import OpenSide
    from dpstats_pipeline.extension import Table

_NOT_OPTIONS = ("name", "test", "x", "y", "every", "watch", "split")


@dataclass(frozen=True, eq=False)
class ProcedureCheck(Check):
    x: Side
    y: Side
    options: dict[str, Any]  # As written, with the unit and this check's share of α.
    procedure: Procedure  # Gives both the charge and the noise.
    split: bool  # No row can pass the filters of both sides.

    @classmethod
    def tests(cls) -> Iterable[str]:
        return TESTS

    @classmethod
    def known_keys(cls, test: str, given: Mapping[str, Any]) -> Iterable[str]:
        # A non-private option passes here, so that the options' parser can say why it does not apply.
        design = TESTS[test].design
        own = ["x", *([] if design.labelled else ["y"]), "watch"]
        own += ["split"] if design.labelled or not design.paired else []
        return [*own, *options_of(test, private=True), *(OPTIONS.keys() & given.keys())]

    @classmethod
    def parse(
        cls, section: Section, datasets: Mapping[str, Dataset], alpha: Fraction, watch: Fraction | None = None
    ) -> Self:
        test = section.choice("test", TESTS)
        design = TESTS[test].design
        x, y = (
            parse_labelled_sides(section, datasets)
            if design.labelled
            else parse_sides(section, datasets, design.paired)
        )
        options = {key: value for key, value in section.values.items() if key not in _NOT_OPTIONS}
        if "public" in options:
            raise section.error(
                "a check cannot call a sample public. Drop public: the job sets it for a side whose dataset "
                "has public = true."
            )
        options["alpha"] = alpha
        with section.blamed():
            named = (x.dataset.unit, y.dataset.unit, parse_option("unit", options.get("unit")))
        units = {unit for unit in named if unit is not None}
        if len(units) > 1:
            raise section.error(
                f"it has more than one unit ({', '.join(sorted(units))}). Name the same column."
            )
        if units:
            options["unit"] = units.pop()
        with section.blamed():
            procedure = Procedure.parse(test, options, watch=watch)
            if side := _public_side(procedure, x, y):  # It stays out of `options`, which make the run key.
                procedure = Procedure.parse(test, options | {"public": side}, watch=watch)
        if (by := procedure.options.by) is not None and x.columns and fold(by[0]) not in map(fold, x.columns):
            x, y = (replace(side, columns=(*(side.columns or ()), by[0])) for side in (x, y))
        if procedure.options.given is not None:
            strata = procedure.options.untested
            x, y = with_columns(x, strata), y if design.paired else with_columns(y, strata)
        loss = _largest_loss(section, procedure, (x.dataset, y.dataset))
        return cls(section.name(), test, alpha, loss, x, y, options, procedure, is_split(section, x, y))

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.x, self.y

    @property
    def paired(self) -> bool:
        """Whether its sides are different columns of the same rows. Paired MMD has two samples."""
        return TESTS[self.test].design.paired

    @property
    def unit(self) -> str | None:
        return self.procedure.options.unit

    @property
    def protects_presence(self) -> bool:
        return self.procedure.options.protects_presence

    def on(self, day: date, incidents: Sequence[Incident], has_arrived: HasArrived) -> Self:
        return replace(
            self, x=plain_window(self.x, day, has_arrived), y=plain_window(self.y, day, has_arrived)
        )

    def identity(self) -> list[Any]:
        return [self.options, side_identity(self.x), side_identity(self.y)]

    def charges(self, day: date, payers: Payers) -> tuple[BudgetCharge, ...]:
        """A budget whose records may be in both samples pays for twice the sensitivity."""
        charges = super().charges(day, payers)
        if self.counts_records_once():
            return charges
        in_both = set(self.x.budget_parts(day, payers)) & set(self.y.budget_parts(day, payers))
        doubled = self.loss.doubled_sensitivity()
        return tuple(
            replace(one, loss=doubled, doubled=True)
            if (one.payer, one.part) in in_both or self.moves_people
            else one
            for one in charges
        )

    @property
    def moves_people(self) -> bool:
        """Whether adding a person to one dataset can also take them out of the other dataset's sample."""
        datasets = [side.dataset for side in self.sides]
        have_people = self.unit is not None and all(one.budget is not None or one.unit for one in datasets)
        return self.protects_presence and not self.paired and have_people and datasets[0] is not datasets[1]

    def counts_records_once(self) -> bool:
        """Whether a record of data that feeds both sides is sure to be one record of the test."""
        x, y = self.sides
        if x.dataset is not y.dataset:
            return False  # Two readings of one file may number, filter or identify its rows differently.
        if self.paired:
            return replace(x, columns=None) == replace(y, columns=None)  # Both halves of one pair.
        if self.unit is not None:
            return True  # The test gives a person who is in both samples to just one.
        # A record keeps its filtered value only within one date's file; a partitioned one has no other date.
        partitioned = x.dataset.budget is not None and x.dataset.budget.partitioned
        one_file = x.window == y.window and not x.spans_dates
        return (one_file or partitioned) and self.split

    @property
    def may_repeat_records(self) -> bool:
        return self.unit is None and any(
            side.spans_dates and side.dataset.budget and not side.dataset.budget.partitioned
            for side in self.sides
        )

    def open_sides(self, tables: "Sequence[tuple[Table, ...]]") -> "Sequence[OpenSide]":
        from dpstats_jobs._inputs.open_side import OpenSide
        from dpstats_jobs._inputs.schema_changes import compare_schemas

        filtered = [name for side in self.sides if side.where for name in side.where.columns]
        filtered += [side.dataset.date_column for side in self.sides if side.dataset.date_column]
        for name in self.x.exclude:
            if all(table.index.get(name) is None for some in tables for table in some):
                tables[0][0].index.find(name)  # Raises, with a suggestion.
        filtered += self.x.exclude
        if self.paired:
            changes = [
                compare_schemas([side], [own], self.unit)
                for side, own in zip(self.sides, tables, strict=True)
            ]
        else:
            changes = [compare_schemas(self.sides, tables, self.unit)] * 2
        x, y = (
            replace(
                OpenSide.of(side, own, self._unit_of(side, own[0]), filtered, changed),
                may_be_empty=self.protects_presence,
            )
            for side, own, changed in zip(self.sides, tables, changes, strict=True)
        )
        if (
            self.paired and x.dataset is y.dataset
        ):  # Where one half names its columns, the other has the rest.
            if self.x.columns is None and self.y.columns:
                x = replace(x, columns=tuple(name for name in x.columns if name not in y.columns))
            elif self.y.columns is None and self.x.columns:
                y = replace(y, columns=tuple(name for name in y.columns if name not in x.columns))
        if self.procedure.options.given is not None:  # An array's columns must keep their names.
            x, y = replace(x, plain=False), replace(y, plain=False)
        for name, side in (("x", x), ("y", y)):
            if not side.columns:
                raise DataError(f"{name} has no column left to test. Name some with columns = [...].")
        return x, y

    def _unit_of(self, side: Side, table: "Table") -> str | None:
        """Only a public sample, or one half of a pair, may do without the unit: its rows are then counted."""
        optional = side.dataset.unit is None and (side.dataset.budget is None or self.paired)
        if optional and self.unit is not None and table.index.get(self.unit) is None:
            return None
        if optional and self.unit is not None and self.protects_presence and not self.paired:
            raise DataError(
                f"The public dataset {side.dataset.name!r} has the column {self.unit!r} too. Declare that as "
                "its unit: its people are then matched with the private ones, which doubles the cost of "
                "presence."
            )
        return self.unit

    def shared_kinds(self, sides: "Sequence[OpenSide]", dataset: Dataset) -> "dict[str, Kind]":
        """Two samples need the same kinds, so it is enough to declare them for one."""
        kinds = {}
        for own, other in (sides, sides[::-1]):
            if not self.paired and own.dataset is dataset and not own.plain:
                for name, kind in other.declared.items():
                    if name in other.columns and (at := own.table.index.get(name)) is not None:
                        kinds[own.table.names[at]] = kind
        return kinds

    def verify(self, inputs: CheckInputs, workspace: "Workspace") -> None:
        from dpstats.extension import pair_up

        warn_of_dates(self.name, inputs.sides, inputs.samples, self.unit, self.paired)
        for name in dict.fromkeys(
            side.dataset.name for side in unconfirmed_headers(inputs.sides, self.paired)
        ):
            warnings.warn(
                f"The first row of dataset {name!r} may be a header or a record, so the release gives its "
                "columns by position. Declare their kinds, or set no_header = true.",
                AssumptionWarning,
                stacklevel=2,
            )
        procedure, (x, y) = self._with_bounds(inputs.sides), inputs.samples
        for caution in unsettled_assumptions(inputs.sides, inputs.samples, self.unit, self.paired):
            warnings.warn(f"In check {self.name!r}: {caution}", AssumptionWarning, stacklevel=2)
        if self.paired:
            pair_up(x, y, True, self.unit, self.protects_presence).require_same_people(workspace)
        procedure.require_device(workspace.engine)
        refusals = procedure.plan(x, y, workspace.engine).refusals
        if refusals and self.unit is None:  # People may be far fewer than the rows that it counts.
            raise OptionError(" ".join(refusals))

    def run(
        self, inputs: CheckInputs, entry: Entry, engine: "Engine", question: "Question | None" = None
    ) -> Decision:
        x, y = inputs.samples
        with in_check(self.name):
            procedure = self._with_bounds(inputs.sides)
            result = procedure.run(x, y, engine, question)
        positions = stand_ins(inputs.sides, self.paired)
        result = replace(result, column=positions.get(result.column, result.column))
        if result.finding is not None:
            named = positions.get(result.finding.column, result.finding.column)
            result = replace(result, finding=replace(result.finding, column=named))
        columns = [[positions.get(name, name) for name in side.columns] for side in inputs.sides]
        detects = detection(procedure, (x, y), result, question.copies if question else 1)
        return decision_of(self, entry, result, columns, inputs, detects)

    def workload(self, sides: "Sequence[OpenSide]") -> "Workload":
        from dpstats_jobs._checks.workload import Workload
        from dpstats_jobs._inputs.staging import shapes_of
        from dpstats_pipeline.extension import halves

        work = Workload.of(self._with_bounds(sides), shapes_of(self, sides))
        x, y, notes = work.x, work.y, list(work.notes)
        warn_of_dates(self.name, sides, (x, y), self.unit, self.paired)
        same_rows = self.x.dataset is self.y.dataset and self.x.window == self.y.window
        if not self.paired and same_rows and self.x.where and self.y.where:
            x, y = halves(x)[0], halves(y)[1]
            notes.append("The two filters are taken to keep half the rows each. Fewer rows get more noise.")
        elif self.x.where or self.y.where:
            notes.append(
                "Filters are taken to keep every row. Fewer rows take less time, and get more noise."
            )
        if not self.paired and x.columns and y.columns and x.inferred != y.inferred:
            x, y = (_with_kinds_of(y, x), y) if x.inferred else (x, _with_kinds_of(x, y))
        notes += [
            *unsettled_assumptions(sides, (x, y), self.unit, self.paired),
            *reference_advice(sides, (x, y), self.paired),
        ]
        return replace(work, x=x, y=y, notes=tuple(notes))

    def _with_bounds(self, sides: "Sequence[OpenSide]") -> Procedure:
        """A dataset's bounds are matched to columns only once its files are opened."""
        if self.procedure.design.labelled:
            return self.procedure.with_bounds(**bounds_for(self.options, False, sides[0], sides[0]))
        return self.procedure.with_bounds(**bounds_for(self.options, self.paired, *sides))


def _public_side(procedure: Procedure, x: Side, y: Side) -> str | None:
    """The one side that no budget protects, if the test can make use of that."""
    public = [name for name, side in (("x", x), ("y", y)) if side.dataset.budget is None]
    return public[0] if len(public) == 1 and not procedure.options.why_no_public_sample else None


def _largest_loss(section: Section, procedure: Procedure, datasets: Sequence[Dataset]) -> PrivacyLoss:
    guarantee = procedure.options.guarantee
    renyi = guarantee is not None and guarantee.renyi_order is not None
    for dataset in datasets:
        if renyi and dataset.budget and dataset.budget.accounting == "sum":
            raise section.error(
                f"a Rényi guarantee cannot be added to the `sum` budget of dataset {dataset.name!r}. Drop "
                'renyi_order, or open the budget with accounting = "zcdp".'
            )
    return PrivacyLoss.total(procedure.charges(), renyi)


def _with_kinds_of(known: "Sample", guessed: "Sample") -> "Sample":
    """Kinds that are certain say more than a guess from the first lines of the other sample."""
    kinds = {fold(column.name): column.kind for column in known.columns or ()}
    columns = (replace(one, kind=kinds.get(fold(one.name), one.kind)) for one in guessed.columns or ())
    return replace(guessed, columns=tuple(columns))
