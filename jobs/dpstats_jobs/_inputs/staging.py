"""From the opened sides of a night's checks to their samples, or to the shapes of those."""

import itertools
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import reduce

import numpy as np

from dpstats._data.records.people import anyone_returns, order_by_person
from dpstats._data.samples.cell_counts import count_missing
from dpstats._execution.rows import Derived, Paired, Projected, Window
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

    halves = {side: sides for check, sides in checks.items() if check.same_rows for side in sides}

    def people_of(side: OpenSide) -> object:
        """Equal for sides with the same rows and unit."""
        dates = tuple(table.key for table in side.tables)
        partners = frozenset(one.dataset for one in halves.get(side, [side]))
        return id(staged[side]), dates, side.side.where, side.side.half, side.unit, partners

    readers = Counter(map(people_of, every_side))
    orders: dict[object, Rows | None] = {}

    def sample_of(side: OpenSide) -> Sample:
        # A split reads its tables anew, and the readers' warnings quote cells.
        with in_dataset(side.dataset) if side.side.half else nullcontext():
            sample = side.own(side.selection(kinds[side.dataset]).stage(workspace, staged[side]))
        return _filled(sample, side, workspace)

    def as_tested(sample: Sample, side: OpenSide) -> Sample:
        if side.unit is not None and readers[people := people_of(side)] > 1:
            if people not in orders:
                orders[people] = order_by_person(workspace, sample.take([sample.rows.width - 1]).rows)
            sample = replace(sample, by_person=orders[people])
        return side.as_tested(sample)

    inputs = {}
    for check, sides in checks.items():
        with in_check(check.name):
            groups_of_sides = [sides] if check.same_rows else [[side] for side in sides]
            samples = (_with_people(list(map(sample_of, some)), some, workspace) for some in groups_of_sides)
            inputs[check] = CheckInputs(sides, list(map(as_tested, itertools.chain(*samples), sides)))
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


def _with_people(samples: list[Sample], sides: Sequence[OpenSide], workspace: Workspace) -> list[Sample]:
    """The rows that have their unit. Of several sides, which are the halves of pairs, the same rows."""
    ends = np.cumsum([one.rows.width for one in samples]).tolist()
    units = [end - 1 for end, side in zip(ends, sides, strict=True) if side.unit]
    if not (units and samples[0].rows.count) or len({one.rows.count for one in samples}) > 1:
        return samples
    whole = replace(samples[0], rows=reduce(Paired, [one.rows for one in samples]), columns=None)
    if not count_missing(workspace, whole.take(units).rows).any():
        return samples
    side = next(one for one in sides if one.unit)
    message = f"In dataset {side.dataset.name!r}: some rows have no {side.unit!r}, so they are left out."
    warnings.warn(message, ReadingWarning, stacklevel=2)
    kept = without_gaps(whole, units, workspace)
    return [
        replace(one, rows=Projected(kept.rows, range(end - one.rows.width, end)), dates=kept.dates)
        for one, end in zip(samples, ends, strict=True)
    ]


def _filled(sample: Sample, side: OpenSide, workspace: Workspace) -> Sample:
    """An array has no missing cells. Its rows keep their places, since their number may be public."""
    if not (side.plain and sample.rows.count and count_missing(workspace, sample.rows).any()):
        return sample
    message = f"In dataset {side.dataset.name!r}: some values are NaN or infinite, and are read as 0."
    warnings.warn(message, ReadingWarning, stacklevel=2)
    return replace(sample, rows=_Zeroed(sample.rows))


class _Zeroed(Derived):
    def read(self, start: int, stop: int) -> np.ndarray:
        return np.nan_to_num(self.parts[0].read(start, stop), posinf=0, neginf=0)


def _refuse_returning_people(dataset: Dataset, inputs: Iterable[CheckInputs], workspace: Workspace) -> None:
    """Each date of a partitioned dataset has its own budget, which holds only if nobody is on two."""
    if not dataset.partitioned:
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
