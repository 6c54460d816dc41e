"""A kernel with its encoding and its grid of bandwidths: Gram tiles, and the public bounds on them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dpstats._backends import load_backend
from dpstats._backends.backend import Backend, Points, Profile
from dpstats._backends.cpu.tiles import WIDE
from dpstats._execution.rows import Rows
from dpstats._kernels.encoding import Encoding
from dpstats._kernels.families import Family


@dataclass(frozen=True, eq=False, repr=False)
class Kernel:
    family: Family
    encoding: Encoding
    bandwidths: tuple[float, ...]
    device: str = "cpu"

    def __len__(self) -> int:
        return len(self.bandwidths)

    def single(self, index: int) -> "Kernel":
        return replace(self, bandwidths=(self.bandwidths[index],))

    @property
    def wide(self) -> bool:
        return self.encoding.dimension >= WIDE

    @property
    def rates(self) -> np.ndarray:
        """1/hᵖ for each bandwidth."""
        return 1 / np.array(self.bandwidths) ** self.family.power

    @property
    def diameter(self) -> np.ndarray:
        """D = √(2(1 - k_min)) for each bandwidth, which is √2 unless every number is bounded."""
        if not np.isfinite(self.encoding.low).all():
            return np.full(len(self), math.sqrt(2))
        with np.errstate(over="ignore"):
            farthest = self.encoding.span(self.family.power) * self.rates
        return np.sqrt(2 * np.maximum(self.family.complement(farthest), 1e-30))

    @cached_property
    def profile(self) -> Profile:
        family, encoding = self.family, self.encoding
        return Profile(
            family.power,
            family.exponential,
            self.rates,
            encoding.dimension,
            len(encoding.categorical),
            encoding.gaps,
        )

    @property
    def backend(self) -> Backend:
        return load_backend(self.device)

    @property
    def entry_error(self) -> float:
        return self.backend.entry_error(self.profile)

    def read(self, rows: Rows, start: int, stop: int) -> Points:
        return self.encoding.points(rows.read(start, stop))

    def tile(self, left: Points, right: Points) -> np.ndarray:
        """The kernel between records, with shape (bandwidths, left, right)."""
        if self.encoding.slots > 1:
            return self.group_sums(left, right, left.owners, right.owners)
        return self.backend.tile(self.profile, left, right)

    def group_sums(
        self, left: Points, right: Points, of_left: np.ndarray, of_right: np.ndarray
    ) -> np.ndarray:
        return self.backend.group_sums(self.profile, left, right, of_left, of_right)
