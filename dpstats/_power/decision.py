"""The chance that the privatizer rejects, given the laws of the observed and the permuted statistics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from dpstats._power.law import Law
from dpstats._privacy.sensitivity import Sensitivity
from dpstats._privacy.split import RoundSplit, Split

_THRESHOLDS = 16
_OBSERVED_SCORES = np.linspace(-6, 6, 2048)
_PERMUTED_SCORES = np.linspace(-6, 6, 601)


@dataclass(frozen=True)
class Noise:
    scale: float
    gaussian: bool

    def above(self, values: np.ndarray) -> np.ndarray:
        """The chance that the noise exceeds each value."""
        if self.gaussian:
            return ndtr(-values / self.scale)
        tail = np.exp(-np.minimum(np.abs(values) / self.scale, 200)) / 2
        return np.where(values > 0, tail, 1 - tail)


@dataclass(frozen=True)
class DecisionLaw:
    """Statistics are measured in sensitivities here, as in the privatizer, and so is the noise."""

    sensitivity: Sensitivity
    noise: Noise
    permutations: int
    ranks: int
    kept: tuple[float, float]  # The mean and variance of the share of the signal that a permutation keeps.
    lowered: np.ndarray  # Equally likely amounts that come off the observed statistic.

    def chance(self, groups: Sequence[tuple[Law, int]]) -> float:
        """That any statistic rejects. Each group of bandwidths comes in that many independent copies."""
        if self.ranks < 1:
            return 0.0
        mass = _mass(_OBSERVED_SCORES)
        # What the observed statistic's noise must exceed for a group to reject: (thresholds, nodes).
        needed = [
            (self._thresholds(group)[:, :, None] - self._units(observed(group))[:, None]).min(axis=0)
            for group, _ in groups
        ]
        gaps = np.hstack(needed)
        order = np.argsort(gaps, axis=1)
        unmet = np.ones(gaps.shape)
        for index, (_, copies) in enumerate(groups):
            own = np.where(order // len(mass) == index, mass[order % len(mass)], 0.0)
            unmet *= np.maximum(1 - own.cumsum(axis=1), 0) ** copies
        smallest = -np.diff(unmet, axis=1, prepend=1.0)
        return float((smallest * self._passes(np.take_along_axis(gaps, order, 1))).sum(axis=1).mean())

    def _passes(self, gaps: np.ndarray) -> np.ndarray:
        return np.mean([self.noise.above(gaps + amount) for amount in self.lowered], axis=0)

    def _thresholds(self, statistic: Law) -> np.ndarray:
        """Equally likely values of the permuted noisy statistic to be beaten, whose tail has a beta law."""
        levels = (np.arange(_THRESHOLDS) + 0.5) / _THRESHOLDS
        tails = betaincinv(self.ranks, self.permutations + 1 - self.ranks, levels)
        values, mass = self._units(statistic.at(_PERMUTED_SCORES, *self.kept)), _mass(_PERMUTED_SCORES)
        low, high = values[:, :1] - 30 * self.noise.scale, values[:, -1:] + 30 * self.noise.scale
        for _ in range(20):
            middle = (low + high) / 2
            too_low = self.noise.above(middle[:, :, None] - values[:, None]) @ mass > tails
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        return (low + high) / 2

    def _units(self, values: np.ndarray) -> np.ndarray:
        return self.sensitivity.floored(values) / self.sensitivity.decision[:, None]


def observed(statistic: Law) -> np.ndarray:
    """The J observed statistics at the nodes of a lattice rule, joined by a Gaussian copula."""
    variances, axes = np.linalg.eigh(statistic.correlation)
    axes *= np.where(axes[0] < 0, -1, 1)
    # The leading axis is covered evenly, tails included; the others by multiples of irrational numbers.
    steps = np.exp(1 / np.arange(1, len(variances)))
    others = ndtri(np.clip(np.outer(steps, np.arange(len(_OBSERVED_SCORES)) + 0.5) % 1, 1e-4, 1 - 1e-4))
    return statistic.at(axes * np.sqrt(np.maximum(variances, 0)) @ np.vstack([others, _OBSERVED_SCORES]))


def observed_mean(values: np.ndarray) -> float:
    """The mean of a function of `observed`."""
    return float(values @ _mass(_OBSERVED_SCORES))


def _mass(scores: np.ndarray) -> np.ndarray:
    density = np.exp(-(scores**2) / 2)
    return density / density.sum()


def handicaps(split: Split | RoundSplit) -> np.ndarray:
    """Equally likely values of a round's handicap, in margins; or just 0, outside a watch."""
    if not isinstance(split, RoundSplit):
        return np.zeros(1)
    return -np.log((np.arange(16) + 0.5) / 16) / float(split.handicap.epsilon)
