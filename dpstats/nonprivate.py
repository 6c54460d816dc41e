"""Raw statistics and p-values, for data that needs no protection. Nothing here is private.

Each function takes the options of its private twin, less those about privacy, plus `seed`, which fixes the
result on every engine alike.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dpstats._measurement import Measurement, measure
from dpstats._options import Options
from dpstats._result import finding

__all__ = ["Result", "hsic_statistics", "hsic_test", "mmd_statistics", "mmd_test"]


@dataclass(frozen=True)
class Result:
    """With several statistics, the one of the smallest p-value, and that p-value times their number."""

    test: str
    statistic: float
    pvalue: float
    reject: bool
    alpha: float
    n_permutations: int
    method: str
    permutations: str

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        words = finding("two_sample" if self.test == "mmd" else "independence", self.reject)
        return (
            f"{'Rejected' if self.reject else 'Not rejected'}. {words.replace(' and privacy', '')}\n"
            "  Guarantee:    none; this result is not private\n"
            f"  {self.test.upper() + ':':<14}{self.statistic:.6g}\n"
            f"  p-value:      {self.pvalue:.4g}, from {self.n_permutations:,} permutations"
        )


def mmd_statistics(x: Any, y: Any, **options: Any) -> np.ndarray:
    """The observed MMD, then B permuted ones: shape (B + 1,), or (J, B + 1) for a grid or `per_column`."""
    return _statistics("mmd", x, y, options)


def hsic_statistics(x: Any, y: Any, **options: Any) -> np.ndarray:
    """The observed HSIC, then B permuted ones: shape (B + 1,), or (J, B + 1) for a grid or `per_column`."""
    return _statistics("hsic", x, y, options)


def mmd_test(x: Any, y: Any, **options: Any) -> Result:
    """The ordinary MMD permutation test."""
    return _test("mmd", x, y, options)


def hsic_test(x: Any, y: Any, **options: Any) -> Result:
    """The ordinary HSIC permutation test."""
    return _test("hsic", x, y, options)


def _statistics(test: str, x: Any, y: Any, given: dict[str, Any]) -> np.ndarray:
    with measure(x, y, Options.parse(test, given, private=False)) as measurement:
        values = _rounded(measurement)[0]
    return values[0] if len(values) == 1 else values


def _test(test: str, x: Any, y: Any, given: dict[str, Any]) -> Result:
    options = Options.parse(test, given, private=False)
    options.level.permutations(max(map(options.grid_length, options.sides)))
    with measure(x, y, options) as measurement:
        values, squared, linear = _rounded(measurement)
    plan, rows = measurement.plan, len(values)
    options.level.permutations(rows)
    # A permuted statistic that rounding alone could have put below the observed one is a tie.
    tied = np.sqrt(np.maximum(np.maximum(values[:, :1] - 2 * linear, 0) ** 2 - 2 * squared, 0))
    ranks = 1 + (values[:, 1:] >= tied).sum(axis=1)
    best = int(np.lexsort((-values[:, 0], ranks))[0])
    return Result(
        test,
        statistic=float(values[best, 0]),
        pvalue=min(1.0, rows * int(ranks[best]) / values.shape[1]),
        reject=bool(ranks[best] <= options.level.ranks(plan.n_permutations, rows)),
        alpha=float(options.level.alpha),
        n_permutations=plan.n_permutations,
        method=plan.method,
        permutations=plan.permutations,
    )


def _rounded(measurement: Measurement) -> tuple[np.ndarray, float, float]:
    """The statistics, with 0 for those that are only rounding, and the bounds on their error."""
    tested = measurement.tested
    bounds = [tested.scheme.rounding(kernels) for kernels in tested.kernels]
    squared, linear = max(bound.squared for bound in bounds), max(bound.linear for bound in bounds)
    return np.where(tested.values <= np.sqrt(squared) + linear, 0.0, tested.values), squared, linear
