"""The check that runs one of the registered tests, with a side for each of that test's inputs.

A replay needs only keys and charges, so whatever reads tables is imported by the methods that need it.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from dpstats._privacy.policy import Once, Watched
from dpstats._statistics.options import parse_option
from dpstats.errors import AssumptionWarning, OptionError
from dpstats.extension import TESTS, Question, Test, parse_test
from dpstats_jobs._checks.alarm_records import AlarmRecords
from dpstats_jobs._checks.check import Check
from dpstats_jobs._checks.decisions import decision_of
from dpstats_jobs._checks.detection import detection
from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._config.run_keys import side_identity
from dpstats_jobs._config.section import Section
from dpstats_jobs._config.sides import are_disjoint, parse_sides, side_keys, with_untested
from dpstats_jobs._inputs.bounds import bounds_for
from dpstats_jobs._inputs.cautions import reference_advice, unsettled_assumptions, warn_of_dates
from dpstats_jobs._inputs.headers import stand_ins, unconfirmed_headers
from dpstats_jobs._inputs.messages import in_check
from dpstats_jobs._inputs.past import Past
from dpstats_jobs._inputs.reader import CheckInputs
from dpstats_jobs._ledger.accounting import PrivacyLoss
from dpstats_jobs._ledger.accounts import Payers
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.ledger import BudgetCharge, Entry

if TYPE_CHECKING:
    from dpstats import Result
    from dpstats.extension import Engine, Kind, Sample, Workspace
    from dpstats_jobs._checks.workload import Workload
    from dpstats_jobs._inputs.open_side import OpenSide
    from dpstats_pipeline.extension import Table

_OF_EVERY_CHECK = "name", "test", "every", "watch"


@dataclass(frozen=True, eq=False)
class HypothesisCheck(Check):
    options: dict[str, Any]  # As written, with the unit and this check's share of α.
    procedure: Test[Any]  # Gives both the charge and the noise.
    disjoint: bool  # No row can pass the filters of both samples.
    records: AlarmRecords | None = field(default=None, kw_only=True, repr=False)

    @classmethod
    def tests(cls) -> Iterable[str]:
        return TESTS

    @classmethod
    def known_keys(cls, test: str, written: Mapping[str, Any]) -> Iterable[str]:
        # Any test's option passes here, so that the options' parser can say why it does not apply.
        own = (name for name, one in TESTS[test].takes().items() if {Once, Watched} & set(one.under))
        others = (name for other in TESTS.values() for name in other.takes() if name in written)
        return [*side_keys(TESTS[test]), "watch", *own, *others]

    @classmethod
    def parse(
        cls, section: Section, datasets: Mapping[str, Dataset], alpha: Fraction, price: Fraction | None = None
    ) -> Self:
        """`price` is that of the round that asks it, if one does."""
        name = section.choice("test", TESTS)
        sides, own = parse_sides(section, datasets, TESTS[name]), len(TESTS[name].inputs)
        not_options = *_OF_EVERY_CHECK, *side_keys(TESTS[name])
        options = {key: value for key, value in section.values.items() if key not in not_options}
        if "public" in options:
            raise section.error(
                "a check cannot call a sample public. Drop public: the job sets it for a side whose dataset "
                "has public = true."
            )
        options |= {"alpha": alpha, **_unit(section, sides[:own])}
        with section.blamed():
            procedure = parse_test(name, options, watch=price)
            if side := _public_side(procedure, sides):  # It stays out of `options`, which make the run key.
                procedure = procedure.with_options(public=side)
        sides = with_untested(sides, procedure)
        loss, disjoint = (
            _largest_loss(section, procedure, sides),
            are_disjoint(section, sides[0], sides[own - 1]),
        )
        return cls(section.name(), name, alpha, loss, options, procedure, disjoint, sides=sides)

    @property
    def tested(self) -> tuple[Side, ...]:
        """The sides that the guarantee is about. The test's public references follow them."""
        return self.sides[: len(self.procedure.inputs)]

    @property
    def same_rows(self) -> bool:
        """Whether its sides are different columns of the same rows. Paired MMD has two samples."""
        return self.procedure.arrangement in ("pairs", "groups")

    @property
    def unit(self) -> str | None:
        return self.procedure.options.unit

    @property
    def protects_presence(self) -> bool:
        return self.procedure.options.protects_presence

    def identity(self) -> list[Any]:
        return [self.asking.identity(self.options), *map(side_identity, self.sides)]

    def charges(self, day: date, payers: Payers) -> tuple[BudgetCharge, ...]:
        """A budget whose records may be in both samples pays for twice the sensitivity."""
        charges = super().charges(day, payers)
        if self._counts_records_once():
            return charges
        in_both = set.intersection(*(set(side.budget_parts(day, payers)) for side in self.tested))
        doubled = self.loss.doubled_sensitivity()
        return tuple(
            replace(one, loss=doubled, doubled=True)
            if (one.payer, one.part) in in_both or self._moves_people
            else one
            for one in charges
        )

    def is_doubled(self, payers: Payers) -> bool:
        own = {payers.get(side.dataset.name) for side in self.tested}
        return self._moves_people or (len(own) == 1 and None not in own and not self._counts_records_once())

    @property
    def _moves_people(self) -> bool:
        """Whether adding a person to one dataset can also take them out of the other dataset's sample."""
        datasets = [side.dataset for side in self.tested]
        have_people = self.unit is not None and all(one.budget is not None or one.unit for one in datasets)
        apart = datasets[0] is not datasets[-1]
        return self.protects_presence and not self.same_rows and have_people and apart

    def _counts_records_once(self) -> bool:
        """Whether a record of data that feeds both sides is sure to be one record of the test."""
        if len(self.tested) == 1:
            return True
        x, y = self.tested
        if x.dataset is not y.dataset:
            return False  # Two readings of one file may number, filter or identify its rows differently.
        if self.same_rows:
            return replace(x, columns=None) == replace(y, columns=None)  # Both halves of one pair.
        if self.unit is not None:
            return True  # The test gives a person who is in both samples to just one.
        # A record keeps its filtered value only within one date's file; a partitioned one has no other date.
        one_file = x.window == y.window and not x.spans_dates
        return (one_file or x.dataset.partitioned) and self.disjoint

    @property
    def may_repeat_records(self) -> bool:
        return self.unit is None and any(
            side.spans_dates and side.dataset.budget and not side.dataset.partitioned for side in self.sides
        )

    def open_sides(self, tables: "Sequence[tuple[Table, ...]]") -> "Sequence[OpenSide]":
        from dpstats_jobs._inputs.columns import open_sides

        return [replace(one, movable=self._movable) for one in open_sides(self.procedure, self.sides, tables)]

    @property
    def _movable(self) -> bool:
        """Whether a cell can move a record from one sample to the other, and one charge is to cover that."""
        x, y = self.tested[0], self.tested[-1]
        if len(self.tested) == 1 or x.dataset.budget is None or not self._counts_records_once():
            return False
        by_date = x.dataset.date_column is not None and x.window != y.window and not x.dataset.partitioned
        return self.disjoint or by_date or (self.unit is not None and bool(x.where or y.where))

    def shared_kinds(self, sides: "Sequence[OpenSide]", dataset: Dataset) -> "dict[str, Kind]":
        from dpstats_jobs._inputs.columns import shared_kinds

        return {} if self.same_rows else shared_kinds(sides, len(self.tested), dataset)

    def verify(self, inputs: CheckInputs, workspace: "Workspace") -> None:
        from dpstats._data.samples.pairing import pair_up

        sides, samples = inputs.sides[: len(self.tested)], inputs.samples[: len(self.tested)]
        self._warn_of_dates(sides, samples)
        for name in dict.fromkeys(side.dataset.name for side in unconfirmed_headers(sides, self.same_rows)):
            warnings.warn(
                f"The first row of dataset {name!r} may be a record, so its columns are published as #1, #2 "
                "and so on. If it is a header, list the columns under kinds. If not, set no_header = true.",
                AssumptionWarning,
                stacklevel=2,
            )
        procedure = self._with_bounds(sides)
        for caution in unsettled_assumptions(sides, self.unit, self.same_rows):
            warnings.warn(f"In check {self.name!r}: {caution}", AssumptionWarning, stacklevel=2)
        if self.same_rows:
            x, y = samples
            pair_up(x, y, True, self.unit, self.protects_presence).require_same_people(workspace)
        procedure.require_workers(workspace.engine)
        refusals = procedure.plan(inputs.samples, workspace.engine).refusals
        if refusals and self.unit is None:  # People may be far fewer than the rows that it counts.
            raise OptionError(" ".join(refusals))

    def recall(self, past: Past) -> Self:
        return replace(self, records=AlarmRecords(self.identity(), self.sides, past, self.muting))

    def with_records(self, question: Question, entry: Entry) -> Question:
        if self.records is None or question.round is None:
            return question
        return replace(question, records=self.records.load(), keep=partial(self.records.save, entry))

    def run(self, inputs: CheckInputs, entry: Entry, engine: "Engine", question: Question) -> Decision:
        question = self.with_records(question, entry)
        with in_check(self.name):
            procedure = self._with_bounds(inputs.sides)
            result = procedure.run(inputs.samples, engine, question)
        return self.decision(procedure, result, inputs, entry, question)

    def decision(
        self, procedure: Test[Any], result: "Result", inputs: CheckInputs, entry: Entry, question: Question
    ) -> Decision:
        positions = stand_ins(inputs.sides[: len(self.tested)], self.same_rows)
        columns = [[positions.get(name, name) for name in side.columns] for side in inputs.sides]

        def shown(name: str | None) -> str | None:
            """A column that tonight's table lacks has no position."""
            is_hidden = name is not None and positions and all(name not in some for some in columns)
            return positions.get(name, "#?") if is_hidden else name

        finding = result.finding
        if finding is not None:
            finding = replace(finding, column=shown(finding.column), other_column=shown(finding.other_column))
        pvalues = result.pvalues and {shown(name) or name: one for name, one in result.pvalues.items()}
        result = replace(result, column=shown(result.column), finding=finding, pvalues=pvalues)
        detects = detection(procedure, inputs.samples, result, question.multiplier)
        return decision_of(self, entry, result, columns, inputs, detects)

    def still_asked(self, inputs: CheckInputs, muted: frozenset[str | None]) -> frozenset[str | None] | None:
        from dpstats._data.names import fold

        sides = inputs.sides[: len(self.tested)]
        positions, untested = (
            stand_ins(sides, self.same_rows),
            set(map(fold, self.procedure.options.untested)),
        )
        own = [[name for name in side.columns if fold(name) not in untested] for side in sides]
        named = {fold(name) for name in muted if name is not None}
        columns = (name for some in own for name in some if {fold(name), positions.get(name)} & named)
        spelled = frozenset(columns) | (muted & {None})
        return spelled if self.procedure.can_ask(own, spelled) else None

    def workload(self, sides: "Sequence[OpenSide]") -> "Workload":
        from dpstats_jobs._checks.workload import Workload
        from dpstats_jobs._inputs.staging import shapes_of

        work = Workload.of(self._with_bounds(sides), shapes_of(self, sides)).filtered(self.tested)
        sides, samples = sides[: len(self.tested)], work.samples[: len(self.tested)]
        self._warn_of_dates(sides, samples)
        cautions = unsettled_assumptions(sides, self.unit, self.same_rows)
        return replace(
            work, notes=(*work.notes, *cautions, *reference_advice(sides, samples, self.same_rows))
        )

    def _warn_of_dates(self, sides: "Sequence[OpenSide]", samples: "Sequence[Sample]") -> None:
        if "bounds" in self.procedure.takes():  # The tests on shares take dates as ages.
            warn_of_dates(self.name, sides, samples, self.unit, self.same_rows)

    def _with_bounds(self, sides: "Sequence[OpenSide]") -> Test[Any]:
        """A dataset's bounds are matched to columns only once its files are opened."""
        if "bounds" not in self.procedure.takes():
            return self.procedure
        arrangement = self.procedure.arrangement
        other = sides[0 if arrangement == "groups" else len(self.tested) - 1]
        return self.procedure.with_options(
            **bounds_for(self.options, arrangement == "pairs", sides[0], other)
        )


def _unit(section: Section, sides: Sequence[Side]) -> dict[str, str]:
    with section.blamed():
        named = *(side.dataset.unit for side in sides), parse_option("unit", section.values.get("unit"))
    units = sorted({unit for unit in named if unit is not None})
    if len(units) > 1:
        raise section.error(
            f"the check and its datasets give more than one unit ({', '.join(units)}). Give all the same."
        )
    return {"unit": units[0]} if units else {}


def _public_side(procedure: Test[Any], sides: Sequence[Side]) -> str | None:
    """The one side that no budget protects, if the test can make use of that."""
    public = [name for name, side in zip(procedure.inputs, sides, strict=False) if not side.dataset.budget]
    can_use = "public" in procedure.takes() and not procedure.options.why_no_public_sample
    return public[0] if len(public) == 1 and can_use else None


def _largest_loss(section: Section, procedure: Test[Any], sides: Sequence[Side]) -> PrivacyLoss:
    renyi = procedure.options.guarantee.renyi_order is not None
    for dataset in (side.dataset for side in sides):
        if renyi and dataset.budget and dataset.budget.accounting == "sum":
            raise section.error(
                f"the budget of dataset {dataset.name!r} cannot pay for a Rényi guarantee. Drop "
                'renyi_order, or use a budget with accounting = "zcdp".'
            )
    return PrivacyLoss.total(procedure.charges(), renyi)
