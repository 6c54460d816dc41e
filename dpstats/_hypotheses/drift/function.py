"""The private drift test."""

from collections.abc import Iterable, Mapping
from typing import Any

from dpstats._docstrings import documented
from dpstats._execution.engine import Engine
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.drift.columns import Chosen
from dpstats._result import Result


@documented()
def drift_test(
    x: Any,
    y: Any,
    *,
    epsilon: float,
    tolerance: float = 0,
    alpha: float = 0.05,
    columns: Iterable[str | int] | None = None,
    by: Mapping[str | int, Iterable[Any]] | None = None,
    volume: float | None = None,
    unit: str | int | None = None,
    delta: float = 0.0,
    renyi_order: float | None = None,
    allow_missing_chunks: bool = False,
    engine: Engine | None = None,
) -> Result:
    """Test privately whether any column moved between two samples, and say which.

    The columns may be of any kinds, and need no bounds or scales. The guarantee covers a record's values, and
    whether the record (or, with `unit`, the person) is there at all.

    Parameters
    ----------
    epsilon : float
        The privacy loss ε to spend. Two thirds of it pay for the decision, and one third for the finding.
    columns : iterable of str or int, optional
        The columns to test. By default all are tested but columns of dates, since two exports always differ
        in those. ``result.left_out`` lists them.
    by : mapping, optional
        One column and up to 1,000 of its public values, such as ``{"site": ["north", "south"]}``. Each value
        is a segment that is tested too. Other records count in the whole table only.
    volume : float, optional
        Also reject if the number of records changes by more than this share, which is above 0 and at most 10.
        With `unit` it counts people, and up to 64 rows a person. Ordinary swings must fit inside this band,
        since `alpha` covers the noise only.

    Returns
    -------
    Result
        After a rejection, ``finding`` says which column moved from `x` to `y`, which way, where and by how
        much.

    Raises
    ------
    InputError
        If an option or the data is wrong. Nothing is released then.

    See Also
    --------
    dpstats.explain : Show the column before and after.
    dpstats.Watch : Test every night for one ε.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import dpstats
    >>> values = np.random.default_rng(0).normal([50, 78], 15, size=(2, 5000, 2))
    >>> march, april = (pd.DataFrame(one, columns=["age", "weight"]) for one in values)
    >>> april["weight"] += 20
    >>> result = dpstats.drift_test(march, april, epsilon=1, tolerance=0.03)
    >>> result.reject, result.finding.column, result.finding.change
    (True, 'weight', 'higher')
    """
    written = {name: value for name, value in locals().items() if name not in ("x", "y", "columns", "engine")}
    return parse_test("drift", written).run((Chosen(x, columns), Chosen(y, columns)), engine)
