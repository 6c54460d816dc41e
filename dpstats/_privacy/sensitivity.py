"""How far one record can move a statistic as we compute it, rounding included."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

ROUNDOFF = 2.0**-53
HSIC_OBSERVED_SHARE = math.sqrt(1.5) / 2  # Δ₀/Δ: see `hsic_sensitivity`.
_OWN_ROUNDING = 1 + 2.0**-30  # Covers the arithmetic of the bounds themselves.
_UNEVEN_ROUNDING = 1 + 2.0**-20  # Rounding two unequal moves to units can add three units in all, not two.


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
    observed_share: np.ndarray | float = 1.0  # The exact Δ₀/Δ, where Δ₀ is for the observed T alone.
    divisor: float | None = None  # For the decision, where `PermutedLaw` has proved a smaller one.

    @classmethod
    def of_one(cls, exact: float, error: float) -> "Sensitivity":
        """For a single statistic that takes no root."""
        return cls(np.array([exact]), np.zeros(1), np.array([error]))

    @classmethod
    def stacked(cls, parts: Iterable["Sensitivity"]) -> "Sensitivity":
        fields = (np.broadcast_arrays(one.exact, one.floor, one.error, one.observed_share) for one in parts)
        return cls(*np.hstack(list(fields)))

    @property
    def delta(self) -> np.ndarray:
        return (self.exact + 2 * self.error) * _OWN_ROUNDING

    @property
    def observed(self) -> np.ndarray:
        """Δ₀: like `delta`, for the observed statistic alone."""
        return (self.exact * self.observed_share + 2 * self.error) * _OWN_ROUNDING

    @property
    def decision(self) -> np.ndarray:
        """What `decide` is given: half of Δ₀ + Δ, by which its threshold moves. Δ itself is always enough."""
        if self.divisor is not None:
            return np.array([self.divisor])
        return np.minimum((self.observed + self.delta) / 2 * _UNEVEN_ROUNDING, self.delta)

    def floored(self, statistics: np.ndarray) -> np.ndarray:
        """√(T² + τ²): it keeps the ranking and Δ, and stops the root from magnifying errors near zero."""
        return np.hypot(statistics, self.floor[:, None])

    def cautious(self, statistics: np.ndarray) -> np.ndarray:
        """`floored`, with the observed statistic lowered by a public amount: rounding cannot favour it."""
        values = self.floored(statistics)
        values[:, 0] -= 2 * self.error
        return values


def mmd_sensitivity(diameter: np.ndarray, n: int, m: int, rounding: Rounding) -> Sensitivity:
    """Δ = D / min(n, m), where D bounds the distance of two records in feature space."""
    return _with_rounding(diameter / min(n, m), diameter, min(n, m), rounding)


def hsic_sensitivity(diameters: np.ndarray, n: int, rounding: Rounding) -> Sensitivity:
    """Δ = 2 D_x D_y (n - 1) / n², where `diameters` is D_x D_y.

    A record is in two pairs of a permuted statistic, but in one of the observed. So Δ₀ has √1.5 for 2.
    """
    bound = _with_rounding(2 * diameters * ((n - 1) / n**2), diameters, n, rounding)
    return replace(bound, observed_share=HSIC_OBSERVED_SHARE)


def with_public_sample(bound: Sensitivity, n: int, m: int, public: str | None) -> Sensitivity:
    """For two samples with Δ = D / min(n, m), of which "x" or "y" never changes: Δ₀ is D over the other's
    size.
    """
    if public is None:
        return bound
    return replace(bound, observed_share=min(n, m) / {"x": m, "y": n}[public])


def paired_sensitivity(diameter: np.ndarray, n: int, rounding: Rounding) -> Sensitivity:
    """Δ = 2D / n: a person's φ(x) − φ(y) has a norm of at most D, before and after a change."""
    return _with_rounding(2 * diameter / n, diameter, n, rounding)


def groups_sensitivity(diameter: np.ndarray, total: int, smallest: int, rounding: Rounding) -> Sensitivity:
    """Δ = D / √(N · min n_g)."""
    return _with_rounding(diameter / math.sqrt(total * smallest), diameter, total, rounding)


def stratified_mmd_sensitivity(diameter: np.ndarray, total: int, rounding: Rounding) -> Sensitivity:
    """Δ = w_s D / min(n_s, m_s) in every stratum, which is D over the `total` of those minima."""
    return _with_rounding(diameter / total, diameter, total, rounding)


def stratified_hsic_sensitivity(
    diameters: np.ndarray, total: int, largest: int, rounding: Rounding
) -> Sensitivity:
    """Δ = max (n_s / N) · 2 D_x D_y (n_s - 1) / n_s², which the largest stratum attains."""
    return _with_rounding(2 * diameters * ((largest - 1) / (largest * total)), diameters, total, rounding)


def stratified_rounding(strata: Sequence[tuple[float, Rounding]]) -> Rounding:
    """Of √(Σ w² T²), from each weight and the rounding of its T. No T is above 4, and the weights add up to
    1.
    """
    linear = math.hypot(*(weight * one.linear for weight, one in strata))
    squared = math.fsum(weight**2 * one.squared for weight, one in strata)
    return Rounding(squared, linear + 4 * (len(strata) + 8) * ROUNDOFF)


def metric_sensitivity(diameter: float, n: int, m: int, roundoffs: float) -> Sensitivity:
    """Of sup |mean of f on x − mean of f on y|, where no f differs between two records by over `diameter`.

    One record enters one of the two means, under any permutation.
    """
    return Sensitivity.of_one(diameter / min(n, m), roundoffs * ROUNDOFF * diameter)


MOST_DRIFT_RECORDS = 2**31
_SCORE_ERROR = 2.0**-17  # A few roundoffs of a number of records below that limit.


def share_sensitivity(tolerance: float) -> Sensitivity:
    """Of a drift score, when a record is added, removed or changed.

    kS moves by at most 1, k · tolerance by the tolerance, and the allowance for sampling by 1/4.
    """
    return Sensitivity.of_one(1.25 + tolerance, _SCORE_ERROR)


def volume_sensitivity(weight_of_mean: float) -> Sensitivity:
    """Of ±(weight · mean − count), for two numbers of records a date. A person raises each by at most 1."""
    return Sensitivity.of_one(max(weight_of_mean, 1.0), _SCORE_ERROR * max(weight_of_mean, 1.0))


def count_sensitivity() -> Sensitivity:
    """Of kS, of k, of a number of records a date, and of the difference of two such numbers."""
    return Sensitivity.of_one(1.0, _SCORE_ERROR)


def vote_sensitivity() -> Sensitivity:
    """Of a count of disjoint subsets: one record is in one of them."""
    return Sensitivity.of_one(1.0, 0.0)


# The paper shows that a U-statistic's sensitivity is c / min(n, m), for some c in these ranges.
UNBIASED_MMD = {"lower": 4, "upper": 8}
UNBIASED_HSIC = {"lower": 2, "upper": 24}


def unbiased_sensitivity(constant: int, n: int, m: int, error: float) -> Sensitivity:
    return Sensitivity.of_one(constant / min(n, m), error)


def nominal_hotelling_sensitivity(locations: int, pairs: int, ridge: float) -> Sensitivity:
    """The formula that TCS-ME was published with. One record can exceed it."""
    return Sensitivity.of_one(4 * locations**1.5 * (1 + locations / pairs) / (pairs * ridge), 0.0)


def mmd_sampling_error(diameter: float, n: int, m: int, chance: float) -> float:
    """The embeddings' error has mean at most D√((1/n + 1/m)/2); McDiarmid's inequality gives the rest."""
    return diameter * math.sqrt((1 / n + 1 / m) / 2) * (1 + math.sqrt(math.log(1 / chance)))


def hsic_sampling_error(diameters: float, n: int, chance: float) -> float:
    """Likewise for the cross-covariance, which one record moves by at most 2 D_x D_y / n."""
    return diameters * (math.sqrt(1 / (2 * n)) + 1 / (2 * n) + math.sqrt(2 * math.log(1 / chance) / n))


def paired_sampling_error(diameter: float, n: int, chance: float) -> float:
    """Likewise for a mean of n vectors of norm at most D."""
    return diameter / math.sqrt(n) * (1 + math.sqrt(2 * math.log(1 / chance)))


def _with_rounding(exact: np.ndarray, diameter: np.ndarray, n: int, rounding: Rounding) -> Sensitivity:
    floor = 0.01 * diameter / math.sqrt(n)
    # |√a - √b| = |a - b| / (√a + √b) with both roots at least τ, and it never exceeds √|a - b|.
    through_root = np.minimum(rounding.squared / (2 * floor), math.sqrt(rounding.squared))
    return Sensitivity(exact, floor, through_root + rounding.linear + 32 * ROUNDOFF)
