"""How `method="auto"` chooses: the quickest way that keeps the exact test's power, from public values alone.

Power is judged on independent standard normal columns. docs/reference/engines.md explains the rule.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from dpstats._kernels.features import Layout, is_whitened
from dpstats._kernels.kernel import Kernel
from dpstats._kernels.moments import nearest_spectrum

# The model's part of the 0.03 that `auto` may give up. The rest is for the luck of one draw of features.
AUTO_LOSS = 0.02
_GREATEST_SAVING = 1.3  # No larger sample takes less than a smaller one's work over this.
_GRID_SAVING = 3  # Exact tiles share their distances over a grid, so about half of this is really saved.
# Fitted: how much each further member of a clique makes its frequencies resemble each other.
_OVERLAP, _WHITENED_OVERLAP = 0.2, 0.05
_CLIQUES = (2, 4, 6, 8, 11, 16, 23, 32, 45, 64)

Layouts = tuple[Layout, ...]  # One for each side, with one number of copies.


@dataclass(frozen=True)
class Candidates:
    """Layouts of features, with an array of each field for each side."""

    layouts: Sequence[Layouts]

    @classmethod
    def of(cls, sides: Sequence[Sequence[tuple[int, int]]], copies: Sequence[int]) -> "Candidates":
        """Every choice of a size and a clique for each side, with every number of copies."""
        choices = itertools.product(copies, itertools.product(*sides))
        return cls([tuple(Layout(*side, count) for side in chosen) for count, chosen in choices])

    @classmethod
    def of_sizes(cls, sizes: Sequence[int]) -> "Candidates":
        """Just so many features a side, in cliques of any size that fits."""
        return cls.of([[(size, one) for one in _CLIQUES if one * (one - 1) <= size] for size in sizes], [1])

    def _field(self, value: Callable[[Layout], float]) -> np.ndarray:
        return np.array([list(map(value, layouts)) for layouts in self.layouts], float).T

    @cached_property
    def sizes(self) -> np.ndarray:
        return self._field(lambda layout: layout.size)

    @cached_property
    def cliques(self) -> np.ndarray:
        return self._field(lambda layout: layout.clique)

    @cached_property
    def copies(self) -> np.ndarray:
        return self._field(lambda layout: layout.copies)[0]

    @cached_property
    def squared_diameters(self) -> np.ndarray:
        return self._field(lambda layout: layout.squared_diameter).prod(axis=0)


def whole_cliques(*members: int) -> list[tuple[int, int]]:
    """The size and the clique of maps that are one clique each."""
    return [(count * (count - 1), count) for count in members]


def counts_up_to(most: int) -> list[int]:
    """From 1, about a fifth apart."""
    return sorted({round(most / 1.2**step) for step in range(math.ceil(math.log(most, 1.2)) + 1)})


@dataclass(frozen=True)
class Effort:
    """In nanoseconds of a typical core. They are fixed, so that every machine makes the same choice."""

    fixed: np.ndarray | float
    linear: np.ndarray | float
    quadratic: float = 0.0

    def at(self, share: np.ndarray | float) -> np.ndarray:
        """With that share of the records."""
        return np.asarray(self.fixed + share * (self.linear + share * self.quadratic))


def unit_effort(kernel: Kernel) -> float:
    """For one kernel value, or for one phase with its sine and cosine."""
    return 0.45 + 0.05 * kernel.encoding.columns


@dataclass(frozen=True)
class PowerLoss:
    """The most power that features give up, at any size of effect.

    They spread the sampling error over more directions, and they need more noise. Either acts as a smaller
    effect would, and the power falls by that share times the steepest slope of its curve.
    """

    kernels: Sequence[Kernel]
    level: float  # Of one statistic.
    noise: float  # The noise's variance for D = 1, over the factor that multiplies a record's covariance.
    rounding: float = 0.0  # What the exact test's rounding adds to its Δ, as a share. It grows at most as n³.

    def of(self, candidates: Candidates, share: np.ndarray | float = 1.0) -> np.ndarray:
        """For each candidate, at the worst bandwidth, and with that share of the records."""
        return self.by_bandwidth(candidates, share).max(axis=0)

    def by_bandwidth(self, candidates: Candidates, share: np.ndarray | float = 1.0) -> np.ndarray:
        singles = ([one.single(at) for one in self.kernels] for at in range(len(self.kernels[0])))
        return np.array([self._of(kernels, candidates, share) for kernels in singles])

    def _of(self, kernels: Sequence[Kernel], candidates: Candidates, share: np.ndarray | float) -> np.ndarray:
        spread, sampling, diameters = np.ones(len(candidates.layouts)), 0.5, 1.0
        for kernel, size, clique in zip(kernels, candidates.sizes, candidates.cliques, strict=True):
            first, second = nearest_spectrum(kernel.family, kernel.bandwidths[0], kernel.encoding.columns)
            whitened = is_whitened(kernel, clique, size * candidates.copies)
            overlap = np.where(whitened, _WHITENED_OVERLAP, _OVERLAP) * (clique - 2)
            spread *= 1 + first**2 / second * (1 + overlap) / size
            sampling *= second / first
            diameters *= float(np.nan_to_num(kernel.diameter[0] ** 2, nan=2.0))
        noise = self.noise * diameters / share
        noisy = noise / (noise + sampling)
        wider = (1 - noisy) * (1 + (spread - 1) / candidates.copies)
        allowed = diameters * (1 + self.rounding * share**3) ** 2
        wider += noisy * np.maximum(candidates.squared_diameters / allowed, 1)
        level = min(self.level, 0.05)
        normal, laplace = 0.4 * (0.25 - NormalDist().inv_cdf(level)), math.log(0.5 / level) / 2
        return (normal + noisy * (laplace - normal)) * (1 - wider**-0.5)


def quickest(losses: np.ndarray, work: np.ndarray, allowed: float) -> int:
    """The quickest candidate that loses no more than is allowed, or else the best of the quickest."""
    return int(np.lexsort((losses, work, losses > allowed))[0])


def choose(
    candidates: Candidates, loss: PowerLoss, exact: Effort, features: Effort, always_exact: float
) -> Layouts | None:
    """None for the exact test, which is always taken with up to that share of the records.

    Where fewer records would need more work than these, that work goes into more accurate features. So the
    time has no cliff. A grid's narrowest bandwidth can need as many features as there are records. Once the
    exact test is far slower, such a grid takes the most accurate ones, if they serve another bandwidth.
    """
    shares = np.geomspace(always_exact, 1, 128)[:, None]
    losses, work, of_exact = loss.of(candidates, shares), features.at(shares), exact.at(shares[:, 0])
    needed = np.minimum(np.where(losses <= AUTO_LOSS, work, np.inf).min(axis=1), of_exact)
    if needed[-1] == of_exact[-1]:
        each = loss.by_bandwidth(candidates)
        best = each.sum(axis=0).argmin()
        worthwhile = each[:, best].min() <= AUTO_LOSS and _GRID_SAVING * work[-1, best] < of_exact[-1]
        return candidates.layouts[int(best)] if worthwhile else None
    budget = max(of_exact[0], needed.max()) / _GREATEST_SAVING
    usable = (losses[-1] <= AUTO_LOSS) & (work[-1] <= max(budget, needed[-1]))
    best = np.where(usable, replace(loss, rounding=0).of(candidates), np.inf).argmin()
    return candidates.layouts[int(best)]
