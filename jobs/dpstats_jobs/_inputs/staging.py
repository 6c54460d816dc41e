"""From the opened sides of a night's checks to their samples, or to the shapes of those."""

import itertools
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace

from dpstats._data.records.people import anyone_returns, order_by_person
from dpstats._data.samples.cell_counts import count_missing
from dpstats._execution.rows import Window
from dpstats.errors import DataError
from dpstats.extension import Kind, Rows, Sample, Stacked, Workspace
from dpstats_jobs._config.datasets import Dataset
from dpstats_jobs._inputs.messages import in_check, in_dataset
from dpstats_jobs._inputs.open_side import OpenSide
from dpstats_jobs._inputs.reader import AnyReader, CheckInputs, Reader
from dpstats_pipeline.extension import ReadingWarning, Selection, StagedTables, without_gaps

OpenChecks = Mapping[AnyReader, Sequence[OpenSide]]


def stage_checks(checks: OpenChecks[AnyReader], workspace: Workspace) -> dict[AnyReader, CheckInputs]:
    """Stage each dataset once, and make sure of every check's input before any mechanism runs."""
    every_side = [side for sides in checks.values() for side in sides]
    kinds = {dataset: _kinds(dataset, checks) for dataset in dict.fromkeys(one.dataset for one in every_side)}
    staged: dict[OpenSide, StagedTables] = {}
    for dataset in kinds:
        own = [[side for side in sides if side.dataset is dataset] for sides in checks.values()]
        schemas = {
            tuple(sorted(table.stored_kinds.items(), key=str))
            for some in own
            for side in some
            for table in side.tables
        }
        # Where the dates' columns differ, one check may need a column that another's dates lack.
        # Checks of the same dates still have one reading, on which a shared charge relies.
        groups: dict[frozenset[tuple[str, ...]], list[OpenSide]] = defaultdict(list)
        for some in filter(None, own):
            dates = frozenset(table.key for side in some for table in side.tables)
            groups[dates if len(schemas) > 1 else frozenset()] += some
        for group in groups.values():
            with in_dataset(dataset):
                tables = StagedTables.read([side.selection(kinds[dataset]) for side in group], workspace)
            staged |= dict.fromkeys(group, tables)

    def people_of(side: OpenSide) -> object:
        """Equal for sides with the same rows and unit."""
        dates = tuple(table.key for table in side.tables)
        return id(staged[side]), dates, side.side.where, side.side.half, side.unit

    readers = Counter(map(people_of, every_side))
    orders: dict[object, Rows | None] = {}

    def sample_of(side: OpenSide) -> Sample:
        # A split reads its tables anew, and the readers' warnings quote cells.
        with in_dataset(side.dataset) if side.side.half else nullcontext():
            sample = side.own(side.selection(kinds[side.dataset]).stage(workspace, staged[side]))
        sample = _without_gaps(sample, side, workspace)
        if side.unit is not None and readers[people := people_of(side)] > 1:
            if people not in orders:
                orders[people] = order_by_person(workspace, sample.take([sample.rows.width - 1]).rows)
            sample = replace(sample, by_person=orders[people])
        return side.as_tested(sample)

    inputs = {}
    for check, sides in checks.items():
        with in_check(check.name):
            inputs[check] = CheckInputs(sides, [sample_of(side) for side in sides])
            check.verify(inputs[check], workspace)
    for dataset in kinds:
        _refuse_returning_people(dataset, inputs.values(), workspace)
    return inputs


def shapes_of(check: Reader, sides: Sequence[OpenSide]) -> dict[Selection, list[Sample]]:
    """What `stage_checks` is likely to give for one check."""
    shapes = {}
    for side in sides:
        selection = side.selection(_kinds(side.dataset, {check: sides}))
        with in_dataset(side.dataset):
            shapes[selection] = [side.as_tested(side.own(selection.shapes()))]
    return shapes


def _kinds(dataset: Dataset, checks: OpenChecks) -> dict[str, Kind]:
    """A unit's kind comes before a declared one, and that before one which is declared for other data."""
    own = [side for sides in checks.values() for side in sides if side.dataset is dataset]
    kinds: dict[str, Kind] = {}
    for check, sides in checks.items():
        kinds |= check.shared_kinds(sides, dataset)
    return (
        kinds
        | {name: kind for side in own for name, kind in side.declared.items()}
        | {side.unit: "categorical" for side in own if side.unit is not None}
    )


def _without_gaps(sample: Sample, side: OpenSide, workspace: Workspace) -> Sample:
    """A row needs its unit, and a row of a plain array needs all its numbers."""
    columns = range(sample.rows.width)[0 if side.plain else -1 :]
    if not (sample.rows.count and (side.plain or side.unit)):
        return sample
    if not count_missing(workspace, sample.take(columns).rows).any():
        return sample
    lack = "have NaN or infinite values" if side.plain else f"have no {side.unit!r}"
    message = f"In dataset {side.dataset.name!r}: some rows {lack}. A job leaves such records out."
    warnings.warn(message, ReadingWarning, stacklevel=2)
    return without_gaps(sample, columns, workspace)


def _refuse_returning_people(dataset: Dataset, inputs: Iterable[CheckInputs], workspace: Workspace) -> None:
    """Each date of a partitioned dataset has its own budget, which holds only if nobody is on two."""
    if dataset.budget is None or not dataset.budget.partitioned:
        return
    people: dict[str, dict[tuple[str, ...], list[Rows]]] = defaultdict(lambda: defaultdict(list))
    for side, sample in (pair for one in inputs for pair in zip(one.sides, one.samples, strict=True)):
        if side.dataset is dataset and side.unit is not None:
            units = sample.take([sample.rows.width - 1]).rows
            ends = [0, *itertools.accumulate(sample.dates or [units.count])]
            for table, span in zip(side.tables, itertools.pairwise(ends), strict=True):
                people[side.unit][table.key].append(Window(units, *span))
    for unit, dates in people.items():
        if len(dates) > 1 and anyone_returns(workspace, [Stacked(*parts) for parts in dates.values()]):
            raise DataError(
                f"Dataset {dataset.name!r} is partitioned, but some people ({unit}) are on more than one of "
                "its dates, and would lose its budget again on each. Nothing was charged. Remove "
                "partitioned, so that one budget covers all dates; a watch makes that affordable."
            )
