"""Private two-sample tests of integral probability metrics other than the MMD."""

from collections.abc import Sequence
from typing import Any

from dpstats._execution.engine import Engine
from dpstats._hypotheses import parse_test
from dpstats._result import Result
from dpstats._statistics.options import METRICS
from dpstats.errors import OptionError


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
    """Do two samples differ in the given metric?

    - "mean": the ℓp norm (p = `norm`, by default 2) of the difference of the means. It takes numeric columns,
      all with `bounds`, in their own units unless `scale` divides them.
    - "wasserstein": ∫|F − G|, for one numeric column with `bounds`.
    - "kolmogorov": sup |F − G|, for one numeric column.
    - "total_variation": Σ|p − q| over categories or whole numbers. Several columns count jointly.

    A missing number sits at the centre of its bounds for the first two, and is one more value, the largest,
    for the others. The other options are those of `mmd_test`, and all are public.
    """
    given = {name: value for name, value in locals().items() if name not in ("x", "y", "engine")}
    require_metric(metric)
    return parse_test("mmd", given).run((x, y), engine)


def require_metric(metric: str | None) -> str:
    if metric is None:
        raise OptionError(f"metric is required: one of {', '.join(METRICS)}.")
    return metric
