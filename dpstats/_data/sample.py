"""A sample: rows, and what is publicly known about their columns."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from dpstats._data.names import NameIndex
from dpstats._execution.rows import Projected, Rows
from dpstats.errors import OptionError

Kind = Literal["numeric", "categorical", "datetime"]
# Types that say more than a kind. "text" may hold numbers or dates, and the other two limit the values.
Storage = Literal["", "text", "boolean", "float32"]

EPOCH = datetime.date(1970, 1, 1)  # Dates are coded as days since.


def day_number(day: datetime.date) -> int:
    return (day - EPOCH).days


@dataclass(frozen=True)
class Column:
    """One number of a row. An embedding is `length` of these side by side, all under its name."""

    name: str
    kind: Kind
    length: int = 0  # 0 for a column of single cells.
    storage: Storage = field(default="", compare=False, repr=False)

    def repeated(self) -> list["Column"]:
        """Once for each place that it takes in a row."""
        return [self] * max(self.length, 1)

    def rounded(self, values: np.ndarray) -> np.ndarray:
        """To the precision in which it is stored."""
        return in_float32(values) if self.storage == "float32" else values

    def require_single(self, asker: str) -> None:
        if self.length:
            raise OptionError(
                f"Column {self.name!r} holds lists of numbers, which {asker} cannot use. Choose another."
            )


def in_float32(values: np.ndarray) -> np.ndarray:
    largest = float(np.finfo(np.float32).max)
    return np.clip(values, -largest, largest).astype(np.float32).astype(np.float64)


def find_column(name: str, names: Sequence[str], where: str = "the table") -> int:
    return NameIndex(names, where).find(name)


@dataclass(frozen=True)
class Sample:
    """What the tests take in.

    A table (`columns` given) holds float64 cells as `dpstats._data.cells.coding` codes them, with NaN for a
    missing one. A plain array (`columns` None) holds finite numbers.
    """

    rows: Rows
    columns: tuple[Column, ...] | None = None
    selected: bool = False  # A split or a filter chose the rows, so their number is not published.
    inferred: bool = False  # Some kinds come from the cells, so those of a mere shape are guesses.
    named: bool = False  # The user listed its columns, so none is left out.
    row_is_person: bool = False  # Declared to need no unit column, though the other sample has one.
    dates: tuple[int, ...] = ()  # The rows of each date in turn, if it spans several.
    days: tuple[datetime.date, ...] = ()  # Those dates, or its one date, if the data is dated.
    partition: str | None = None  # Its dataset, if that is declared to have nobody on two of its dates.
    lenient: bool = False  # A job publishes that it failed, so no value may cause an error.
    movable: bool = False  # One of a row's own cells decides whether it is in this sample or the other.
    by_person: Rows | None = None  # An `order_by_person` of these rows, which several tests share.

    @property
    def names(self) -> list[str]:
        """The column names; those of a plain array are its positions."""
        if self.columns is None:
            return [str(index) for index in range(self.rows.width)]
        return [column.name for column in self.columns]

    def is_apart_from(self, other: "Sample") -> bool:
        """Whether it is declared that nobody is in both, nor on two dates of either."""
        same = self.partition is not None and self.partition == other.partition
        return same and set(self.days).isdisjoint(other.days)

    def take(self, indices: Sequence[int]) -> "Sample":
        """The sample with only the columns at these positions."""
        if list(indices) == list(range(self.rows.width)):
            return self
        columns = None if self.columns is None else tuple(self.columns[index] for index in indices)
        return replace(self, rows=Projected(self.rows, indices), columns=columns)

    def select(self, names: Sequence[str]) -> "Sample":
        """The sample with only these columns, once each."""
        index = NameIndex(self.names, "the table")
        return self.take(list(dict.fromkeys(at for name in names for at in index.every(name))))
