"""`ipm_test`: what input each metric takes, and the way from there to a private decision."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from dpstats._data.pairing import Pair
from dpstats._execution.engine import Engine
from dpstats._execution.rows import Stacked
from dpstats._ipm.dealt import Dealt, dealt_records
from dpstats._ipm.means import MeanDifference
from dpstats._ipm.metric import Metric
from dpstats._ipm.relabelling import Relabelling
from dpstats._ipm.walks import Kolmogorov, TotalVariation, Wasserstein
from dpstats._kernels.declared import declared_encoding
from dpstats._options import METRICS, Options
from dpstats._privacy.sensitivity import Sensitivity
from dpstats._release import decision, public_facts
from dpstats._result import Result
from dpstats.errors import AssumptionWarning, DataError, OptionError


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
    bounds: Any = None,
    scale: Any = None,
    norm: float | None = None,
    permutations: str = "auto",
    unit: str | int | None = None,
    allow_missing_chunks: bool = False,
    engine: Engine | None = None,
) -> Result:
    """Do two samples differ in the given metric? Only the private decision is returned.

    - "mean": the ℓp norm (p = `norm`, by default 2) of the difference of the means. It takes numeric columns,
      all with `bounds`, in their own units unless `scale` divides them.
    - "wasserstein": ∫|F − G|, for one numeric column with `bounds`.
    - "kolmogorov": sup |F − G|, for one numeric column.
    - "total_variation": Σ|p − q| over categories or whole numbers. Several columns count jointly.

    A missing number sits at the centre of its bounds for the first two, and is one more value, the largest,
    for the others. The other options are those of `mmd_test`, and all are public.
    """
    given = {name: value for name, value in locals().items() if name not in ("x", "y")}
    if metric is None:
        raise OptionError(f"metric is required: one of {', '.join(METRICS)}.")
    return run_metric(x, y, Options.parse("mmd", given))


def run_metric(x: Any, y: Any, options: Options) -> Result:
    assert options.guarantee is not None
    if options.metric == "total_variation":
        x, y = _labels_as_table(x), _labels_as_table(y)
    with dealt_records(x, y, options, lambda pair: check_metric(pair, options)) as dealt:
        if dealt.pair.x.inferred or dealt.pair.y.inferred:
            warnings.warn(
                "Column kinds were inferred from the values, and are treated as public. Declare them.",
                AssumptionWarning,
                stacklevel=3,
            )
        statistics, sensitivity = measure_metric(dealt, options)
        return decision(
            sensitivity.cautious(statistics[None]),
            sensitivity.delta,
            options.guarantee,
            options.level,
            test=options.metric,
            kind="two_sample",
            sizes=(dealt.x.count, dealt.y.count),
            permutations="uniform" if options.permutations == "uniform" else "subgroup",
            **public_facts(dealt.pair),
        )


def measure_metric(dealt: Dealt, options: Options) -> tuple[np.ndarray, Sensitivity]:
    """The B + 1 raw statistics, which are not safe to publish, and their sensitivity."""
    metric, uniform = check_metric(dealt.pair, options), options.permutations == "uniform"
    relabelling = Relabelling.of(
        dealt.workspace, dealt.x.count, dealt.y.count, options.level.permutations(), uniform, dealt.secret
    )
    statistics = metric.statistics(dealt.workspace, Stacked(dealt.x, dealt.y), relabelling)
    return statistics, metric.sensitivity(relabelling.binning)


def check_metric(pair: Pair, options: Options) -> Metric:
    """The metric for these columns, or an error if it cannot take them. No value is read."""
    (side,), names, called = options.sides, pair.x.names, f'metric="{options.metric}"'
    encoding = declared_encoding(pair.x, side, 1, names)
    if options.metric == "total_variation":
        return TotalVariation(encoding)
    if len(encoding.categorical):
        raise DataError(
            f"{called} needs numbers, and column {names[encoding.categorical[0]]!r} is categorical. "
            'Leave it out, or use metric="total_variation" or the MMD.'
        )
    if options.metric != "mean" and len(names) > 1:
        raise DataError(f"{called} takes one column, not {len(names)}. Choose one, or use the MMD.")
    if options.metric == "kolmogorov":
        return Kolmogorov(encoding)
    if len(unbounded := np.flatnonzero(np.isinf(encoding.low))):
        raise OptionError(
            f"{called} needs public bounds, and column {names[unbounded[0]]!r} has none: without them one "
            "record could move the statistic by any amount. Give bounds=(low, high) (--bounds LOW:HIGH)."
        )
    # Unlike a kernel, these metrics are in the data's own units wherever no scale is given.
    ones = dict.fromkeys(names, 1.0) | (side.scale if isinstance(side.scale, dict) else {})
    scale = side.scale if isinstance(side.scale, np.ndarray) else ones
    encoding = declared_encoding(pair.x, replace(side, scale=scale), 1, names)
    metric = (
        MeanDifference(encoding, options.norm or 2) if options.metric == "mean" else Wasserstein(encoding)
    )
    # Within these limits nothing overflows, and underflow is far below the rounding that Δ allows for.
    if not 1e-100 <= metric.sides.max() <= 1e100:
        raise OptionError("The bounds, divided by scale, must be 1e-100 to 1e100 wide. Give another scale.")
    return metric


def _labels_as_table(data: Any) -> Any:
    """A plain list or array of strings is a categorical column."""
    if not (isinstance(data, list | tuple) or (isinstance(data, np.ndarray) and data.ndim == 1)):
        return data
    if not all(isinstance(label, str) for label in data):
        return data
    import pyarrow as pa

    return pa.array(list(map(str, data)), pa.string())
