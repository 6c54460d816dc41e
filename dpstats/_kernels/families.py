"""The kernel families. Each is a profile of t = ‖u‖ₚᵖ / hᵖ, lies in [0, 1], and is 1 at t = 0."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Family:
    name: str
    power: int  # p: 1 or 2.
    exponential: bool  # Whether the profile is exp(-t); the other compiled profile is (1 + t)^(-1/2).
    complement: Callable[[np.ndarray], np.ndarray]  # 1 - profile(t), accurate for small t.
    # A power of the profile is the mean of exp(-s t) over a law of s. This gives that law's quantiles.
    mixing: Callable[[np.ndarray, float], np.ndarray]

    def default_bandwidth(self, columns: int) -> float:
        return float(columns ** (1 / self.power))

    def __reduce__(self) -> tuple[object, ...]:
        return _named, (self.name,)


def _named(name: str) -> Family:
    return FAMILIES[name]


def _constant(quantiles: np.ndarray, power: float) -> np.ndarray:
    return np.full_like(quantiles, power)


def _gamma(quantiles: np.ndarray, power: float) -> np.ndarray:
    from scipy.special import gammaincinv

    return gammaincinv(power / 2, quantiles)


FAMILIES = {
    family.name: family
    for family in (
        Family("gaussian", 2, True, lambda t: -np.expm1(-t), _constant),
        Family("laplace", 1, True, lambda t: -np.expm1(-t), _constant),
        Family("imq", 2, False, lambda t: -np.expm1(-np.log1p(t) / 2), _gamma),
    )
}
