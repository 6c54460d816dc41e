"""A kernel with its encoding and its grid of bandwidths: Gram tiles, and the public bounds on them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dpstats._backends.cpu import loops
from dpstats._backends.cpu.compiled import read_only
from dpstats._backends.cpu.lanes import aligned_zeros, padded
from dpstats._execution.rows import Rows, spans
from dpstats._kernels.encoding import Encoding, Points
from dpstats._kernels.families import Family
from dpstats._privacy.sensitivity import ROUNDOFF

_WIDE = 48  # From this many coordinates on, distances come from a matrix product.
_PRODUCT_STEP = 1024  # Coordinates in one product, which bounds the length of its sums.
_SMALL_NORM = 32.0  # The product is used for rows with ‖u‖²/h² up to this; it would lose others' digits.
_LARGEST_POWER = 256  # One exp serves bandwidths up to this power of it.

Operands = tuple[loops.Side, loops.Side, np.ndarray, loops.Profile]


@dataclass(frozen=True, eq=False, repr=False)
class Kernel:
    family: Family
    encoding: Encoding
    bandwidths: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.bandwidths)

    def single(self, index: int) -> "Kernel":
        return replace(self, bandwidths=(self.bandwidths[index],))

    @property
    def wide(self) -> bool:
        return self.encoding.dimension >= _WIDE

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

    @property
    def entry_error(self) -> float:
        """η: no kernel value is further from the truth, whatever the finite input."""
        encoding = self.encoding
        chain = min(encoding.dimension, _PRODUCT_STEP) + encoding.dimension // _PRODUCT_STEP + 8
        # A relative error r in t moves the kernel by under r/2; an absolute one, by no more than itself.
        roundoffs = (chain + len(encoding.categorical)) / 2
        if self.wide and self.family.power == 2:
            roundoffs += 4 * _SMALL_NORM * chain
        return (roundoffs + 10 * self._chain[1] + 4) * ROUNDOFF

    def read(self, rows: Rows, start: int, stop: int) -> Points:
        return self.encoding.points(rows.read(start, stop))

    def tile(self, left: Points, right: Points) -> np.ndarray:
        """The kernel between records, with shape (bandwidths, left, right)."""
        if self.encoding.slots > 1:
            return self.group_sums(left, right, left.owners, right.owners)
        out = np.empty((len(self), len(left), -(-len(right) // loops.PANEL), loops.PANEL))
        loops.fill_panels(*self.operands(left, right), 0, False, out)
        return out.reshape(len(self), len(left), -1)[:, :, : len(right)]

    def band(self, operands: Operands, first: int, width: int, spent: np.ndarray | None = None) -> np.ndarray:
        """k(left i, right i + δ) for `width` values of δ from `first`, as [bandwidth, panel, i, δ in panel].

        `right` must be long enough for them all. The rest of the last panel is finite, but meaningless.
        A `spent` band is overwritten if it fits, since fresh pages cost as much as the values.
        """
        shape = len(self), -(-width // loops.PANEL), len(operands[0][0]), loops.PANEL
        out = spent if spent is not None and spent.shape == shape else aligned_zeros(shape)
        loops.fill_panels(*operands, first, True, out)
        return out

    def group_sums(
        self, left: Points, right: Points, of_left: np.ndarray, of_right: np.ndarray
    ) -> np.ndarray:
        """Weighted kernel sums between groups of points. Groups are sorted numbers from 0."""
        out = np.zeros((len(self), of_left[-1] + 1, of_right[-1] + 1))
        groups = read_only(of_left), read_only(of_right)
        weights = read_only(left.weights), read_only(right.weights)
        loops.add_groups(
            *self.operands(left, right),
            groups,
            weights,
            left is right,
            aligned_zeros((len(self), loops.WIDE_PANEL)),
            out,
        )
        return out + out.transpose(0, 2, 1) if left is right else out

    @cached_property
    def _chain(self) -> tuple[np.ndarray, int]:
        """How often to square the last bandwidth's values to get the next (0: afresh), and the top power."""
        squarings, power, highest = np.zeros(len(self), np.int64), 1, 1
        rates = self.rates
        for index in range(1, len(self) if self.family.exponential else 0):
            ratio = next((r for r in (4, 16) if rates[index] == r * rates[index - 1]), None)
            if ratio is None or power * ratio > _LARGEST_POWER:
                power = 1
            else:
                squarings[index], power = ratio.bit_length() - 1, power * ratio
            highest = max(highest, power)
        return squarings, highest

    def operands(self, left: Points, right: Points) -> Operands:
        """Two blocks of points as the compiled loops take them."""
        a, b = left.coordinates, right.coordinates
        if self.encoding.gaps:  # Most indicators are all zero, and add exactly nothing.
            used = a.any(axis=0) | b.any(axis=0)
            a = a.compress(used, axis=1)
            b = a if left is right else b.compress(used, axis=1)
        known = np.empty((0, 0))
        if a.shape[1] >= _WIDE:
            known, a, b = (
                padded(self._wide_distances(a, b), loops.PANEL, loops.WIDE_PANEL),
                a[:, :0],
                b[:, :0],
            )
        rates = self.rates / math.log(2) if self.family.exponential else self.rates
        profile = self.family.power == 2, self.family.exponential, rates, self._chain[0]
        # The odd 8 keeps the rows of the transpose out of one another's cache sets.
        across = [
            read_only(padded(part.T, loops.PANEL, loops.WIDE_PANEL + 8)) for part in (b, right.categories)
        ]
        return (read_only(a), read_only(left.categories)), (across[0], across[1]), known, profile

    def _wide_distances(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        out = np.zeros((len(a), len(b)))
        direct = np.ones(len(a), bool), np.ones(len(b), bool)
        if self.family.power == 2:
            steps = [slice(*span) for span in spans(a.shape[1], _PRODUCT_STEP)]
            norms_a, norms_b = (sum(np.vecdot(side[:, k], side[:, k]) for k in steps) for side in (a, b))
            limit = _SMALL_NORM / self.rates.max()
            direct = norms_a > limit, norms_b > limit
            if not (direct[0].all() or direct[1].all()):
                product = np.empty_like(out)
                for step in steps:
                    out -= np.matmul(a[:, step], b[:, step].T, out=product)
                out *= 2
                out += norms_a[:, None]  # type: ignore[index]
                out += norms_b
                np.maximum(out, 0, out=out)
                out[direct[0]] = out[:, direct[1]] = 0
        if direct[0].any() or direct[1].any():
            loops.add_wide_distances(
                read_only(a), read_only(b), direct, self.family.power == 2, _PRODUCT_STEP, out
            )
        return out
