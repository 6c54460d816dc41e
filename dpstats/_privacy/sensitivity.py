"""How far one record can move a statistic as we compute it, rounding included."""

import math
from dataclasses import dataclass

import numpy as np

ROUNDOFF = 2.0**-53
_OWN_ROUNDING = 1 + 2.0**-30  # Covers the arithmetic of the bounds themselves.


@dataclass(frozen=True)
class Rounding:
    """Public bounds on the error of a computed statistic T: in T² before the root, and in T after it."""

    squared: float = 0.0
    linear: float = 0.0


@dataclass(frozen=True)
class Sensitivity:
    """What the privatizer may be given for J statistics: `floored(T)`, which moves by at most `delta`."""

    exact: np.ndarray  # Δ in exact arithmetic.
    floor: np.ndarray  # τ.
    error: np.ndarray  # The most that `floored(T)` is off by.

    @property
    def delta(self) -> np.ndarray:
        return (self.exact + 2 * self.error) * _OWN_ROUNDING

    def floored(self, statistics: np.ndarray) -> np.ndarray:
        """√(T² + τ²): it keeps the ranking and Δ, and stops the root from magnifying errors near zero."""
        return np.hypot(statistics, self.floor[:, None])


def mmd_sensitivity(diameter: np.ndarray, n: int, m: int, rounding: Rounding) -> Sensitivity:
    """Δ = D / min(n, m), where D bounds the distance of two records in feature space."""
    return _with_rounding(diameter / min(n, m), diameter, min(n, m), rounding)


def hsic_sensitivity(diameters: np.ndarray, n: int, rounding: Rounding) -> Sensitivity:
    """Δ = 2 D_x D_y (n - 1) / n², where `diameters` is D_x D_y."""
    return _with_rounding(2 * diameters * ((n - 1) / n**2), diameters, n, rounding)


def _with_rounding(exact: np.ndarray, diameter: np.ndarray, n: int, rounding: Rounding) -> Sensitivity:
    floor = 0.01 * diameter / math.sqrt(n)
    # |√a - √b| = |a - b| / (√a + √b) with both roots at least τ, and it never exceeds √|a - b|.
    through_root = np.minimum(rounding.squared / (2 * floor), math.sqrt(rounding.squared))
    return Sensitivity(exact, floor, through_root + rounding.linear + 32 * ROUNDOFF)
