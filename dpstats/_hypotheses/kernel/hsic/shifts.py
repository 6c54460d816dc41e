"""Exact HSIC under cyclic shifts.

Along a wrapped diagonal of a cycle-by-cycle tile, Σᵢ K[i, i+δ] L[i+t, i+δ+t] is a circular correlation in
t. So two FFTs a diagonal give every shift; their products add up, and one inverse transform ends it.
"""

from dataclasses import dataclass

import numpy as np
from numpy import fft

from dpstats._backends.backend import Accelerator, Points
from dpstats._backends.cpu.arrays import padded
from dpstats._backends.cpu.correlator import Correlator, add_row_sums
from dpstats._backends.cpu.loops import PANEL
from dpstats._backends.cpu.tiles import band, operands
from dpstats._execution.rows import Rows, spans
from dpstats._execution.work import Sums, Work, add_up
from dpstats._hypotheses.kernel.costs import encoding_seconds, pair_seconds
from dpstats._hypotheses.kernel.hsic.accelerated import Blocks, BlockSpectra
from dpstats._hypotheses.kernel.hsic.sums import FixedPairs, row_sums
from dpstats._hypotheses.kernel.scheme import DealtPairs, Kernels, Sizes, root, triangle, triangle_pair
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._statistics.cost import FFT, Cost
from dpstats._statistics.subgroups import Cycles


class Shifts(DealtPairs):
    def __init__(self, sizes: Sizes) -> None:
        super().__init__(sizes)
        self.cycles = cycles = Cycles.of(sizes.n, sizes.permutations)
        in_memory = max(1, sizes.resources.block_bytes // (32 * sizes.bandwidths * cycles.length))
        # A band of diagonals is narrow enough for the cache, unless matrix products need it wide.
        self.band = min(in_memory, sizes.resources.tile_rows, 512 if sizes.distance_bytes else 32)
        self.tile = min(in_memory, sizes.tile(sizes.n, 32 * sizes.bandwidths), 512)
        self.parts = min(
            -(-2 * sizes.resources.slots // max(triangle(cycles.count), 1)), -(-cycles.length // 256)
        )

    def statistics(self, kernels: Kernels) -> np.ndarray:
        cycles, n, bandwidths = self.cycles, self.sizes.n, len(kernels[0])
        sums = self.workspace.total(self._work(kernels))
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
        return root(squares[:, cycles.shifts(self.sizes.permutations, self.secrets.deal)])

    def _work(self, kernels: Kernels) -> Work:
        if isinstance(backend := kernels[0].backend, Accelerator):
            return BlockSpectra((self.x, self.y), kernels, Blocks.of(self.sizes, self.cycles), backend)
        fixed = FixedPairs((self.x, self.y), kernels, self.cycles.moving, self.tile)
        return _Spectra(fixed, self.cycles, self.parts, self.band, max(1, self.sizes.rows_at_once // 2))

    @property
    def _tasks(self) -> int:
        cycles = self.cycles
        leftover = -(-(self.sizes.n - cycles.moving) // self.tile)
        return triangle(cycles.count) * self.parts + cycles.count * leftover + triangle(leftover)

    def rounding(self, kernels: Kernels) -> Rounding:
        # T² is three means of products of values in [0, 1], one of them doubled: 4 in all.
        cycles, n = self.cycles, self.sizes.n
        if isinstance(backend := kernels[0].backend, Accelerator):
            in_tasks = Blocks.of(self.sizes, cycles).additions(backend)
        else:
            in_tasks = 2 * (2 * cycles.length + 2 * self.tile + self._tasks)
        roundoffs = in_tasks + (n - cycles.moving) + cycles.count + 128 + cycles.fft_roundoffs
        return Rounding(squared=4 * (sum(kernel.entry_error for kernel in kernels) + roundoffs * ROUNDOFF))

    def cost(self, kernels: Kernels, row_bytes: int) -> Cost:
        sizes, cycles = self.sizes, self.cycles
        if isinstance(kernels[0].backend, Accelerator):
            blocks = Blocks.of(sizes, cycles)
            tasks, read = blocks.tasks, blocks.tasks * 2 * blocks.rows
            held = blocks.rows * (6 * sizes.record_bytes + 1024 * sizes.bandwidths)
        else:
            tasks, read = self._tasks, self._tasks * 4 * max(cycles.length, self.tile)
            held = 3 * min(2 * cycles.length, sizes.rows_at_once) * sizes.record_bytes
            held += 32 * sizes.bandwidths * cycles.length * self.band
        pair = sum(map(pair_seconds, kernels)) + 2 * sizes.bandwidths * FFT
        return Cost(
            tasks=tasks,
            stages=1,
            core_seconds=sizes.n**2 / 2 * pair + read * encoding_seconds(kernels),
            bytes_read=read * row_bytes,
            task_bytes=held,
            driver_bytes=64 * sizes.bandwidths * sizes.n,
        )


class _CyclePair:
    """One side's kernel between two cycles, a band at a time. Narrow rows are read only once."""

    def __init__(self, kernel: Kernel, rows: Rows, down: int, across: int, length: int, at_once: int) -> None:
        self._kernel, self._rows, self._firsts, self._length = kernel, rows, (down, across), length
        self._step = min(at_once, 256) if kernel.wide else at_once
        self._whole = None
        if length <= at_once:
            self._whole = self._read(0, 0, length), self._read(1, 0, 2 * length)
        self._operands = (
            None if self._whole is None or kernel.wide else operands(kernel.profile, *self._whole)
        )
        self._band: np.ndarray | None = None

    def band(self, first: int, last: int) -> np.ndarray:
        """Valid until the next call."""
        if self._operands is not None:
            self._band = band(self._operands, first, last - first, self._band)
            return self._band
        pieces = []
        for start, stop in spans(self._length, self._step):
            points = self._points(0, start, stop), self._points(1, start + first, stop + last - 1)
            pieces.append(band(operands(self._kernel.profile, *points), 0, last - first))
        return np.concatenate(pieces, axis=2)

    def _points(self, cycle: int, start: int, stop: int) -> Points:
        return (
            self._read(cycle, start, stop)
            if self._whole is None
            else self._whole[cycle].take(slice(start, stop))
        )

    def _read(self, cycle: int, start: int, stop: int) -> Points:
        """With wrap-around."""
        first = self._firsts[cycle]
        pieces = [
            self._rows.read(first + max(start - lap, 0), first + min(stop - lap, self._length))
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
        pairs = [
            _CyclePair(kernel, rows, down * q, across * q, q, self.at_once)
            for kernel, rows in zip(kernels, self.fixed.sides, strict=True)
        ]
        correlator = Correlator(q, len(kernels[0]))
        of_down, of_across = np.zeros((2, len(kernels[0]), q)), np.zeros((2, len(kernels[0]), 2 * q + PANEL))
        bands = list(spans(count, min(self.band, self.at_once)))
        for first, last in bands[len(bands) * part // self.parts : len(bands) * (part + 1) // self.parts]:
            of_k, of_l = (pair.band(first, last) for pair in pairs)
            weights = padded(copies[first:last], PANEL)
            add_row_sums(of_k, weights / 2, first, of_down[0], of_across[0])
            add_row_sums(of_l, weights / 2, first, of_down[1], of_across[1])
            correlator.add(of_k, of_l, weights)
        return add_up(
            [
                {"spectrum": correlator.spectrum(), ("rows", down * q, down * q + q): of_down},
                {("rows", across * q, across * q + q): of_across[:, :, :q] + of_across[:, :, q : 2 * q]},
            ]
        )

    def _leftovers(self, cycle: int, block: int) -> Sums:
        down = self.fixed.block(block)
        first = cycle * self.cycles.length
        stop = (cycle + 1) * self.cycles.length
        pieces = [self.fixed.tiles(down, across) for across in spans(stop, self.at_once, first)]
        tiles = np.concatenate(pieces, axis=3)
        transforms = fft.rfft(tiles)
        return {
            "spectrum": 2 * (transforms[0].conj() * transforms[1]).sum(axis=1),
            ("rows", *down): tiles.sum(axis=3),
            ("rows", first, stop): tiles.sum(axis=2),
        }
