"""HSIC of random features under cyclic shifts: the norm of their cross-covariance at every shift.

Σᵢ φ(xᵢ) ψ(yᵢ₊ₜ)ᵀ is a circular correlation, so each cycle adds one outer product at each frequency.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from dpstats._data.rows import Rows, spans
from dpstats._execution.engine import Workspace
from dpstats._execution.work import Sums, Work
from dpstats._kernels.features import FeatureMap
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._schemes.scheme import Design, Kernels, Scheme, Secrets
from dpstats._schemes.subgroups import Cycles

_CYCLES_AT_ONCE = 16


class FeatureShifts(Scheme):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.cycles = Cycles.of(design.n, design.permutations)
        # The accumulator has q × F_x × F_y numbers, so it is taken one block of frequencies at a time.
        most = max(1, math.isqrt(design.resources.block_bytes * 9 // (256 * max(self.cycles.length, 256))))
        self.steps = [-(-(size // 2) // -(-(size // 2) // most)) for size in design.features]
        self.tasks = max(1, min(self.cycles.count // _CYCLES_AT_ONCE, design.resources.slots))
        self.tasks = max(self.tasks, design.n // 2**21, min(design.resources.slots, design.n // 2**15))

    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        super().stage(workspace, x, y, secrets)
        self.deal(paired=True)

    def statistics(self, kernels: Kernels) -> np.ndarray:
        design, at_once = self.design, min(self.design.rows_at_once, 2**13)
        squares = np.zeros((len(kernels[0]), self.cycles.length))
        for bandwidth, total in enumerate(squares):
            for of_x in spans(design.features[0] // 2, self.steps[0]):
                for of_y in spans(design.features[1] // 2, self.steps[1]):
                    block = FeatureBlock(
                        kernels, bandwidth, design.features, (of_x, of_y), self.secrets.features
                    )
                    work = _CrossSpectra((self.x, self.y), block, self.cycles, self.tasks, at_once)
                    total += self._squared_norms(self.workspace.total(work))
        norms = math.sqrt(design.features[0] * design.features[1]) / 2
        return np.sqrt(squares[:, self.cycles.shifts(design.permutations, self.secrets.deal)]) / norms

    def _squared_norms(self, sums: Sums) -> np.ndarray:
        n, q = self.design.n, self.cycles.length
        constant = sums["fixed"] - np.outer(sums["x"], sums["y"]) / n
        total = np.zeros(q)
        for row, offsets in enumerate(constant):
            covariances = (fft.irfft(sums["spectra"][:, row], q, axis=0) + offsets) / n
            total += np.vecdot(covariances, covariances)
        return total

    def rounding(self, kernels: Kernels) -> Rounding:
        # Outer products of unit vectors have norm 1; their mean and the two factors of the centring err.
        cycles, design = self.cycles, self.design
        at_once, leftover = min(design.rows_at_once, 2**13), design.n - cycles.moving
        additions = cycles.length + cycles.count + at_once + leftover // at_once + 2 * self.tasks + 32
        return Rounding(
            linear=3.1 * (additions + cycles.fft_roundoffs + math.prod(design.features)) * ROUNDOFF
        )


@dataclass(frozen=True, repr=False)
class FeatureBlock:
    """Some frequencies of each side, as a recipe: for wide rows the frequencies themselves are large."""

    kernels: Kernels
    bandwidth: int
    sizes: tuple[int, ...]
    frequencies: tuple[tuple[int, int], tuple[int, int]]
    secret: Secret

    def draw(self, side: int) -> FeatureMap:
        whole = FeatureMap.draw(self.kernels[side], self.bandwidth, self.sizes[side], self.secret, side)
        return whole.part(*self.frequencies[side])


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
        maps, cycles = [self.block.draw(0), self.block.draw(1)], self.cycles
        totals = [np.zeros(features.size) for features in maps]
        spectra = np.zeros((cycles.length // 2 + 1, maps[0].size, maps[1].size), complex)
        for first, last in self._share(index, 0, cycles.count, _CYCLES_AT_ONCE):
            of_x, of_y = (self._spectra(side, maps[side], first, last, totals[side]) for side in (0, 1))
            np.conjugate(of_x, out=of_x)
            for low, high in spans(len(spectra), 8):
                spectra[low:high] += of_x[low:high].transpose(0, 2, 1) @ of_y[low:high]
        fixed = np.zeros(spectra.shape[1:])
        for start, stop in self._share(index, cycles.moving, cycles.n, self.at_once):
            of_x, of_y = (
                self._features(side, maps[side], self.sides[side].read(start, stop)) for side in (0, 1)
            )
            fixed += of_x.T @ of_y
            totals[0] += of_x.sum(axis=0)
            totals[1] += of_y.sum(axis=0)
        return {"spectra": spectra, "fixed": fixed, "x": totals[0], "y": totals[1]}

    def _share(self, index: int, start: int, stop: int, step: int) -> list[tuple[int, int]]:
        low, high = (start + (stop - start) * edge // self.tasks for edge in (index, index + 1))
        return list(spans(high, step, low))

    def _features(self, side: int, features: FeatureMap, records: np.ndarray) -> np.ndarray:
        return features.of(self.block.kernels[side].encoding.points(records))

    def _spectra(
        self, side: int, features: FeatureMap, first: int, last: int, total: np.ndarray
    ) -> np.ndarray:
        """Shape (frequencies, cycles, features). Adds the cycles' feature sums to `total`."""
        q, rows = self.cycles.length, self.sides[side]
        spectra = np.empty((q // 2 + 1, last - first, features.size), complex)
        for cycle in range(first, last):
            pieces = spans((cycle + 1) * q, self.at_once, cycle * q)
            values = np.concatenate([self._features(side, features, rows.read(*piece)) for piece in pieces])
            spectra[:, cycle - first] = fft.rfft(values, axis=0)
            total += values.sum(axis=0)
        return spectra
