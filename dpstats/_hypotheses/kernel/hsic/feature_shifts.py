"""HSIC of random features under cyclic shifts: the norm of their cross-covariance at every shift.

Σᵢ φ(xᵢ) ψ(yᵢ₊ₜ)ᵀ is a circular correlation, so each cycle adds one outer product at each frequency.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy import fft

from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows, spans
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses.kernel.costs import feature_seconds, map_bytes
from dpstats._hypotheses.kernel.hsic.feature_blocks import FeatureBlock, feature_blocks, products
from dpstats._hypotheses.kernel.scheme import Kernels, Scheme, Sizes
from dpstats._kernels.encoding import Encoding
from dpstats._kernels.features import FeatureMap
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._statistics.cost import FFT, PRODUCT, Cost
from dpstats._statistics.statistic import Secrets
from dpstats._statistics.subgroups import Cycles

_CYCLES_AT_ONCE = 16
_LONGEST_TASK = 2**23  # Rows, about half a minute. Each result is a whole block, so tasks are few.


class FeatureShifts(Scheme):
    def __init__(self, sizes: Sizes) -> None:
        super().__init__(sizes)
        self.cycles = Cycles.of(sizes.n, sizes.permutations)
        # The accumulator has q × F_x × F_y numbers, so it is taken one block of frequencies at a time.
        most = max(1, math.isqrt(sizes.resources.block_bytes * 9 // (256 * max(self.cycles.length, 256))))
        self.steps = [-(-(one.size // 2) // -(-(one.size // 2) // most)) for one in sizes.layouts]
        slots = sizes.resources.slots
        worthwhile = max(1, self.cycles.count // _CYCLES_AT_ONCE, sizes.n // 14_000)
        self.tasks = min(slots, worthwhile) * -(-sizes.n // (slots * _LONGEST_TASK))

    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        super().stage(workspace, x, y, secrets)
        self.deal(paired=True)

    def statistics(self, kernels: Kernels) -> np.ndarray:
        sizes, at_once = self.sizes, min(self.sizes.rows_at_once, 2**13)
        squares = np.zeros((len(kernels[0]), self.cycles.length))
        for bandwidth, total in enumerate(squares):
            for block in feature_blocks(kernels, bandwidth, sizes.layouts, self.steps, self.secrets.features):
                work = _CrossSpectra((self.x, self.y), block, self.cycles, self.tasks, at_once)
                total += self._squared_norms(self.workspace.total(work))
        norms = math.sqrt(products(sizes.layouts)) / 2
        return np.sqrt(squares[:, self.cycles.shifts(sizes.permutations, self.secrets.deal)]) / norms

    def _squared_norms(self, sums: Sums) -> np.ndarray:
        n, q = self.sizes.n, self.cycles.length
        constant = sums["fixed"] - np.outer(sums["x"], sums["y"]) / n
        total = np.zeros(q)
        for row, offsets in enumerate(constant):
            covariances = (fft.irfft(sums["spectra"][:, row], q, axis=0) + offsets) / n
            total += np.vecdot(covariances, covariances)
        return total

    def rounding(self, kernels: Kernels) -> Rounding:
        # Outer products of unit vectors have norm 1; their mean and the two factors of the centring err.
        cycles, sizes = self.cycles, self.sizes
        at_once, leftover = min(sizes.rows_at_once, 2**13), sizes.n - cycles.moving
        additions = cycles.length + cycles.count + at_once + leftover // at_once + 2 * self.tasks + 32
        return Rounding(linear=3.1 * (additions + cycles.fft_roundoffs + products(sizes.layouts)) * ROUNDOFF)

    def cost(self, kernels: Kernels, row_bytes: int) -> Cost:
        sizes, n, length = self.sizes, self.sizes.n, self.cycles.length
        parts = [2 * step for step in self.steps]
        blocks = math.prod(-(-one.size // size) for one, size in zip(sizes.layouts, parts, strict=True))
        seconds = sum(feature_seconds(k, size, n, self.tasks) for k, size in zip(kernels, parts, strict=True))
        seconds += n * (2 * sum(parts) * FFT + 4 * math.prod(parts) * PRODUCT)
        seconds += 3 * length * math.prod(parts) * FFT  # The inverse transforms, and the norms.
        spectra = 8 * length * math.prod(parts)
        held = 2 * spectra + 8 * length * min(16, self.cycles.count) * sum(parts)
        held += sum(map(map_bytes, kernels, sizes.features))
        if self.tasks >= 4:  # A worker adds up four results at a time.
            held = max(held, 6 * spectra)
        one = Cost(self.tasks, 1, seconds, n * row_bytes, 0, 0, held, 3 * spectra)
        return one.times(sizes.bandwidths * sizes.layouts[0].copies * blocks)


@dataclass(frozen=True, repr=False)
class _CrossSpectra(Work):
    label = "features"
    resumable = True
    sides: tuple[Rows, Rows]
    block: FeatureBlock
    cycles: Cycles
    tasks: int
    at_once: int

    def __len__(self) -> int:
        return self.tasks

    def run(self, index: int) -> Sums:
        cycles = self.cycles
        x, y = (
            _CycleFeatures(self.sides[side], self.block.kernels[side].encoding, self.block.draw(side), cycles)
            for side in (0, 1)
        )
        spectra = np.zeros((cycles.length // 2 + 1, len(x.total), len(y.total)), complex)
        product = np.empty_like(spectra[:8])
        for first, last in self._share(index, 0, cycles.count, _CYCLES_AT_ONCE):
            of_x, of_y = (side.spectra(first, last, self.at_once) for side in (x, y))
            np.conjugate(of_x, out=of_x)
            for low, high in spans(len(spectra), len(product)):
                spectra[low:high] += np.matmul(of_x[low:high].mT, of_y[low:high], out=product[: high - low])
        fixed = np.zeros(spectra.shape[1:])
        for piece in self._share(index, cycles.moving, cycles.n, self.at_once):
            fixed += x.leftovers(*piece).T @ y.leftovers(*piece)
        return {"spectra": spectra, "fixed": fixed, "x": x.total, "y": y.total}

    def _share(self, index: int, start: int, stop: int, step: int) -> list[tuple[int, int]]:
        low, high = (start + (stop - start) * edge // self.tasks for edge in (index, index + 1))
        return list(spans(high, step, low))


class _CycleFeatures:
    """One side's features, and the `total` of those given out so far.

    The arrays are reused. Dask's workers hand freed memory straight back, and fresh pages would take longer
    than the arithmetic.
    """

    def __init__(self, rows: Rows, encoding: Encoding, features: FeatureMap, cycles: Cycles) -> None:
        self._rows, self._encoding, self._features = rows, encoding, features
        self._values = np.empty((cycles.length, features.size))
        at_once = min(cycles.count, _CYCLES_AT_ONCE)
        self._spectra = np.empty((at_once, cycles.length // 2 + 1, features.size), complex)
        self.total = np.zeros(features.size)

    def spectra(self, first: int, last: int, at_once: int) -> np.ndarray:
        """Of these cycles, as (frequencies, cycles, features). Valid until the next call."""
        values, length = self._values, len(self._values)
        for cycle in range(first, last):
            values.fill(0)
            for low, high in spans(length, at_once):
                points = self._encoding.points(self._rows.read(cycle * length + low, cycle * length + high))
                self._features.add(points, points.owners, values[low:high])
            fft.rfft(values, axis=0, out=self._spectra[cycle - first])
            self.total += values.sum(axis=0)
        return self._spectra[: last - first].swapaxes(0, 1)

    def leftovers(self, start: int, stop: int) -> np.ndarray:
        values = self._features.of(self._encoding.points(self._rows.read(start, stop)))
        self.total += values.sum(axis=0)
        return values
