"""A difference of means and its interval, from noisy sums alone. The outcome lies between 0 and 1."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize, special

_VALUES = np.array([0, 0.5, 1])  # What each part adds to the sum of the values.
_CLEAR = 3  # Deviations of its noise, by which a count must lie above 0 to be divided by.


@dataclass(frozen=True)
class Estimate:
    means: tuple[float, float]
    sampling: float  # The deviation of the difference's sampling error.
    noises: np.ndarray  # The scale of each Laplace term in it.
    records: float  # In the smaller sample.
    skew: float = 0.0  # How fast the variance would grow with the error, were a mean nearer to 1/2.

    @classmethod
    def of(cls, parts: np.ndarray, scale: float) -> Self:
        """`parts` is by sample, stratum and part, each with Laplace noise of that scale."""
        deviation = math.sqrt(6) * scale  # Of a count's noise.
        clear = max(_CLEAR * deviation, 1.5)
        # A stratum's own means are never clipped, nor is it chosen by its noisy counts. Either would pull
        # the smaller sample towards 1/2, by as much in every stratum, while the interval narrows.
        counts, totals = parts.sum(axis=2, keepdims=True), parts @ _VALUES[:, None]
        both = counts.sum(axis=0).clip(2 * clear)
        shares = counts[::-1] / both  # Of the other sample, as a regression weights them.
        weights = (shares * counts)[0]
        if not (whole := weights.sum()) > 0:
            return cls((math.nan, math.nan), math.inf, np.empty(0), 0)
        records = whole / np.sqrt(np.square(shares).sum(axis=1, keepdims=True))  # To one count's noise.
        if records.min() <= clear:
            return cls((math.nan, math.nan), math.inf, np.empty(0), 0)
        x, y = ((shares * totals).sum(axis=(1, 2)) / whole).clip(0, 1).tolist()
        pooled = (totals.sum(axis=0) + (both - counts.sum(axis=0)) * (x + y) / 2) / both
        means = (pooled + shares * np.array([x - y, y - x])[:, None, None]).clip(0, 1)
        # A count may be too large by its noise, which would make every error look smaller.
        each = np.abs(shares) / whole * records / (records - deviation / 2)
        squares = np.concatenate([means**2, -means * (1 - means), (1 - means) ** 2], axis=2)
        spread = (parts * squares).sum(axis=2, keepdims=True)
        spread = spread.clip(0, counts.clip(0) * means * (1 - means))
        # The spread may be too small by its noise. A record at each bound stands for any that were not seen.
        unsure = math.sqrt((np.square(each**2 * squares) * 2 * scale**2).sum())
        unseen = (means**2 + (1 - means) ** 2) * weights.clip(0) / whole
        variances = each**2 * (spread + unseen)
        sampling = math.sqrt(variances.sum() + unsure / 2)
        skew = abs(np.diff((variances * each * (1 - 2 * means)).sum(axis=(1, 2)))[0]) / sampling**2
        noises = (each * scale * np.abs(_VALUES - means)).ravel()
        return cls((x, y), sampling, noises, float(records.min()), float(skew))

    @property
    def difference(self) -> float:
        return self.means[1] - self.means[0]

    def interval(self, tail: float) -> tuple[float, float]:
        if not self.records:
            return -1, 1
        reach = self.reach(tail)
        return max(self.difference - reach, -1), min(self.difference + reach, 1)

    def reach(self, tail: float) -> float:
        """What the error exceeds with that chance. Its sampling part is widened as Student's t is."""
        if not self.records:
            return math.inf
        sampling = self.sampling * special.stdtrit(max(self.records - 1, 1), tail) / special.ndtri(tail)
        sampling += abs(special.ndtri(tail)) * self.skew / 2  # As Wilson's interval for a rate does.
        deviation = math.hypot(sampling, math.sqrt(2) * np.linalg.norm(self.noises))
        return optimize.brentq(lambda at: above(at, sampling, self.noises) - tail, 0, 15 * deviation)


def above(value: float, sampling: float, noises: np.ndarray) -> float:
    """The chance that a normal error and some Laplace ones add up to more, by Gil-Pelaez's formula."""
    deviation = math.hypot(sampling, math.sqrt(2) * np.linalg.norm(noises))
    if abs(value) > 15 * deviation:
        return float(value < 0)
    halves = np.arange(4000) + 0.5
    at = halves * 0.15 / deviation
    transform = np.exp(-((sampling * at) ** 2) / 2 - np.log1p(np.outer(at, noises) ** 2).sum(axis=1))
    return float(0.5 - (transform * np.sin(at * value) / halves).sum() / math.pi)
