"""Conditions on rows, in three-valued logic: a comparison with a missing cell is neither true nor false."""

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from dpstats._data.cells.coding import as_booleans, coded_value
from dpstats._data.names import NameIndex
from dpstats._data.sample import Column, Sample
from dpstats._data.views import Unquoted, View
from dpstats.errors import OptionError

# In this order, `and` is the minimum, `or` the maximum, and `not` the mirror image.
FALSE, UNKNOWN, TRUE = 0, 1, 2
ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}

Truth = Callable[[np.ndarray], np.ndarray]  # From coded rows to FALSE, UNKNOWN or TRUE for each.


class Filter(ABC):
    """A condition. Its text is canonical, and parses back to an equal filter."""

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The names that it mentions, once each."""

    @property
    def reads(self) -> tuple[str, ...]:
        """What a sample must hold for it: its columns, but for those that only a pattern looks at."""
        return self.columns

    @abstractmethod
    def bind(self, sample: Sample) -> Truth:
        """The condition on a sample's rows. Unknown columns and unfit values fail here."""


def quoted(word: str) -> str:
    return "'" + word.replace("'", "''") + "'"


@functools.lru_cache(4096)
def _coded(value: str, column: Column, storage: str) -> float:
    """Every task binds its filter anew, and spelling one value takes as long as filtering many rows.

    Equal columns may differ in their `storage`, so the cache is given that too.
    """
    return coded_value(value, column)


def _truth(holds: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """A comparison never holds for a missing cell."""
    return holds * np.int8(TRUE) + unknown


def _locate(name: str, sample: Sample) -> tuple[int, Column]:
    at = NameIndex(sample.names, "the table").find(name)
    return at, sample.columns[at] if sample.columns else Column(name, "numeric")


@dataclass(frozen=True)
class Comparison(Filter):
    column: str
    relation: str  # "in", or one of ORDERINGS.
    values: tuple[str, ...]
    is_unquoted: bool = field(default=False, compare=False, repr=False)  # Its one value was written so.

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    def __str__(self) -> str:
        values = ", ".join(map(quoted, self.values))
        return f"{quoted(self.column)} {self.relation} {f'({values})' if self.relation == 'in' else values}"

    def bind(self, sample: Sample) -> Truth:
        at, column = _locate(self.column, sample)
        if self.relation != "in" and column.kind == "categorical":
            raise OptionError(
                f"Column {column.name!r} holds categories, which have no order. Use == or `in`, "
                f"or declare it with --kinds '{column.name}=numeric'."
            )
        try:
            codes = [_coded(value, column, column.storage) for value in self.values]
        except OptionError as error:
            if self.values[1:] or not self.values[0].isidentifier():
                raise
            raise OptionError(error, f" If that is a column, write col({self.values[0]}).") from None

        def truth(rows: np.ndarray) -> np.ndarray:
            cells = column.rounded(rows[:, at])
            holds = (
                np.isin(cells, codes) if self.relation == "in" else ORDERINGS[self.relation](cells, *codes)
            )
            return _truth(holds, np.isnan(cells))

        return truth


@dataclass(frozen=True)
class BetweenColumns(Filter):
    column: str
    relation: str  # "==", or one of ORDERINGS.
    other: str

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([self.column, self.other]))

    def __str__(self) -> str:
        return f"{quoted(self.column)} {self.relation} col({quoted(self.other)})"

    def bind(self, sample: Sample) -> Truth:
        (at, first), (other_at, second) = (_locate(name, sample) for name in (self.column, self.other))
        first.require_single("a filter")
        second.require_single("a filter")
        has_boolean = "boolean" in (first.storage, second.storage)
        if first.kind != second.kind and not (has_boolean and "numeric" in (first.kind, second.kind)):
            raise OptionError(
                f"Column {first.name!r} is {first.kind} and {second.name!r} is {second.kind}, so they cannot "
                f"be compared. Give them one kind, as with --kinds '{second.name}={first.kind}'."
            )
        if self.relation != "==" and "categorical" in (first.kind, second.kind):
            raise OptionError(f"Columns {first.name!r} and {second.name!r} have no order. Use == or !=.")
        false, true = (_coded(word, Column("", "categorical"), "") for word in ("false", "true"))

        def alike(cells: np.ndarray, column: Column) -> np.ndarray:
            if not has_boolean:
                return first.rounded(second.rounded(cells))
            return (
                np.select([cells == 0, cells == 1], [false, true], cells)
                if column.kind == "numeric"
                else as_booleans(cells)
            )

        def truth(rows: np.ndarray) -> np.ndarray:
            a, b = alike(rows[:, at], first), alike(rows[:, other_at], second)
            holds = ORDERINGS.get(self.relation, operator.eq)(a, b)
            return _truth(holds, np.isnan(a) | np.isnan(b))

        return truth


@dataclass(frozen=True)
class Matches(Filter):
    column: str
    pattern: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    @property
    def reads(self) -> tuple[str, ...]:
        return (View(self.column, self.pattern),)

    def __str__(self) -> str:
        return f"{quoted(self.column)} matches {quoted(self.pattern)}"

    def bind(self, sample: Sample) -> Truth:
        if sample.columns is None:
            raise OptionError("`matches` needs text, and this is an array of numbers. Pass a table.")
        return Comparison(self.reads[0], "in", ("true",)).bind(sample)


@dataclass(frozen=True)
class IsMissing(Filter):
    column: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    def __str__(self) -> str:
        return f"{quoted(self.column)} is missing"

    def bind(self, sample: Sample) -> Truth:
        at = _locate(self.column, sample)[0]
        return lambda rows: np.isnan(rows[:, at]) * np.int8(TRUE)


@dataclass(frozen=True)
class Not(Filter):
    inner: Filter

    @property
    def columns(self) -> tuple[str, ...]:
        return self.inner.columns

    @property
    def reads(self) -> tuple[str, ...]:
        return self.inner.reads

    def __str__(self) -> str:
        return f"not {self.inner}"

    def bind(self, sample: Sample) -> Truth:
        inner = self.inner.bind(sample)
        return lambda rows: TRUE - inner(rows)


@dataclass(frozen=True)
class Joined(Filter):
    word: str  # "and" or "or".
    parts: tuple[Filter, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.parts for name in part.columns))

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.parts for name in part.reads))

    def __str__(self) -> str:
        return f"({f' {self.word} '.join(map(str, self.parts))})"

    def bind(self, sample: Sample) -> Truth:
        parts = [part.bind(sample) for part in self.parts]
        combine = np.minimum if self.word == "and" else np.maximum
        return lambda rows: functools.reduce(combine, (part(rows) for part in parts))


def _comparisons(rule: Filter) -> Iterator[Comparison]:
    if isinstance(rule, Comparison):
        yield rule
    elif isinstance(rule, Not | Joined):
        for part in (rule.inner,) if isinstance(rule, Not) else rule.parts:
            yield from _comparisons(part)


def equalities(rule: Filter) -> Iterator[Comparison]:
    """Each single value that a filter looks for, as a filter of its own."""
    listing = (one for one in _comparisons(rule) if one.relation == "in")
    return (Comparison(one.column, "in", (value,)) for one in listing for value in one.values)


def unquoted_words(rule: Filter) -> list[Unquoted]:
    return [Unquoted(one.column, *one.values) for one in _comparisons(rule) if one.is_unquoted]


def joined(word: str, parts: list[Filter]) -> Filter:
    return parts[0] if len(parts) == 1 else Joined(word, tuple(parts))
