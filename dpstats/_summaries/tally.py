"""From people's coded cells to counts that tasks add up."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dpstats._data.sample import Column, find_column
from dpstats._summaries.grid import Scale, keys_of
from dpstats._summaries.histogram import Histogram, histograms_of
from dpstats._summaries.relations import Drawn
from dpstats._summaries.summary import DaySummary
from dpstats.errors import OptionError

By = Mapping[Any, Iterable[Any]]  # For some columns, by name or position: public values, each a segment.


@dataclass(frozen=True, eq=False, repr=False)
class Tally:
    """The counts of some of a date's people."""

    people: np.ndarray
    columns: tuple[Histogram, ...]
    drawn: Drawn | None

    def __add__(self, other: "Tally") -> "Tally":
        columns = tuple(one + more for one, more in zip(self.columns, other.columns, strict=True))
        drawn = self.drawn and other.drawn and self.drawn + other.drawn
        return Tally(self.people + other.people, columns, drawn)


@dataclass(frozen=True, eq=False, repr=False)
class SummaryLayout:
    """The public shape of a summary: its columns and its segments."""

    columns: tuple[Column, ...]
    unit: str | None
    segments: tuple[tuple[str, str], ...]
    listed: tuple[tuple[int, np.ndarray], ...]  # For each `by` column: its position and its values' codes.
    paired: bool = True  # Whether people are drawn for pairs.

    @classmethod
    def of(cls, columns: Sequence[Column], unit: str | None, by: By | None) -> Self:
        """`columns` are those to be counted, of which the unit is not one."""
        segments: list[tuple[str, str]] = []
        listed: dict[int, np.ndarray] = {}
        for name, values in (by or {}).items():
            from dpstats._data.cells.coding import coded_value

            names = [column.name for column in columns]
            at = name if isinstance(name, int) else find_column(name, names, "the tested columns, for by")
            words = list(map(str, values))
            codes = np.array([coded_value(word, columns[at], "by") for word in words])
            if at in listed or len(np.unique(codes)) < len(codes):
                raise OptionError(f"by lists one value of {name!r} twice. List each segment once.")
            segments += [(name if isinstance(name, str) else columns[at].name, word) for word in words]
            listed[at] = codes
        return cls(tuple(columns), unit, tuple(segments), tuple(listed.items()))

    def tally(
        self,
        cells: np.ndarray,
        day: datetime.date | None,
        rows: np.ndarray | None,
        priorities: np.ndarray,
    ) -> Tally:
        """Count coded cells of shape (columns, people).

        With a unit, `rows` is each person's number of them.
        """
        named: list[tuple[str, Scale]] = [(column.name, _scale(column, day)) for column in self.columns]
        values = list(cells)
        if self.unit is not None:
            named.append((self.unit, "rows"))
            values.append(rows)
        keys = np.array([keys_of(one, kind, day) for one, (_, kind) in zip(values, named, strict=True)])
        members = [np.flatnonzero(cells[at] == code) for at, codes in self.listed for code in codes]
        people, columns = np.array([keys.shape[1], *map(len, members)]), histograms_of(named, keys, members)
        return Tally(people, columns, Drawn.of(priorities, keys) if self.paired else None)

    def summary(self, tally: Tally | None, day: datetime.date | None) -> DaySummary:
        """Of all of a date's people. None stands for nobody."""
        tally = tally or self.tally(np.empty((len(self.columns), 0)), day, np.empty(0), np.empty(0))
        pairs, signs = tally.drawn.paired() if tally.drawn else (0, np.zeros((0, 0), np.int64))
        return DaySummary(day, self.segments, tally.people, tally.columns, pairs, signs)


def _scale(column: Column, day: datetime.date | None) -> Scale:
    if column.kind == "datetime":
        return "date" if day is None else "age"
    return "number" if column.kind == "numeric" else "boolean" if column.storage == "boolean" else "category"
