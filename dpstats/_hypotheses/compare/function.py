"""The private comparison of two means or rates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dpstats._data.arrays.inputs import booleans_as_table
from dpstats._docstrings import documented
from dpstats._execution.engine import Engine
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.compare.result import Comparison


@documented()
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
    """Estimate privately by how much two means, or two rates, differ.

    The interval allows for sampling error, as Welch's does, and for the noise. Missing cells are left out.
    The guarantee covers a record's value, sample and stratum, and whether it is there at all.

    Parameters
    ----------
    column : str or int, optional
        The outcome: numbers for a difference of means, or booleans for a difference of rates. It may be left
        out where the samples have one column.
    bounds : pair of floats, optional
        Public limits ``(low, high)``, to which the outcome is clipped. Narrower bounds give less noise.
        Numbers need them, and booleans do not.
    given : mapping, optional
        Compare within strata that public cut points or categories make, such as ``{"hours": [20, 35, 45]}``,
        and weight the strata as a regression would. Categories that you do not list share one stratum.
    alternative : {"two-sided", "greater", "less"}, default "two-sided"
        "greater" and "less" speak of `y` against `x`, and give a one-sided test and interval.
    margin : float, optional
        Test equivalence: reject if the difference is shown to be smaller than this, such as 0.05 for five
        points of a rate. The interval's confidence is then 1 − 2α. It cannot be combined with `alternative`.
    alpha : float, default 0.05
        The chance that the interval misses the true difference, from 1e-6 to below 0.5. It is approximate.

    Returns
    -------
    Comparison
        The ``difference``, which is `y` minus `x`, with an interval from ``low`` to ``high``. Without a
        `margin`, ``reject`` is true if the interval excludes 0.

    Raises
    ------
    InputError
        If an option or the data is wrong. Nothing is released then.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> north, south = np.random.default_rng(0).normal([[13], [9]], 3, size=(2, 10_000))
    >>> found = dpstats.compare(north, south, bounds=(0, 20), epsilon=1)
    >>> found.reject, round(found.difference)
    (True, -4)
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
