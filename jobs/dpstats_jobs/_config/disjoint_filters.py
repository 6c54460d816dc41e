"""Whether two filters can be proved to choose no row in common. If in doubt, they cannot."""

from collections.abc import Iterator
from functools import lru_cache
from typing import get_args

import numpy as np

from dpstats._data.cells.coding import coded_value
from dpstats._data.filters.conditions import TRUE, Comparison, Filter, Joined, Not
from dpstats._execution.rows import ArrayRows
from dpstats.errors import OptionError
from dpstats.extension import Column, Kind, Sample


@lru_cache(maxsize=2**14)  # A backfill asks again each night.
def exclusive(first: Filter | None, second: Filter | None) -> bool:
    if first is None or second is None:
        return False
    if first == Not(second) or second == Not(first):
        return True
    if len(first.columns) == 1 and first.columns == first.reads == second.reads:
        # The job file need not say what kind the column is, so the proof must hold for each.
        return not any(_meet(first, second, Column(first.columns[0], kind)) for kind in get_args(Kind))
    for one, other in ((first, second), (second, first)):
        if isinstance(one, Joined):
            enough = any if one.word == "and" else all
            return enough(exclusive(part, other) for part in one.parts)
    return False


def _meet(first: Filter, second: Filter, column: Column) -> bool:
    """Both filters are constant between the values that they mention, so a few cells stand for all."""
    try:
        marks = np.array(
            [0.0, *(coded_value(value, column) for one in (first, second) for value in _values(one))]
        )
        cells = np.concatenate([marks, np.nextafter(marks, np.inf), np.nextafter(marks, -np.inf), [np.nan]])
        sample = Sample(ArrayRows(cells[:, None]), (column,))
        chosen = [one.bind(sample)(cells[:, None]) == TRUE for one in (first, second)]
    except OptionError:
        return False  # On a column of this kind, the run would stop with the same error.
    return bool((chosen[0] & chosen[1]).any())


def _values(condition: Filter) -> Iterator[str]:
    if isinstance(condition, Comparison):
        yield from condition.values
    elif isinstance(condition, Not):
        yield from _values(condition.inner)
    elif isinstance(condition, Joined):
        for part in condition.parts:
            yield from _values(part)
