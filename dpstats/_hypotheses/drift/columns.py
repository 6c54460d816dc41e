"""Dates and identifiers differ between any two exports, and as they stand would take every finding."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpstats._data.name_hints import is_bookkeeping, is_identifier
from dpstats._data.names import NameIndex, fold
from dpstats._data.sample import Column, Sample
from dpstats._data.samples.pairing import Pair, pair_up
from dpstats._execution.rows import Derived
from dpstats._hypotheses.drift.options import DriftOptions
from dpstats._values import column_name

EPOCH = datetime.date(1970, 1, 1)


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

    Without dates of the data's own, dates are tested only if named. Identifiers are compared as categories.
    """
    segmenting, dated = {fold(str(name)) for name in options.untested}, bool(x.days and y.days)

    def always_differs(column: Column) -> bool:
        differs = is_bookkeeping(column.name) or (column.kind == "datetime" and not dated)
        return differs and fold(column.name) not in segmenting

    def unordered(column: Column) -> Column:
        plain = column.length or column.kind != "numeric" or fold(column.name) in segmenting
        return column if plain or not is_identifier(column.name) else replace(column, kind="categorical")

    pair = pair_up(x, y, False, options.unit, True, always_differs)
    columns = pair.x.columns and tuple(map(unordered, pair.x.columns))
    dates = [at for at, one in enumerate(columns or ()) if one.kind == "datetime" and dated]
    ages = [at for at in dates if fold(pair.x.names[at]) not in segmenting]
    x, y = (
        replace(one, columns=columns, rows=_SinceOwnDate(one, ages) if ages else one.rows)
        for one in (pair.x, pair.y)
    )
    return replace(pair, x=x, y=y), [x.names[at] for at in dates]


class _SinceOwnDate(Derived):
    def __init__(self, sample: Sample, positions: list[int]) -> None:
        super().__init__(sample.rows)
        self._positions, self._days = positions, np.array([(day - EPOCH).days for day in sample.days])
        self._ends = np.cumsum(sample.dates or [sample.rows.count])

    def read(self, start: int, stop: int) -> np.ndarray:
        block = self.parts[0].read(start, stop).copy()
        own_date = np.searchsorted(self._ends, np.arange(start, stop), "right")
        block[:, self._positions] -= self._days[own_date, None]
        return block
