"""What every scheme is given, and what it gives back."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dpstats._data.records.transpose import split_columns
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows
from dpstats._hypotheses.kernel.costs import encoding_seconds, pair_seconds
from dpstats._kernels.features import Layout
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.sensitivity import Rounding
from dpstats._statistics.cost import SCRATCH_BYTE, Cost, shuffle_cost
from dpstats._statistics.flips import FlippedBins
from dpstats._statistics.statistic import Secrets
from dpstats._statistics.subgroups import MOST_BINS, Binning

Kernels = tuple[Kernel, ...]  # One for MMD; for HSIC one a side, with grids of one length.


@dataclass(frozen=True)
class Sizes:
    """The public sizes of a job."""

    n: int  # Records in x.
    m: int
    permutations: int
    resources: Resources
    record_bytes: int  # Of a record once it is encoded; for HSIC, of both its sides.
    distance_bytes: int = 0  # For each pair of records in a tile, where wide rows need a distance matrix.
    bandwidths: int = 1
    fewest_bins: int = 128
    layouts: tuple[Layout, ...] = ()  # Of each side's random features.
    most_bins: int = MOST_BINS
    weight: float = 1.0  # Of a stratum's statistic in the whole.
    flips: bool = False  # Two samples' bins are flipped within blocks, and not shuffled.

    @property
    def features(self) -> tuple[int, ...]:
        return tuple(layout.total for layout in self.layouts)

    @property
    def binning(self) -> Binning:
        if self.flips:
            return FlippedBins.of_samples(self.n, self.m, self.fewest_bins)
        return Binning.of(self.n, self.m, self.fewest_bins, self.most_bins)

    @property
    def rows_at_once(self) -> int:
        """Encoded records that fit in one block."""
        return max(1, self.resources.block_bytes // self.record_bytes)

    def tile(self, rows: int, cell_bytes: int = 0) -> int:
        """The side of square tiles over `rows` records: within memory, and enough of them for every slot."""
        side = min(self.rows_at_once, self.resources.tile_rows)
        if cell_bytes:
            side = min(side, max(1, math.isqrt(self.resources.block_bytes // cell_bytes)))
        for_all_slots = -(-rows // math.ceil(math.sqrt(8 * self.resources.slots)))
        side = min(side, max(for_all_slots, 256))
        return -(-rows // -(-rows // side))

    def long_tile(self, rows: int, factor: float) -> int:
        """For an accelerator. The host holds only its points, so it can be far longer than the CPU's."""
        resources = replace(self.resources, tile_rows=max(1, int(self.resources.tile_rows * factor)))
        return replace(self, resources=resources).tile(rows)


class Scheme(ABC):
    def __init__(self, sizes: Sizes) -> None:
        self.sizes = sizes

    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        """Do once what all the kernels need. This base keeps the rows as they are stored."""
        self.workspace, self.x, self.y, self.secrets = workspace, x, y, secrets

    def deal(self, paired: bool) -> None:
        self.x, self.y = self.secrets.dealt(self.workspace, self.x, self.y, paired)

    @abstractmethod
    def statistics(self, kernels: Kernels) -> np.ndarray:
        """Shape (bandwidths, B + 1), observed first. Every call uses the same permutations."""

    def by_column(self, split: Sequence[bool], columns: int, slots: int) -> list[Self]:
        """Once staged: itself on each column alone, of x and of y where `split` says so."""
        sides = (
            split_columns(self.workspace, rows, columns, slots) if is_split else [rows] * columns
            for rows, is_split in zip((self.x, self.y), split, strict=True)
        )
        schemes = [copy.copy(self) for _ in range(columns)]
        for scheme, x, y in zip(schemes, *sides, strict=True):
            scheme.x, scheme.y = x, y
        return schemes

    def statistics_of_each(self, columns: Sequence[tuple[Self, Kernels]]) -> np.ndarray:
        """The statistics of the schemes of `by_column`, one below another."""
        return np.vstack([scheme.statistics(kernels) for scheme, kernels in columns])

    @abstractmethod
    def rounding(self, kernels: Kernels) -> Rounding:
        """Bounds on the error of `statistics`, from public values alone."""

    @abstractmethod
    def cost(self, kernels: Kernels, row_bytes: int) -> Cost:
        """Of one call of `statistics`, on stored records of that size."""

    def staging_cost(self, x: Rows, y: Rows, bytes_read: int) -> Cost:
        """Of `stage`, and of reading that much of what it staged. This base is for schemes that deal."""
        resources = self.sizes.resources
        return (
            Cost(core_seconds=bytes_read * SCRATCH_BYTE)
            + shuffle_cost(x, resources)
            + shuffle_cost(y, resources)
        )

    def _tile_cost(self, kernels: Kernels, rows: int, tile: int, row_bytes: int, cell_bytes: int) -> Cost:
        blocks = -(-rows // tile)
        return Cost(
            tasks=triangle(blocks),
            stages=1,
            core_seconds=rows**2 / 2 * sum(map(pair_seconds, kernels))
            + blocks * rows * encoding_seconds(kernels),
            bytes_read=blocks * rows * row_bytes,
            task_bytes=3 * tile * self.sizes.record_bytes
            + tile**2 * (cell_bytes + self.sizes.distance_bytes),
        )


class DealtPairs(Scheme):
    """It stages the pairs in their secret order."""

    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        super().stage(workspace, x, y, secrets)
        self.deal(paired=True)


SchemeOf = Callable[[Sizes], Scheme]
Schemes = Mapping[tuple[str, str], SchemeOf]  # By method and family of permutations.


def triangle(side: int) -> int:
    """The number of pairs i ≤ j below `side`."""
    return side * (side + 1) // 2


def triangle_pair(index: int) -> tuple[int, int]:
    """The pairs i ≤ j, numbered (0, 0), (0, 1), (1, 1), (0, 2), …"""
    j = (math.isqrt(8 * index + 1) - 1) // 2
    return index - triangle(j), j


def root(squares: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(squares, 0))
