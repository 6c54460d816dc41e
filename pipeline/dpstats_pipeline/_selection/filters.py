"""Conditions on rows, in three-valued logic: a comparison with a missing cell is neither true nor false."""

import datetime
import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpstats._data.cells.coding import coded_value
from dpstats._data.names import NameIndex
from dpstats.errors import OptionError
from dpstats.extension import Column, Sample
from dpstats_pipeline._sources.text.mixed import cell_text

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


def _locate(name: str, sample: Sample) -> tuple[int, Column]:
    at = NameIndex(sample.names, "the table").find(name)
    return at, sample.columns[at] if sample.columns else Column(name, "numeric")


@dataclass(frozen=True)
class Comparison(Filter):
    column: str
    relation: str  # "in", or one of ORDERINGS.
    values: tuple[str, ...]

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
        codes = [_coded(value, column, column.storage) for value in self.values]

        def truth(rows: np.ndarray) -> np.ndarray:
            cells = column.rounded(rows[:, at])
            holds = (
                np.isin(cells, codes) if self.relation == "in" else ORDERINGS[self.relation](cells, *codes)
            )
            return np.where(np.isnan(cells), UNKNOWN, TRUE * holds)

        return truth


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
        return lambda rows: TRUE * np.isnan(rows[:, at])


@dataclass(frozen=True)
class Not(Filter):
    inner: Filter

    @property
    def columns(self) -> tuple[str, ...]:
        return self.inner.columns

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

    def __str__(self) -> str:
        return f"({f' {self.word} '.join(map(str, self.parts))})"

    def bind(self, sample: Sample) -> Truth:
        parts = [part.bind(sample) for part in self.parts]
        combine = np.minimum if self.word == "and" else np.maximum
        return lambda rows: functools.reduce(combine, (part(rows) for part in parts))


def equalities(rule: Filter) -> Iterator[Comparison]:
    """Each single value that a filter looks for, as a filter of its own."""
    if isinstance(rule, Comparison) and rule.relation == "in":
        yield from (Comparison(rule.column, "in", (value,)) for value in rule.values)
    elif isinstance(rule, Not | Joined):
        for part in (rule.inner,) if isinstance(rule, Not) else rule.parts:
            yield from equalities(part)


def joined(word: str, parts: list[Filter]) -> Filter:
    return parts[0] if len(parts) == 1 else Joined(word, tuple(parts))


def filter_from_mapping(mapping: Mapping[str, Any]) -> Filter:
    """Rows in which each column has the value given, or any of a list of them."""
    if not isinstance(mapping, Mapping) or not mapping:
        raise OptionError('A filter needs at least one column and value, as in { site = "north" }.')
    parts: list[Filter] = []
    for name, wanted in sorted(mapping.items()):
        values = wanted if isinstance(wanted, list | tuple) else [wanted]
        if not values or not all(isinstance(value, str | int | float | datetime.date) for value in values):
            raise OptionError(f"The filter on {name!r} needs a value or a list of values, not {wanted!r}.")
        parts.append(Comparison(name, "in", tuple(str(cell_text(value)) for value in values)))
    return joined("and", parts)
