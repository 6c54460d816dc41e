"""Exact HSIC under cyclic shifts.

Along a wrapped diagonal of a cycle-by-cycle tile, Σᵢ K[i, i+δ] L[i+t, i+δ+t] is a circular correlation in
t. So two FFTs a diagonal give every shift; their products add up, and one inverse transform ends it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from dpstats._compiled import reordered
from dpstats._data.rows import Rows, spans
from dpstats._execution.engine import Workspace
from dpstats._execution.work import Sums, Work, add_up
from dpstats._kernels.encoding import Points
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._schemes.hsic_sums import FixedPairs, row_sums
from dpstats._schemes.scheme import Design, Kernels, Scheme, Secrets, root, triangle, triangle_pair
from dpstats._schemes.subgroups import Cycles


class Shifts(Scheme):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.cycles = cycles = Cycles.of(design.n, design.permutations)
        in_memory = max(1, design.resources.block_bytes // (32 * design.bandwidths * cycles.length))
        # A band of diagonals is narrow enough for the cache, unless matrix products need it wide.
        self.band = min(in_memory, design.resources.tile_rows, 512 if design.distance_bytes else 128)
        self.tile = min(in_memory, design.tile(design.n, 32 * design.bandwidths), 512)
        self.parts = min(
            -(-4 * design.resources.slots // max(triangle(cycles.count), 1)), -(-cycles.length // 256)
        )

    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        super().stage(workspace, x, y, secrets)
        self.deal(paired=True)

    def statistics(self, kernels: Kernels) -> np.ndarray:
        cycles, n, bandwidths = self.cycles, self.design.n, len(kernels[0])
        fixed = FixedPairs((self.x, self.y), kernels, cycles.moving, self.tile)
        at_once = max(1, self.design.rows_at_once // 2)
        sums = self.workspace.total(_Spectra(fixed, cycles, self.parts, self.band, at_once))
        k, l = row_sums(sums, bandwidths, n)  # noqa: E741
        moving_k, moving_l = (r[:, : cycles.moving].reshape(bandwidths, -1, cycles.length) for r in (k, l))
        spectrum = sums.get("spectrum", 0) - 2 / n * (fft.rfft(moving_k).conj() * fft.rfft(moving_l)).sum(
            axis=1
        )
        constant = (
            sums.get("products", 0)
            - 2 / n * np.vecdot(k[:, cycles.moving :], l[:, cycles.moving :])
            + k.sum(axis=1) * l.sum(axis=1) / n**2
        )
        squares = (fft.irfft(spectrum, cycles.length) + constant[:, None]) / n**2
        return root(squares[:, cycles.shifts(self.design.permutations, self.secrets.deal)])

    def rounding(self, kernels: Kernels) -> Rounding:
        # T² is three means of products of values in [0, 1], one of them doubled: 4 in all.
        cycles, n = self.cycles, self.design.n
        leftover_blocks = -(-(n - cycles.moving) // self.tile)
        tasks = (
            triangle(cycles.count) * self.parts + cycles.count * leftover_blocks + triangle(leftover_blocks)
        )
        additions = 2 * (2 * cycles.length + 2 * self.tile + tasks) + (n - cycles.moving) + cycles.count + 128
        roundoffs = additions + cycles.fft_roundoffs
        return Rounding(squared=4 * (sum(kernel.entry_error for kernel in kernels) + roundoffs * ROUNDOFF))


class _Cycle:
    """One side of one cycle, read with wrap-around. It is held whole if it fits."""

    def __init__(self, kernel: Kernel, rows: Rows, first: int, length: int, at_once: int) -> None:
        self._kernel, self._rows, self._first, self._length = kernel, rows, first, length
        self._twice = self._read(0, 2 * length) if length <= at_once else None

    def points(self, start: int, stop: int) -> Points:
        return self._read(start, stop) if self._twice is None else self._twice.take(slice(start, stop))

    def _read(self, start: int, stop: int) -> Points:
        pieces = [
            self._rows.read(self._first + max(start - lap, 0), self._first + min(stop - lap, self._length))
            for lap in (0, self._length)
            if start - lap < self._length and stop > lap
        ]
        return self._kernel.encoding.points(np.concatenate(pieces))


@dataclass(frozen=True, repr=False)
class _Spectra(Work):
    """Tasks for cycle by cycle, then for leftovers by cycle, then for leftovers by leftovers."""

    label = "tiles"
    resumable = True
    fixed: FixedPairs
    cycles: Cycles
    parts: int
    band: int
    at_once: int

    def __len__(self) -> int:
        return (
            triangle(self.cycles.count) * self.parts + self.cycles.count * self.fixed.blocks + len(self.fixed)
        )

    def run(self, index: int) -> Sums:
        if index < triangle(self.cycles.count) * self.parts:
            pair, part = divmod(index, self.parts)
            return self._diagonals(*triangle_pair(pair), part)
        index -= triangle(self.cycles.count) * self.parts
        if index < self.cycles.count * self.fixed.blocks:
            return self._leftovers(*divmod(index, self.fixed.blocks))
        return self.fixed.run(index - self.cycles.count * self.fixed.blocks)

    def _diagonals(self, down: int, across: int, part: int) -> Sums:
        q, kernels = self.cycles.length, self.fixed.kernels
        # Each diagonal also stands for its mirror image; within one cycle, 0 and q/2 are their own.
        count = q // 2 + 1 if down == across else q
        copies = np.full(count, 2.0)
        if down == across:
            copies[2 * np.arange(count) % q == 0] = 1.0
        cycles = [
            [_Cycle(kernel, rows, number * q, q, self.at_once) for number in (down, across)]
            for kernel, rows in zip(kernels, self.fixed.sides, strict=True)
        ]
        spectrum = np.zeros((len(kernels[0]), q // 2 + 1), complex)
        of_down, of_across = np.zeros((2, len(kernels[0]), q)), np.zeros((2, len(kernels[0]), 2 * q))
        width = min(self.band, self.at_once)
        for first, last in spans(count * (part + 1) // self.parts, width, count * part // self.parts):
            transforms = []
            for side, (left, right) in enumerate(cycles):
                band = self._band(kernels[side], left, right, first, last)
                _add_row_sums(band, copies[first:last] / 2, first, of_down[side], of_across[side])
                transforms.append(fft.rfft(band, axis=1))
            transforms[1] *= copies[first:last]
            spectrum += np.vecdot(*transforms)
        return add_up(
            [
                {"spectrum": spectrum, ("rows", down * q, down * q + q): of_down},
                {("rows", across * q, across * q + q): of_across[:, :, :q] + of_across[:, :, q:]},
            ]
        )

    def _band(self, kernel: Kernel, left: _Cycle, right: _Cycle, first: int, last: int) -> np.ndarray:
        step = min(self.at_once, 256) if kernel.wide else self.at_once
        pieces = [
            kernel.band(left.points(start, stop), right.points(start + first, stop + last - 1))
            for start, stop in spans(self.cycles.length, step)
        ]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)

    def _leftovers(self, cycle: int, block: int) -> Sums:
        down, first, stop = (
            self.fixed.block(block),
            cycle * self.cycles.length,
            (cycle + 1) * self.cycles.length,
        )
        pieces = [self.fixed.tiles(down, across) for across in spans(stop, self.at_once, first)]
        tiles = np.concatenate(pieces, axis=3)
        transforms = fft.rfft(tiles)
        return {
            "spectrum": 2 * (transforms[0].conj() * transforms[1]).sum(axis=1),
            ("rows", *down): tiles.sum(axis=3),
            ("rows", first, stop): tiles.sum(axis=2),
        }


@reordered
def _add_row_sums(
    band: np.ndarray, weights: np.ndarray, first: int, of_down: np.ndarray, of_across: np.ndarray
) -> None:
    for index in range(len(band)):
        for row in range(band.shape[1]):
            values, totals = band[index, row], of_across[index, row + first :]
            total = 0.0
            for delta in range(len(weights)):
                total += values[delta] * weights[delta]
                totals[delta] += values[delta] * weights[delta]
            of_down[index, row] += total
