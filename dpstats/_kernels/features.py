"""Random Fourier features: a map of single rows, drawn blind to the data, that approximates a kernel."""

import math
from dataclasses import dataclass

import numpy as np

from dpstats._compiled import compiled, inlined, read_only
from dpstats._kernels.encoding import MISMATCH, Points
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.secret import Secret

# Two feature vectors of norm 1 can be opposite. The slack covers the float32 sine and cosine below.
DIAMETER = 2 * (1 + 2e-5)

# Least-squares fits of sin 2πx and cos 2πx on [-1/2, 1/2], in odd and in even powers.
_SINE = tuple(map(np.float32, (6.283053875, -41.33112335, 81.36550140, -74.47097778, 32.76890182)))
_COSINE = tuple(
    map(np.float32, (0.9999992251, -19.73898125, 64.92865753, -85.27162170, 58.79049301, -21.07110596))
)


@dataclass(frozen=True, repr=False)
class FeatureMap:
    """Features are (cosines, sines) of one phase per frequency. Divide them by `norm` for norm 1."""

    frequencies: np.ndarray  # (coordinates, F), in turns.
    multipliers: np.ndarray  # (categorical columns, F) uint32: they hash a category to a phase; 0 ignores it.
    norm: float

    @classmethod
    def draw(cls, kernel: Kernel, index: int, size: int, secret: Secret, side: int) -> "FeatureMap":
        """`size` features for one of the kernel's bandwidths. The same arguments give the same map."""
        from scipy.special import ndtri

        random, count, encoding = secret.stream("features", side), size // 2, kernel.encoding

        def quantiles(rows: int) -> np.ndarray:
            """A Latin hypercube: uniform entries, spread evenly along each row, which lowers the variance."""
            strata = random.permuted(np.broadcast_to(np.arange(count, dtype=float), (rows, count)), axis=1)
            strata += random.random(strata.shape)
            return np.clip(strata / count, 1e-12, 1 - 1e-12, out=strata)

        # Each frequency stands for exp(-rate·‖u‖ₚᵖ), whose spectrum is Gaussian (p = 2) or Cauchy (p = 1).
        rates = kernel.family.mixing(quantiles(1)[0]) * kernel.rates[index]
        frequencies = quantiles(encoding.dimension)
        if kernel.family.power == 2:
            ndtri(frequencies, out=frequencies)
            frequencies *= np.sqrt(2 * rates) / math.tau
        else:
            frequencies = np.tan(np.pi * (frequencies - 0.5)) * (rates / math.tau)
        # Independent phases make two categories orthogonal, so use them with chance 1 - k(mismatch).
        used = quantiles(len(encoding.categorical)) > np.exp(-MISMATCH * rates)
        multipliers = (random.integers(2**32, size=used.shape, dtype=np.uint32) | np.uint32(1)) * used
        return cls(frequencies, multipliers, math.sqrt(count))

    @property
    def size(self) -> int:
        return 2 * self.frequencies.shape[1]

    def part(self, start: int, stop: int) -> "FeatureMap":
        """The features of some frequencies only."""
        return FeatureMap(self.frequencies[:, start:stop], self.multipliers[:, start:stop], self.norm)

    def add(self, points: Points, groups: np.ndarray, out: np.ndarray) -> None:
        """Add each point's weighted features to `out[its group]`."""
        arrays = (
            points.coordinates,
            points.categories,
            points.weights,
            groups,
            np.argsort(groups, kind="stable"),
        )
        _add_features(*map(read_only, (*arrays, self.frequencies, self.multipliers)), out=out)  # type: ignore[misc]

    def of(self, points: Points) -> np.ndarray:
        """The features of each record."""
        out = np.zeros((points.owners[-1] + 1, self.size))
        self.add(points, points.owners, out)
        return out


@inlined
def _cosine_and_sine(turns: float) -> tuple[np.float32, np.float32]:
    x = np.float32(turns - np.rint(turns))
    c, s, y = _COSINE, _SINE, x * x
    cosine = ((((c[5] * y + c[4]) * y + c[3]) * y + c[2]) * y + c[1]) * y + c[0]
    return cosine, ((((s[4] * y + s[3]) * y + s[2]) * y + s[1]) * y + s[0]) * x


@compiled
def _add_features(
    coordinates: np.ndarray,
    categories: np.ndarray,
    weights: np.ndarray,
    groups: np.ndarray,
    order: np.ndarray,
    frequencies: np.ndarray,
    multipliers: np.ndarray,
    out: np.ndarray,
) -> None:
    """No matrix product here: its rounding depends on a row's place, and with a large offset so would
    the row's features."""
    count = frequencies.shape[1]
    phases = np.empty(count)
    for row in order:
        a = coordinates[row]
        phases[:] = 0.0
        k = 0
        while k + 5 <= len(a):
            a0, a1, a2, a3, a4 = a[k], a[k + 1], a[k + 2], a[k + 3], a[k + 4]
            if a0 != 0 or a1 != 0 or a2 != 0 or a3 != 0 or a4 != 0:
                w0, w1, w2 = frequencies[k], frequencies[k + 1], frequencies[k + 2]
                w3, w4 = frequencies[k + 3], frequencies[k + 4]
                for f in range(count):
                    phases[f] = phases[f] + a0 * w0[f] + a1 * w1[f] + a2 * w2[f] + a3 * w3[f] + a4 * w4[f]
            k += 5
        for rest in range(k, len(a)):
            a0, w0 = a[rest], frequencies[rest]
            if a0 != 0:
                for f in range(count):
                    phases[f] += a0 * w0[f]
        for k in range(categories.shape[1]):
            code, hashers = np.uint32(categories[row, k] ^ (categories[row, k] >> 32)), multipliers[k]
            for f in range(count):
                phases[f] += np.int32(code * hashers[f]) * 2.0**-32
        weight, cosines, sines = weights[row], out[groups[row], :count], out[groups[row], count:]
        for f in range(count):
            cosine, sine = _cosine_and_sine(phases[f])
            cosines[f] += weight * cosine
            sines[f] += weight * sine
