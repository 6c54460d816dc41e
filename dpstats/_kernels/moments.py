"""Moments of a grid of kernels on independent standard normal columns.

Every kernel is a mixture of products over the columns. The mean of a product is then a power of a
one-dimensional integral, which a lattice gives, so the cost does not depend on the number of columns.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dpstats._kernels.families import Family
from dpstats.errors import OptionError

_REACH = 5.5  # The lattice ends this many standard deviations out.
_NARROWEST = 0.03
_WIDEST = 100.0  # Times the default bandwidth. Beyond it the centred moments are lost to rounding.


@dataclass(frozen=True)
class Spectrum:
    """Traces of Σ, the covariance of a record in feature space, for each of J bandwidths."""

    first: np.ndarray  # tr Σ.
    second: np.ndarray  # (J, J): tr ΣⱼₖΣₖⱼ, whose diagonal is tr Σ².
    third: np.ndarray  # tr Σ³.

    def __mul__(self, other: "Spectrum") -> "Spectrum":
        return Spectrum(self.first * other.first, self.second * other.second, self.third * other.third)

    def with_features(self, count: int) -> "Spectrum":
        """Random features spread the eigenvalues as a sample covariance of `count` draws does."""
        spread = self.first / count
        third = self.third + 3 * spread * self.second.diagonal() + self.first * spread**2
        return Spectrum(self.first, self.second + np.diag(self.first * spread), third)


@dataclass(frozen=True, eq=False)
class NormalKernels:
    """Arrays have one entry for each product in any of the mixtures; `weights` adds them up to kernels."""

    columns: int
    power: int
    rates: np.ndarray  # (C,): a product's factor in each column is exp(-rate·|u|^power).
    weights: np.ndarray  # (J, C).
    points: np.ndarray

    @cached_property
    def spectrum(self) -> Spectrum:
        d, mass, matrices, embedded = self.columns, self.mass(0.0), self.matrices, self.embedded
        weighted = embedded * mass
        rooted = matrices * np.sqrt(np.outer(mass, mass))
        flat = rooted.reshape(len(rooted), -1)
        mean, path = self.weights @ (embedded @ mass) ** d, self._mixed((weighted @ embedded.T) ** d)
        second = self._mixed((flat @ flat.T) ** d) - 2 * path + np.outer(mean, mean)
        third = 3 * mean * path.diagonal() - mean**3
        for index, weights in enumerate(self.weights):
            used = np.flatnonzero(weights)
            for one in used:
                triangles = (rooted[one] @ rooted[used]).reshape(len(used), -1) @ flat[used].T
                chains = weighted[used] @ matrices[one] @ weighted[used].T
                third[index] += weights[one] * weights[used] @ (triangles**d - 3 * chains**d) @ weights[used]
        first = self.weights.sum(axis=1) - mean
        # Where rounding has swallowed tr Σ³ the kernel is nearly linear, and its eigenvalues are equal.
        return Spectrum(first, second, np.where(third > 1e-14 * d, third, second.diagonal() ** 2 / first))

    def shifted(self, shift: float, moved: int) -> tuple[np.ndarray, np.ndarray]:
        """MMD² when `moved` columns shift, and the (J, J) covariance of the witness functions."""
        mass, near, rest = self.mass(0.0), self.embedded, self.columns - moved
        far = np.matmul(*self._shifted_lattice(shift))
        half = self.weights @ (((near @ mass) ** moved - (far @ mass) ** moved) * (near @ mass) ** rest)
        same, across, apart = ((a * mass) @ b.T for a, b in ((near, near), (near, far), (far, far)))
        products = (same**moved - across**moved - across.T**moved + apart**moved) * same**rest
        return np.maximum(2 * half, 0), self._mixed(products) - np.outer(half, half)

    def mixed_spectrum(self, shift: float, moved: int, share: float) -> Spectrum:
        """Of the mean covariance of two samples, one of them shifted. They overlap less as they part."""
        mass, near, rest = self.mass(0.0), self.embedded, self.columns - moved
        matrices, far_mass = self._shifted_lattice(shift)
        far = matrices @ far_mass

        def products(factors: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
            flat = factors.reshape(len(factors), -1)
            return ((flat * weights.ravel()) @ flat.T) ** count

        squares = products(matrices, np.outer(mass, far_mass), moved)
        squares *= products(self.matrices, np.outer(mass, mass), rest)
        paths = products(far, mass, moved) * products(near, mass, rest)
        mean = self.weights @ ((far @ mass) ** moved * (near @ mass) ** rest)
        own = self.spectrum
        across = self._mixed(squares - 2 * paths) + np.outer(mean, mean)
        overlap = np.clip(across.diagonal() / np.maximum(own.second.diagonal(), 1e-100), 0, 1)
        lost = share * (1 - share) * (1 - overlap)
        root = np.sqrt(1 - 2 * lost)
        return Spectrum(own.first, own.second * np.outer(root, root), own.third * (1 - 3 * lost))

    def dependent(self, other: "NormalKernels", slope: float, pairs: int) -> np.ndarray:
        """HSIC² when each of `pairs` columns of the other side is `slope` times one of ours, plus noise."""
        distance = (math.hypot(1, slope) * other.points - slope * self.points[:, None]) ** 2
        given = np.exp((distance.min(axis=1, keepdims=True) - distance) / 2)
        joint = given * (self.mass(0.0) / given.sum(axis=1))[:, None]
        left, right = self.matrices @ joint, joint @ other.matrices
        both = left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
        ours, theirs = left.sum(axis=2), right.sum(axis=1)
        means = ours @ joint.sum(axis=1), theirs @ joint.sum(axis=0)
        centred = both**pairs - 2 * (ours @ joint @ theirs.T) ** pairs + np.outer(*means) ** pairs
        centred *= np.outer(means[0] ** (self.columns - pairs), means[1] ** (other.columns - pairs))
        return np.maximum((self.weights @ centred @ other.weights.T).diagonal(), 0)

    def mass(self, centre: float) -> np.ndarray:
        density = np.exp(-((self.points - centre) ** 2) / 2)
        return density / density.sum()

    @cached_property
    def matrices(self) -> np.ndarray:
        return self._matrices(0.0)

    @cached_property
    def embedded(self) -> np.ndarray:
        """The mean embedding of one column, on the lattice."""
        return self.matrices @ self.mass(0.0)

    def _shifted_lattice(self, shift: float) -> tuple[np.ndarray, np.ndarray]:
        """Kernels to a shifted column, and its mass. Whole steps keep the Laplace kernel's kink on a node."""
        step = self.points[1] - self.points[0]
        offset = step * round(shift / step)
        return self._matrices(offset), self.mass(shift - offset)

    def _matrices(self, offset: float) -> np.ndarray:
        gaps = np.abs(self.points[:, None] - self.points - offset) ** self.power
        # The cap keeps subnormal numbers, which are slow, out of the products.
        return np.exp(-np.minimum(self.rates[:, None, None] * gaps, 200))

    def _mixed(self, products: np.ndarray) -> np.ndarray:
        return self.weights @ products @ self.weights.T


@lru_cache(maxsize=8)
def normal_kernels(family: Family, bandwidths: tuple[float, ...], columns: int) -> NormalKernels:
    """`bandwidths` are in standard deviations."""
    widest = _WIDEST * family.default_bandwidth(columns)
    if not _NARROWEST <= min(bandwidths) <= max(bandwidths) <= widest:
        raise OptionError(
            f"The model of power needs bandwidth times scale between {_NARROWEST} and {widest:g} standard "
            "deviations. Its columns have a standard deviation of 1, so divide scale by that of yours."
        )
    wanted = 1 / np.array(bandwidths) ** family.power
    rates, weights = (wanted, np.eye(len(wanted))) if family.exponential else _imq_mixture(wanted, columns)
    half = math.ceil(_REACH / min(0.125, max(min(bandwidths) / 2, 0.025)))
    return NormalKernels(columns, family.power, rates, weights, np.linspace(-_REACH, _REACH, 2 * half + 1))


def nearest_spectrum(family: Family, bandwidth: float, columns: int) -> tuple[float, float]:
    """tr Σ and tr Σ², at the nearest bandwidth that the lattice can resolve."""
    widest = _WIDEST * family.default_bandwidth(columns)
    spectrum = normal_kernels(family, (min(max(bandwidth, _NARROWEST), widest),), columns).spectrum
    return float(spectrum.first[0]), max(float(spectrum.second[0, 0]), 1e-100)


def _imq_mixture(wanted: np.ndarray, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """(1 + t)^(-1/2) = ∫ exp(-st) √(s/π) exp(-s) d log s, by the trapezoid rule.

    The rates left out at the low end add almost a constant to the kernel, which no statistic can see.
    """
    step = 1.25
    lowest = min(wanted.min(), 1 / columns) / 100
    rates = np.exp(np.arange(math.log(lowest), math.log(8 * wanted.max()), step))
    s = np.minimum(rates / wanted[:, None], 50)
    return rates, np.where(s < 12, step * np.sqrt(s / math.pi) * np.exp(-s), 0.0)
