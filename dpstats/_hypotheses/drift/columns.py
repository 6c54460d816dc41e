"""Dates and identifiers differ between any two exports, and as they stand would take every finding."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpstats._data.name_hints import is_bookkeeping
from dpstats._data.names import NameIndex, fold
from dpstats._data.sample import Column, Sample, day_number
from dpstats._data.samples.pairing import Pair, pair_up
from dpstats._execution.rows import Derived
from dpstats._hypotheses.drift.options import DriftOptions
from dpstats._values import column_name


@dataclass(frozen=True, repr=False)
class Chosen:
    """What a user passed as a sample, with the columns that they named."""

    data: Any
    columns: Any

    def of(self, sample: Sample, more: Sequence[str]) -> Sample:
        if self.columns is None:
            return sample
        listed = [self.columns] if isinstance(self.columns, str | int) else self.columns
        index = NameIndex(sample.names, "the samples")
        positions = (at for name in (*listed, *more) for at in index.every(column_name("columns", name)))
        columns = sample.columns or tuple(Column(name, "numeric") for name in sample.names)
        return replace(sample, columns=columns, named=True).take(list(dict.fromkeys(positions)))


def comparable(x: Sample, y: Sample, options: DriftOptions) -> tuple[Pair, list[str]]:
    """The pair, and its columns that are ages: each row's dates are counted from its own date, as `EPOCH`.

    Without dates of the data's own, only a date column's missing cells are tested, unless it is named.
    """
    segmenting, dated = {fold(str(name)) for name in options.untested}, bool(x.days and y.days)
    in_both = set(map(fold, x.names)).intersection(map(fold, y.names))

    def always_differs(column: Column) -> bool:
        is_odd_date = column.kind == "datetime" and not dated and fold(column.name) not in in_both
        return (is_odd_date or is_bookkeeping(column.name)) and fold(column.name) not in segmenting

    pair = pair_up(x, y, False, options.unit, True, always_differs).with_identifiers_unordered(segmenting)
    names, columns = pair.x.names, pair.x.columns or ()
    dates = [at for at, one in enumerate(columns) if one.kind == "datetime"]
    own = [at for at in dates if fold(names[at]) not in segmenting]
    if own and dated:
        x, y = (replace(one, rows=_SinceOwnDate(one, own)) for one in (pair.x, pair.y))
        pair = replace(pair, x=x, y=y)
    elif own and len(own) < len(columns) and not (x.named or y.named):
        x, y = (replace(one, rows=_OnlyGaps(one, own)) for one in (pair.x, pair.y))
        pair = replace(pair, x=x, y=y, left_out=(*pair.left_out, *(names[at] for at in own)))
    return pair, [names[at] for at in dates if dated]


class _OnlyGaps(Derived):
    def __init__(self, sample: Sample, positions: list[int]) -> None:
        super().__init__(sample.rows)
        self._positions = positions

    def read(self, start: int, stop: int) -> np.ndarray:
        block = self.parts[0].read(start, stop).copy()
        block[:, self._positions] *= 0
        return block


class _SinceOwnDate(Derived):
    def __init__(self, sample: Sample, positions: list[int]) -> None:
        super().__init__(sample.rows)
        self._positions, self._days = positions, np.array([day_number(day) for day in sample.days])
        self._ends = np.cumsum(sample.dates or [sample.rows.count])

    def read(self, start: int, stop: int) -> np.ndarray:
        block = self.parts[0].read(start, stop).copy()
        own_date = np.searchsorted(self._ends, np.arange(start, stop), "right")
        block[:, self._positions] -= self._days[own_date, None]
        return block
