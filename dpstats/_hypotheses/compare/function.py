"""The private comparison of two means or rates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dpstats._data.arrays.inputs import booleans_as_table
from dpstats._execution.engine import Engine
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.compare.result import Comparison


def compare(
    x: Any,
    y: Any,
    *,
    epsilon: float,
    column: str | int | None = None,
    bounds: tuple[float, float] | None = None,
    unit: str | int | None = None,
    given: Mapping[Any, Sequence[Any]] | None = None,
    alternative: str = "two-sided",
    margin: float | None = None,
    alpha: float = 0.05,
    delta: float = 0.0,
    renyi_order: float | None = None,
    engine: Engine | None = None,
) -> Comparison:
    """By how much does the mean of `column` in `y` differ from that in `x`?

    Numbers are clipped to public `bounds`, booleans give a difference of rates, and missing cells are left
    out. The result has `difference`, and an interval from `low` to `high` that misses with a chance of about
    `alpha`. It rejects if that excludes 0. `alternative` may be "greater" or "less", of y than x. With
    `margin`, it rejects if the difference is shown to be smaller than that.

    `given`, such as `{"hours": [20, 35, 45]}`, compares within strata. With `unit`, each person gives one
    random row. `epsilon` protects a record's value, sample and stratum, and whether it is there at all.

    >>> found = compare(school_a, school_b, column="grade", bounds=(0, 20), epsilon=1)
    >>> print(found.difference, found.low, found.high)
    """
    options = {name: value for name, value in locals().items() if name not in ("x", "y", "engine")}
    return parse_test("compare", options).run(_as_tables(x, y, column), engine)


def _as_tables(x: Any, y: Any, column: Any) -> list[Any]:
    """Two pandas series are one named column, with its missing cells. Plain booleans give a rate."""
    if all(hasattr(one, "iloc") and one.ndim == 1 for one in (x, y)):
        name = x.name if isinstance(x.name, str) and x.name == y.name else "the outcome"
        return [one.to_frame(name if column is None else column) for one in (x, y)]
    return [booleans_as_table(np.array(one) if _lists_booleans(one) else one) for one in (x, y)]


def _lists_booleans(data: Any) -> bool:
    return isinstance(data, list | tuple) and bool(data) and all(isinstance(v, bool | np.bool_) for v in data)
