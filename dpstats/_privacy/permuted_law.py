"""How far a record moves the *law* of a noisy permuted statistic. docs/proofs/privacy.md has the proofs.

They need one statistic that is a Euclidean norm, Laplace noise, and permutations that are secret, independent
and uniform. Every length here is in units of that statistic's Δ.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dpstats._privacy.sensitivity import ROUNDOFF, Sensitivity

_WHOLE_UNITS = 1 + 2.0**-17  # Rounding to units, and the noise's own steps, add 6 units to a move of 2²¹.
_LEAST_SAVING = 0.95  # A higher floor costs a little power, so it must save some noise.


@dataclass(frozen=True)
class PermutedLaw(ABC):
    n: int  # The smaller sample, or the pairs.

    @abstractmethod
    def move(self, floor: float, scale: float) -> float:
        """Of any quantile of √(T² + floor²) plus noise of that scale. It falls as either rises."""

    def floor(self, xi: float) -> float:
        """Any is private. This one weighs the noise that it saves against the signal that it flattens."""
        return min(self.n ** (1 / 6) / xi ** (1 / 3), 1.25 / xi)

    def narrowed(self, bound: Sensitivity, xi: float) -> Sensitivity:
        """`bound`, with the floor and the divisor for a decision at `xi`, if those save noise."""
        (exact,), (observed,) = bound.exact, bound.observed
        floor = max(self.floor(xi), bound.floor[0] / exact)
        # Each of two statistics errs on each of two neighbours. A floor adds a few roundoffs of its own.
        rounding = 8 * ROUNDOFF * (floor + 2 * self.n) * exact
        fixed = (observed + 2 * bound.error[0] + 4 * rounding) / exact
        divisor = exact * _divisor(self, float(fixed), float(floor), xi)
        if divisor > _LEAST_SAVING * bound.decision[0]:
            return bound
        return replace(bound, floor=np.array([floor * exact]), error=bound.error + rounding, divisor=divisor)

    def saving(self, observed_share: float, xi: float) -> float:
        """The share of the noise that goes, rounding aside."""
        return 1 - 2 * _divisor(self, observed_share, self.floor(xi), xi) / (1 + observed_share)


@lru_cache(256)
def _divisor(law: PermutedLaw, fixed: float, floor: float, xi: float) -> float:
    """A d for which noise of scale 2d/ξ hides `fixed` plus the law's move under that noise."""
    low, high = fixed / 2, fixed + 8  # No move is above 6.
    for _ in range(40):
        middle = (low + high) / 2
        is_enough = (fixed + law.move(floor, 2 * middle / xi)) * _WHOLE_UNITS <= 2 * middle
        low, high = (low, middle) if is_enough else (middle, high)
    return high


@dataclass(frozen=True)
class TwoSampleLaw(PermutedLaw):
    m: int  # At least n.

    def move(self, floor: float, scale: float) -> float:
        swap = 1 + self.n / self.m
        odds = math.exp(-swap / scale)
        return (1 - odds + odds * min(swap / floor, 2)) / (1 + odds * self.m / self.n)


@dataclass(frozen=True)
class IndependenceLaw(PermutedLaw):
    def move(self, floor: float, scale: float) -> float:
        swap = self.n / (2 * (self.n - 1))
        return 2 * swap * (min(swap / floor, 2) + math.tanh(swap / (2 * scale)))

    def floor(self, xi: float) -> float:
        return 0.6 * super().floor(xi)
