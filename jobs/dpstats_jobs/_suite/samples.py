"""Stage each dataset once, and make sure of every check's input before any mechanism runs."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import dpstats
from dpstats.errors import AssumptionWarning, DataError, OptionError
from dpstats.extension import (
    Engine,
    Kind,
    Options,
    Result,
    Sample,
    Stacked,
    Workspace,
    count_missing,
    pair_up,
)
from dpstats_jobs._jobfile.job import Check, Dataset, Side
from dpstats_jobs._preflight.forecast import forecast
from dpstats_jobs._preflight.outline import Outline
from dpstats_jobs._suite.bounds import options_for
from dpstats_jobs._suite.sources import Source, about, discreet
from dpstats_pipeline.extension import filter_rows, stage_tables

Sources = Mapping[Check, tuple[Source, Source]]


@dataclass(frozen=True, repr=False)
class Trial:
    """A check that is ready to run."""

    check: Check
    x: Sample
    y: Sample
    options: dict[str, Any]
    columns: tuple[Sequence[str], Sequence[str]]  # As they may be published.
    stand_ins: dict[str, str]  # For the names that may not.

    def run(self, engine: Engine) -> Result:
        with about(self.check):
            test = getattr(dpstats, f"{self.check.test}_test")
            result = test(self.x, self.y, engine=engine, **self.options)
        return replace(result, column=self.stand_ins.get(result.column, result.column))


def stage_samples(sources: Sources, workspace: Workspace) -> list[Trial]:
    uses: dict[Dataset, list[Source]] = defaultdict(list)
    for source in (source for pair in sources.values() for source in pair):
        uses[source.dataset].append(source)
    staged = {dataset: _stage(dataset, used, sources, workspace) for dataset, used in uses.items()}
    chosen: dict[Side, Sample] = {}

    def sample(side: Side, source: Source) -> Sample:
        rows = replace(side, columns=None)
        if rows not in chosen:
            first, *more = (staged[side.dataset][path] for path in source.tables)
            whole = replace(first, rows=Stacked(first.rows, *(one.rows for one in more))) if more else first
            chosen[rows] = filter_rows(whole, side.where, workspace) if side.where else whole
        positions = {name: at for at, name in enumerate(chosen[rows].names)}
        taken = chosen[rows].take(
            [positions[name] for name in (*source.columns, source.unit) if name is not None]
        )
        if source.plain or source.unit is not None:
            _refuse_gaps(taken if source.plain else taken.take([len(source.columns)]), source, workspace)
        return source.as_tested(taken)

    trials = []
    for check, (x, y) in sources.items():
        with about(check):
            samples = sample(check.x, x), sample(check.y, y)
            warn_of_dates(check, (x, y), samples)
            stand_ins = _stand_ins(check, (x, y))
            shown_x, shown_y = ([stand_ins.get(name, name) for name in one.columns] for one in (x, y))
            trial = Trial(check, *samples, options_for(check, x, y), (shown_x, shown_y), stand_ins)
            options = Options.parse(check.test, trial.options)
            if check.test == "hsic":
                pair_up(*samples, True, options.unit).require_same_people(workspace)
            refusals = forecast(Outline(options, trial.x, trial.y, ()), workspace.engine).refusals
            if refusals and options.unit is None:  # People may be far fewer than the rows that it counts.
                raise OptionError(" ".join(refusals))
        trials.append(trial)
    return trials


def warn_of_dates(check: Check, sources: Sequence[Source], samples: Sequence[Sample]) -> None:
    """Daily files often carry their own date, by which two days are sure to differ."""
    windows = {side.days if side.dataset.dated else None for side in check.sides}
    if check.test != "mmd" or len(windows) == 1 or check.x.columns or check.y.columns:
        return
    unit = check.options.get("unit")
    dates = [c.name for one in samples for c in one.columns or () if c.kind == "datetime" and c.name != unit]
    if dates:
        may_be_a_cell = any(source.header_is_a_guess for source in sources)
        column = "a date column" if may_be_a_cell else f"the date column {dates[0]!r}"
        warnings.warn(
            f"Check {check.name!r} compares data of different dates, and tests {column}. "
            "If that follows the file's date, it will reject every night. Name the columns to test with "
            "columns = [...].",
            AssumptionWarning,
            stacklevel=2,
        )


def _stand_ins(check: Check, sources: Sequence[Source]) -> dict[str, str]:
    """Positions for names that may be a record's cells: a record of words looks like a header."""
    sides = zip(check.sides, sources, strict=True)
    doubtful = [
        one for side, one in sides if one.header_is_a_guess and not one.confirms_header(side.columns or ())
    ]
    by_name = check.test == "mmd" and not any(source.plain for source in sources)
    if by_name or sources[0].dataset is sources[1].dataset:
        doubtful *= len(doubtful) == 2  # They have one header, so either side confirms it for both.
    for name in dict.fromkeys(source.dataset.name for source in doubtful):
        warnings.warn(
            f"The first row of dataset {name!r} may be a header or a record, so the release gives its "
            "columns by position. Declare their kinds, or set no_header = true.",
            AssumptionWarning,
            stacklevel=2,
        )
    return {
        name: f"#{source.table.index.find(name) + 1}"
        for source in doubtful
        for name in source.columns
        if source.confirms_header([name])
    }


def _stage(dataset: Dataset, used: list[Source], sources: Sources, workspace: Workspace) -> dict[str, Sample]:
    """Every file of a dataset that some check needs, with every column that some check needs."""
    tables = {path: table for source in used for path, table in source.tables.items()}
    units: dict[str, Kind] = {source.unit: "categorical" for source in used if source.unit is not None}
    columns = dict.fromkeys(name for source in used for name in (*source.columns, *source.filtered, *units))
    kinds = {**_borrowed_kinds(dataset, sources), **used[0].declared, **units}
    declared = [
        replace(one, options=replace(one.options, kinds=kinds, categorical=())) for one in tables.values()
    ]
    with discreet(dataset):
        samples = stage_tables(declared, workspace, list(columns))
    # The samples take their names from the first table, which may be of another date than a source's first.
    named = tuple(
        replace(column, name=name) for column, name in zip(samples[0].columns or (), columns, strict=True)
    )
    inferred = samples[0].inferred and dataset.budget is not None  # Public data may show its kinds.
    return {
        path: replace(one, columns=named, inferred=inferred)
        for path, one in zip(tables, samples, strict=True)
    }


def _borrowed_kinds(dataset: Dataset, sources: Sources) -> dict[str, Kind]:
    """Two samples need the same kinds, so it is enough to declare them for one."""
    kinds = {}
    for check, pair in sources.items():
        for own, other in (pair, pair[::-1]):
            if check.test == "mmd" and own.dataset is dataset and not own.plain:
                for name, kind in other.declared.items():
                    if name in other.columns and (at := own.table.index.get(name)) is not None:
                        kinds[own.table.names[at]] = kind
    return kinds


def _refuse_gaps(sample: Sample, source: Source, workspace: Workspace) -> None:
    gaps = np.flatnonzero(count_missing(workspace, sample.rows))
    if gaps.size:
        place = f"column {sample.names[gaps[0]]} of dataset {source.dataset.name!r}"
        raise DataError(
            f"{place} has NaN or infinite values. Replace them, or use a table, which may have gaps."
            if source.plain
            else f"the unit {place} has missing cells. Give every row its person's identifier."
        )
