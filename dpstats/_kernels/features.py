"""Random Fourier features: a map of single rows, drawn blind to the data, that approximates a kernel."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dpstats._backends.backend import MISMATCH, AddFeatures, Backend, Points
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.secret import Secret

# Two feature vectors of norm 1 can be opposite. The slack covers a back end's float32 sine and cosine.
DIAMETER = 2 * (1 + 2e-5)


@dataclass(frozen=True, repr=False)
class FeatureMap:
    """Features are (cosines, sines) of one phase per frequency. Divide them by `norm` for norm 1."""

    frequencies: np.ndarray  # (coordinates, F), in turns.
    multipliers: np.ndarray  # (categorical columns, F) uint32: they hash a category to a phase; 0 ignores it.
    norm: float
    reach: np.ndarray  # The largest frequency of each coordinate, in the whole map.
    backend: Backend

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
        return cls(
            frequencies, multipliers, math.sqrt(count), np.abs(frequencies).max(axis=1), kernel.backend
        )

    @property
    def size(self) -> int:
        return 2 * self.frequencies.shape[1]

    def part(self, start: int, stop: int) -> "FeatureMap":
        """The features of some frequencies only."""
        some = slice(start, stop)
        return replace(self, frequencies=self.frequencies[:, some], multipliers=self.multipliers[:, some])

    def add(self, points: Points, groups: np.ndarray, out: np.ndarray) -> None:
        """Add each point's weighted features to `out[its group]`. It is quickest with sorted groups."""
        if out.shape[1] != self.size or groups.max() >= len(out) or not out.flags.c_contiguous:
            raise IndexError("The sums have no room for these features.")
        self._add(points, groups, out)

    @cached_property
    def _add(self) -> AddFeatures:
        return self.backend.features(self.frequencies, self.multipliers, self.reach)

    def of(self, points: Points) -> np.ndarray:
        """The features of each record."""
        out = np.zeros((points.owners[-1] + 1, self.size))
        self.add(points, points.owners, out)
        return out
