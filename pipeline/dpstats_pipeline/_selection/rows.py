"""Filters and splits of a staged sample. Their outcomes are public, so the results are marked `selected`."""

import hashlib
import itertools
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpstats._data.filters.conditions import (
    FALSE,
    TRUE,
    UNKNOWN,
    Filter,
    Truth,
    equalities,
    quoted,
    unquoted_words,
)
from dpstats._data.filters.parser import parse_filter
from dpstats._data.names import NameIndex
from dpstats._data.views import View
from dpstats._execution.rows import BLOCK_BYTES, spans
from dpstats.errors import DataError, OptionError
from dpstats.extension import Rows, Sample, Sums, Work, Workspace
from dpstats_pipeline._sources.faults import ReadingWarning
from dpstats_pipeline._staging.spool import RowSpool


class _OverRows(Work):
    def __init__(self, rows: Rows, dates: Sequence[int] = ()) -> None:
        """No task has rows of two dates."""
        ends, step = [0, *itertools.accumulate(dates or [rows.count])], rows.rows_within(BLOCK_BYTES)
        of_dates = [
            list(spans(stop, step, start)) or [(start, stop)] for start, stop in itertools.pairwise(ends)
        ]
        self._rows, self.spans = rows, [span for some in of_dates for span in some]
        self.first_tasks = [0, *itertools.accumulate(map(len, of_dates[:-1]))]

    def __len__(self) -> int:
        return len(self.spans)

    def _block(self, index: int) -> np.ndarray:
        return self._rows.read(*self.spans[index]).astype(np.float64, copy=False)


class _Levels(_OverRows):
    """How many rows have each of a column's commonest values. A few show that there are more than two."""

    label = "finding the groups"

    def run(self, index: int) -> Sums:
        cells = self._block(index)[:, 0]
        levels, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
        return {float(levels[at]): counts[at : at + 1] for at in np.argsort(-counts)[:8]}


@dataclass(frozen=True)
class _Level:
    """Stands in for a filter: true where a column has the first of two coded values, false at the second."""

    at: int
    levels: tuple[float, float]

    def bind(self, sample: Sample) -> Truth:
        return lambda rows: np.select(
            [rows[:, self.at] == one for one in self.levels], [TRUE, FALSE], UNKNOWN
        )


@dataclass(frozen=True)
class _Filled:
    columns: tuple[int, ...]

    def bind(self, sample: Sample) -> Truth:
        return lambda rows: np.where(np.isfinite(rows[:, self.columns]).all(axis=1), TRUE, FALSE)


@dataclass(frozen=True)
class _Last:
    def bind(self, sample: Sample) -> Truth:
        return lambda rows: rows[:, -1].astype(np.intp)


class _Sorting(_OverRows):
    """Copies the rows of each wanted outcome, with some of their columns, to that outcome's runs."""

    label = "selecting rows"

    def __init__(
        self,
        sample: Sample,
        rule: Filter | _Level | _Filled | _Last,
        kept: list[int],
        outcomes: Sequence[int],
        space: Workspace,
    ) -> None:
        super().__init__(sample.rows, sample.dates)
        self._sample, self._rule, self._kept = sample, rule, kept
        self.equalities = list(equalities(rule)) if isinstance(rule, Filter) else []
        room = [stop - start for start, stop in self.spans]
        self.runs = {outcome: RowSpool(space.scratch, room, len(kept)) for outcome in outcomes}

    def run(self, index: int) -> Sums:
        block = self._block(index)
        truth = self._rule.bind(self._sample)(block)
        for outcome, runs in self.runs.items():
            runs.write(index, [block.compress(truth == outcome, axis=0).take(self._kept, axis=1)])
        seen = [(one.bind(self._sample)(block) == TRUE).sum() for one in self.equalities]
        return {index: np.bincount(truth, minlength=max(3, 1 + max(self.runs))), "seen": np.array(seen)}


def _sort(
    sample: Sample,
    rule: Filter | _Level | _Filled | _Last,
    kept: list[int],
    outcomes: Sequence[int],
    workspace: Workspace,
) -> tuple[list[Sample], int]:
    """A sample for each outcome, and the number of rows whose outcome is unknown."""
    rule.bind(sample)
    snapshot = sample.rows.snapshot()
    work = _Sorting(replace(sample, rows=workspace.share(sample.rows)), rule, kept, outcomes, workspace)
    sums = workspace.total(work)
    counts = np.array([sums[index] for index in range(len(work))])
    for one, seen in zip(work.equalities, sums["seen"], strict=True):
        if not seen and counts[:, list(outcomes)].sum(axis=0).all():  # An empty sample gets an error instead.
            message = f"No row has {one.values[0]!r} in column {one.column!r}. Check its spelling and case."
            warnings.warn(message, ReadingWarning, stacklevel=2)
    samples = []
    for outcome, runs in work.runs.items():
        token = snapshot and hashlib.sha256(repr((snapshot, str(rule), kept, outcome)).encode()).hexdigest()
        dates = tuple(np.add.reduceat(counts[:, outcome], work.first_tasks).tolist())
        samples.append(
            replace(sample.take(kept), rows=runs.rows(counts[:, outcome].tolist(), token), dates=dates)
        )
    return [replace(each, selected=True) for each in samples], int(counts[:, UNKNOWN].sum())


def filter_rows(sample: Sample, filter: Filter, workspace: Workspace, may_be_empty: bool = False) -> Sample:
    """The rows for which a filter is true, with all their columns."""
    (chosen,), _ = _sort(sample, filter, list(range(sample.rows.width)), [TRUE], workspace)
    if not (chosen.rows.count or may_be_empty):
        raise DataError(f"No row passes the filter {filter}. Check its values; their letter case counts.")
    return chosen


def without_gaps(sample: Sample, columns: Sequence[int], workspace: Workspace) -> Sample:
    """The rows that have a finite value in each of some columns. Nothing else about the sample changes."""
    rule = _Filled(tuple(columns))
    (kept,), _ = _sort(sample, rule, list(range(sample.rows.width)), [TRUE], workspace)
    return replace(kept, selected=sample.selected, dates=kept.dates if sample.dates else ())


def by_last_column(sample: Sample, values: Sequence[int], workspace: Workspace) -> list[Sample]:
    """For each of its values, the rows that have it, without that column."""
    parts, _ = _sort(sample, _Last(), list(range(sample.rows.width - 1)), values, workspace)
    return [replace(one, selected=False, dates=()) for one in parts]


def warn_of_ambiguity(rule: Filter | int, index: NameIndex) -> None:
    """Where a filter chooses rows, an unquoted word is a value even if a column has that name."""
    for word in unquoted_words(rule) if isinstance(rule, Filter) else ():
        if message := word.ambiguity(index):
            warnings.warn(f"{message} It was read as the text.", ReadingWarning, stacklevel=2)


def parse_split(split: str, index: NameIndex) -> Filter | int:
    """The position of the column that `split` names, or else its filter."""
    if (at := index.get(split)) is not None:
        return at
    if not re.search(r"[<>=]|\b(in|is|matches)\b", split, re.IGNORECASE):
        return index.find(split.strip().strip("'\"`"))
    return parse_filter(split)


def split_columns(split: str, names: Sequence[str]) -> list[str]:
    """The columns that a split mentions, as `names` spells them. They must be staged with the others."""
    index = NameIndex(names, "the table")
    rule = parse_split(split, index)
    found = [rule] if isinstance(rule, int) else map(index.find, rule.columns)
    return [names[at] for at in dict.fromkeys(found)]


def split_views(split: str, names: Sequence[str]) -> list[str]:
    rule = parse_split(split, NameIndex(names, "the table"))
    return [] if isinstance(rule, int) else [name for name in rule.reads if isinstance(name, View)]


def nothing_left_to_test() -> OptionError:
    return OptionError(
        "The split uses every chosen column, and those are never tested. Name another with --columns."
    )


def split_rows(
    sample: Sample, split: str, workspace: Workspace, may_be_empty: bool = False, lenient: bool = False
) -> tuple[Sample, Sample]:
    """The rows for which a filter is true, and the rest; or the two groups of a two-valued column.

    Every row goes to one side, and the columns that the split mentions to neither. With `may_be_empty`, no
    error depends on the rows, so one whose outcome is unknown is left out. So it is if `lenient`, as is
    one with a stray third value.
    """
    names = sample.names
    mentioned, views = split_columns(split, names), split_views(split, names)
    if not (kept := [at for at, name in enumerate(names) if name not in (*mentioned, *views)]):
        raise nothing_left_to_test()
    parsed = parse_split(split, NameIndex(names, "the table"))
    rule: Filter | _Level
    if isinstance(parsed, int) and may_be_empty:
        raise OptionError(
            "This test hides who is in the data, so it cannot look there for the two values of "
            f"{names[parsed]!r}. Name the value of the first sample: "
            f'--split "{quoted(names[parsed])} == VALUE".'
        )
    if isinstance(parsed, int):
        if sample.columns:
            sample.columns[parsed].require_single("a split")
        counts = workspace.total(_Levels(workspace.share(sample.take([parsed]).rows)))
        levels = sorted(counts, key=lambda level: -counts[level][0])
        if lenient and levels[2:] and counts[levels[1]] > 3 * sum(counts[level] for level in levels[2:]):
            del levels[2:]
        example = f"{quoted(names[parsed])} == VALUE"
        if len(levels) != 2:
            found = ("no value", "only one value")[len(levels)] if len(levels) < 2 else "more than two values"
            raise DataError(
                f"Column {names[parsed]!r} has {found}, but a split needs two. "
                f'Choose another, or write a filter such as --split "{example}".'
            )
        # By value, so that the sides do not depend on the order of the rows.
        rule = _Level(parsed, (min(levels), max(levels)))
    else:
        rule, example = parsed, f"({split})"
    (first, second), unknown = _sort(sample, rule, kept, [TRUE, FALSE], workspace)
    if unknown and not (may_be_empty or lenient):
        present = " and ".join(f"{quoted(name)} is not missing" for name in mentioned)
        raise DataError(
            f"The split puts {unknown:,} {'row' if unknown == 1 else 'rows'} on neither side, because "
            f"{' or '.join(map(repr, mentioned))} is missing there. No row is dropped, so say where "
            f'they go: --split "{example} and {present}" puts them in the second sample.'
        )
    if not (may_be_empty or (first.rows.count and second.rows.count)):
        raise DataError(
            f"The split {split!r} holds for {'every' if first.rows.count else 'no'} row, which leaves one "
            "sample empty. Check its values; their letter case counts."
        )
    return first, second
