"""Random Fourier features: a map of single rows, drawn blind to the data, that approximates a kernel."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dpstats._backends.backend import MISMATCH, AddFeatures, Backend, Points
from dpstats._kernels.encoding import Encoding
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.secret import Secret

# Two feature vectors of norm 1 can be opposite. The slack covers a back end's float32 sine and cosine.
_WAVE_ERROR = 2e-5
DIAMETER = 2 * (1 + _WAVE_ERROR)
_MOST_TURNS = 2.0**35  # Float64 holds a phase of so many turns as well as float32 holds one of 64.
_ODD_PERIOD = (math.sqrt(5) - 1) / 2  # No round number is a multiple of it.


@dataclass(frozen=True)
class Layout:
    """A map of `copies` times `size` features, whose frequencies come in cliques.

    A clique of M random vectors gives the M(M − 1)/2 differences between them. Their cosines add up to
    (|Σ exp(iθ)|² − M)/2, which is never below −M/2. So larger cliques have a smaller diameter, and need less
    noise. Cliques of two are independent frequencies, which approximate the kernel best.
    """

    size: int
    clique: int = 2
    copies: int = 1

    @property
    def total(self) -> int:
        return self.size * self.copies

    @property
    def cliques(self) -> list[int]:
        """Those of one copy. Smaller ones take up what is left."""
        found, left = [], self.size
        while left:
            members = min(self.clique, (1 + math.isqrt(1 + 4 * left)) // 2)
            count, left = divmod(left, members * (members - 1))
            found += [members] * count
        return found

    @property
    def squared_diameter(self) -> float:
        """In exact arithmetic."""
        return 2 + 2 * sum(self.cliques) / self.size

    def diameter(self, encoding: Encoding) -> float:
        """D of any one copy, and of them all, as they are computed."""
        if self.clique == 2:
            return DIAMETER
        categorical = len(encoding.categorical)
        turns = 2.0**-23 * (64 + categorical) * (encoding.dimension + categorical + 4)
        return min(math.sqrt(self.squared_diameter) + 2 * (_WAVE_ERROR + math.tau * turns), DIAMETER)

    def draw(self, kernel: Kernel, index: int, secret: Secret, side: int) -> "FeatureMap":
        if self.clique == 2:
            return FeatureMap.draw(kernel, index, self.total, secret, side)
        members = np.tile(self.cliques, self.copies)
        clique = np.repeat(np.arange(len(members)), members)
        starts = np.cumsum(members) - members
        earlier = np.arange(len(clique)) - starts[clique]  # Each vector pairs with those before it.
        first = np.repeat(np.arange(len(clique)), earlier)
        second = starts[clique[first]] + np.arange(len(first)) - (np.cumsum(earlier) - earlier)[first]
        # A difference of two draws for the kernel's root is a draw for the kernel.
        random = secret.stream("features", side)
        vectors, used = _spectrum(kernel, index, len(clique), 0.5, random)
        if is_whitened(kernel, self.clique, self.total):
            vectors -= (np.add.reduceat(vectors, starts, axis=1) / members)[:, clique]
            variances, axes = np.linalg.eigh(vectors * members[clique] @ vectors.T / len(first))
            vectors = axes * np.sqrt(2 * kernel.rates[index] / variances) @ (axes.T @ vectors) / math.tau
        hashes = random.integers(2**32, size=used.shape, dtype=np.uint32) * used
        frequencies, multipliers = (table[:, first] - table[:, second] for table in (vectors, hashes))
        reach = np.abs(frequencies).max(axis=1)
        _, exponents = np.frexp(len(reach) * reach / _MOST_TURNS)
        periods = np.ldexp(_ODD_PERIOD, -exponents)
        return FeatureMap(frequencies, multipliers, math.sqrt(len(first)), reach, kernel.backend, periods)


@dataclass(frozen=True)
class CachedLayout(Layout):
    """It draws each map once, for a task that applies it to many small samples."""

    maps: dict[tuple[Kernel, int, Secret, int], "FeatureMap"] = field(
        default_factory=dict, compare=False, repr=False
    )

    @classmethod
    def of(cls, layout: Layout) -> "CachedLayout":
        return cls(layout.size, layout.clique, layout.copies)

    def draw(self, kernel: Kernel, index: int, secret: Secret, side: int) -> "FeatureMap":
        if (key := (kernel, index, secret, side)) not in self.maps:
            self.maps[key] = super().draw(*key)
        return self.maps[key]


def is_whitened(kernel: Kernel, clique: Any, total: Any) -> Any:
    """Whether there are vectors enough to give the frequencies the Gaussian kernel's very covariance."""
    dimension = kernel.encoding.dimension
    return (kernel.family.name == "gaussian" and dimension > 0) & (total >= 2 * dimension * clique)


def _spectrum(
    kernel: Kernel, index: int, count: int, power: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies for that power of the kernel, and which categorical columns each of them uses."""
    from scipy.special import ndtri

    def quantiles(rows: int) -> np.ndarray:
        """A Latin hypercube: uniform entries, spread evenly along each row, which lowers the variance."""
        strata = random.permuted(np.broadcast_to(np.arange(count, dtype=float), (rows, count)), axis=1)
        strata += random.random(strata.shape)
        return np.clip(strata / count, 1e-12, 1 - 1e-12, out=strata)

    # Each frequency stands for exp(-rate·‖u‖ₚᵖ), whose spectrum is Gaussian (p = 2) or Cauchy (p = 1).
    rates = kernel.family.mixing(quantiles(1)[0], power) * kernel.rates[index]
    frequencies = quantiles(kernel.encoding.dimension)
    if kernel.family.power == 2:
        ndtri(frequencies, out=frequencies)
        frequencies *= np.sqrt(2 * rates) / math.tau
    else:
        frequencies = np.tan(np.pi * (frequencies - 0.5)) * (rates / math.tau)
    # Independent phases make two categories orthogonal, so use them with chance 1 - k(mismatch).
    return frequencies, quantiles(len(kernel.encoding.categorical)) > np.exp(-MISMATCH * rates)


@dataclass(frozen=True, repr=False)
class FeatureMap:
    """Features are (cosines, sines) of one phase per frequency. Divide them by `norm` for norm 1."""

    frequencies: np.ndarray  # (coordinates, F), in turns.
    multipliers: np.ndarray  # (categorical columns, F) uint32: they hash a category to a phase; 0 ignores it.
    norm: float
    reach: np.ndarray  # The largest frequency of each coordinate, in the whole map.
    backend: Backend
    # Coordinates are taken modulo these, or the phases of a clique would lose their relation to rounding.
    periods: np.ndarray | None = None

    @classmethod
    def draw(cls, kernel: Kernel, index: int, size: int, secret: Secret, side: int) -> "FeatureMap":
        """`size` independent features for one of the bandwidths. The same arguments give the same map."""
        random, count = secret.stream("features", side), size // 2
        frequencies, used = _spectrum(kernel, index, count, 1.0, random)
        multipliers = (random.integers(2**32, size=used.shape, dtype=np.uint32) | np.uint32(1)) * used
        return cls(
            frequencies, multipliers, math.sqrt(count), np.abs(frequencies).max(axis=1), kernel.backend
        )

    @property
    def size(self) -> int:
        return 2 * self.frequencies.shape[1]

    def part(self, start: int, stop: int) -> "FeatureMap":
        """The features of some frequencies only."""
        if start == 0 and 2 * stop >= self.size:
            return self  # With the tables that its back end has made.
        some = slice(start, stop)
        return replace(self, frequencies=self.frequencies[:, some], multipliers=self.multipliers[:, some])

    def add(self, points: Points, groups: np.ndarray, out: np.ndarray) -> None:
        """Add each point's weighted features to `out[its group]`. It is quickest with sorted groups."""
        if out.shape[1] != self.size or groups.max() >= len(out) or not out.flags.c_contiguous:
            raise IndexError("The sums have no room for these features.")
        self._add(self.within_periods(points), groups, out)

    def within_periods(self, points: Points) -> Points:
        values = points.coordinates
        if (
            self.periods is not None
            and values.size
            and max(values.max(), -values.min()) >= self.periods.min()
        ):
            return replace(points, coordinates=np.fmod(values, self.periods))
        return points

    @cached_property
    def _add(self) -> AddFeatures:
        return self.backend.features(self.frequencies, self.multipliers, self.reach)

    def of(self, points: Points) -> np.ndarray:
        """The features of each record."""
        out = np.zeros((points.owners[-1] + 1, self.size))
        self.add(points, points.owners, out)
        return out
