"""From raw statistics to a p-value, for data that needs no protection."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dpstats._hypotheses.kernel.statistic import KernelStatistic
from dpstats._procedure.measurement import Measurement
from dpstats._procedure.tests import TESTS
from dpstats._result import verdict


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
        words = verdict(TESTS[self.test].design.name, self.reject)
        return (
            f"{'Rejected' if self.reject else 'Not rejected'}. {words.replace(' and privacy', '')}\n"
            "  Guarantee:    none; this result is not private\n"
            f"  {self.test.upper() + ':':<14}{self.statistic:.6g}\n"
            f"  p-value:      {self.pvalue:.4g}, from {self.n_permutations:,} permutations"
        )


def release(measurement: Measurement) -> Result:
    values, squared, linear = rounded(measurement)
    statistic, rows = measurement.tested.statistic, len(values)
    level = statistic.options.level
    level.permutations(rows)
    # A permuted statistic that rounding alone could have put below the observed one is a tie.
    tied = np.sqrt(np.maximum(np.maximum(values[:, :1] - 2 * linear, 0) ** 2 - 2 * squared, 0))
    ranks = 1 + (values[:, 1:] >= tied).sum(axis=1)
    best = int(np.lexsort((-values[:, 0], ranks))[0])
    return Result(
        statistic.name,
        statistic=float(values[best, 0]),
        pvalue=min(1.0, rows * int(ranks[best]) / values.shape[1]),
        reject=bool(ranks[best] <= level.ranks(statistic.n_permutations, rows)),
        alpha=float(level.alpha),
        n_permutations=statistic.n_permutations,
        method=statistic.method or "exact",
        permutations=statistic.permutations,
    )


def rounded(measurement: Measurement) -> tuple[np.ndarray, float, float]:
    """The statistics, with 0 for those that are only rounding, and the bounds on their error."""
    tested = measurement.tested
    squared, linear = 0.0, float(tested.sensitivity.error.max())
    if isinstance(tested.statistic, KernelStatistic):  # Its error is far larger near zero, under the root.
        bounds = list(
            map(tested.statistic.scheme(measurement.resources).rounding, tested.statistic.kernels())
        )
        squared, linear = max(bound.squared for bound in bounds), max(bound.linear for bound in bounds)
    return np.where(tested.values <= np.sqrt(squared) + linear, 0.0, tested.values), squared, linear
