"""Private two-sample tests of integral probability metrics other than the MMD."""

from collections.abc import Sequence
from typing import Any

from dpstats._docstrings import documented
from dpstats._execution.engine import Engine
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.kernel.functions import mmd_test
from dpstats._result import Result
from dpstats._statistics.options import METRICS
from dpstats.errors import OptionError


@documented(mmd_test)
def ipm_test(
    x: Any,
    y: Any,
    *,
    metric: str,
    epsilon: float,
    delta: float = 0.0,
    renyi_order: float | None = None,
    alpha: float = 0.05,
    n_permutations: int | None = None,
    randomized: bool = False,
    pvalue: bool = False,
    bounds: Any = None,
    scale: Any = None,
    norm: float | None = None,
    permutations: str = "auto",
    unit: str | int | None = None,
    size: int | Sequence[int] | None = None,
    public: str | None = None,
    allow_missing_chunks: bool = False,
    engine: Engine | None = None,
) -> Result:
    """Test privately whether two samples differ in a classical distance.

    The distances are integral probability metrics, as the MMD is, and need no kernel. Every option is public.

    Parameters
    ----------
    metric : {"mean", "wasserstein", "kolmogorov", "total_variation"}
        The distance between the samples:

        - "mean" is the ℓp norm of the difference of the means, for numeric columns that all have `bounds`.
        - "wasserstein" is the area between the distribution functions of one numeric column with `bounds`.
        - "kolmogorov" is the largest gap between the distribution functions of one numeric column.
        - "total_variation" is the sum of the gaps between the shares of categories or whole numbers. Several
          columns count jointly.

        A missing number sits at the centre of its bounds for the first two. For the others it is one more
        value, the largest.
    bounds : tuple or mapping, optional
        Public limits of the numeric columns, to which values are clipped: ``{name: (low, high)}``, or
        ``(lows, highs)``. "mean" and "wasserstein" need them.
    scale : float, array_like or mapping, optional
        Public divisors of the columns, for "mean" and "wasserstein". By default, columns keep their own
        units.

    Returns
    -------
    Result
        ``reject`` is true if the samples were shown to differ.

    Raises
    ------
    InputError
        If an option or the data is wrong. Nothing is released then.

    Examples
    --------
    >>> import numpy as np
    >>> import dpstats
    >>> x, y = np.random.default_rng(0).normal(size=(2, 1000))
    >>> dpstats.ipm_test(x, y + 1, metric="kolmogorov", epsilon=1).reject
    True
    """
    written = {name: value for name, value in locals().items() if name not in ("x", "y", "engine")}
    require_metric(metric)
    return parse_test("mmd", written).run((x, y), engine)


def require_metric(metric: str | None) -> str:
    if metric is None:
        raise OptionError(f"metric is required: one of {', '.join(METRICS)}.")
    return metric
