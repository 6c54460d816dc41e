"""Exact MMD under permutations of whole bins: tiles reduce to a bins-by-bins matrix of kernel sums."""

from dataclasses import dataclass, replace

import numpy as np

from dpstats._backends.backend import Accelerator
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows, Stacked
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses.kernel.scheme import Kernels, Scheme, Sizes, root, triangle, triangle_pair
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._statistics.cost import Cost
from dpstats._statistics.statistic import Secrets
from dpstats._statistics.subgroups import Binned

_LONGER = 32  # An accelerator's tile then has 17 billion pairs, so copies and launches count for little.


class Bins(Scheme):
    def __init__(self, sizes: Sizes) -> None:
        super().__init__(sizes)
        self.binning: Binned = sizes.binning

    def _tile_for(self, kernel: Kernel) -> int:
        sizes, rows = self.sizes, self.sizes.n + self.sizes.m
        if isinstance(kernel.backend, Accelerator):
            return sizes.long_tile(rows, _LONGER / kernel.encoding.slots)
        return sizes.tile(rows, sizes.distance_bytes)

    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        super().stage(workspace, x, y, secrets)
        self.deal(paired=False)

    def bin_sums(self, kernel: Kernel) -> np.ndarray:
        """For each bandwidth, a matrix whose quadratic forms are those of the sums between bins."""
        sums = np.zeros((len(kernel), self.binning.groups, self.binning.groups))
        work = _TileSums(Stacked(self.x, self.y), kernel, self.binning, self._tile_for(kernel))
        for (top, bottom, left, right), patch in self.workspace.total(work).items():
            sums[:, top:bottom, left:right] += patch
        return sums

    def statistics(self, kernels: Kernels) -> np.ndarray:
        return root(self.binning.forms(self.bin_sums(kernels[0]), self.sizes.permutations, self.secrets.deal))

    def rounding(self, kernels: Kernels) -> Rounding:
        # The absolute weights of wᵀKw add up to 4. The rest is the longest chain of additions.
        (kernel,), largest = kernels, self.binning.largest_group
        tile = self._tile_for(kernel)
        in_tile = kernel.backend.group_additions(min(tile, largest) * kernel.encoding.slots)
        additions = in_tile + (largest // tile + 2) ** 2 + 32
        return Rounding(4 * kernel.entry_error + (4 * additions + self.binning.form_roundoffs) * ROUNDOFF)

    def cost(self, kernels: Kernels, row_bytes: int) -> Cost:
        sizes, tile = self.sizes, self._tile_for(kernels[0])
        tiles = self._tile_cost(kernels, sizes.n + sizes.m, tile, row_bytes, 0)
        if isinstance(kernels[0].backend, Accelerator):  # Transposed copies of the points, and no distances.
            tiles = replace(tiles, task_bytes=6 * tile * sizes.record_bytes)
        return tiles + self.binning.form_cost(sizes.permutations, sizes.bandwidths)


@dataclass(frozen=True, repr=False)
class _TileSums(Work):
    label = "tiles"
    resumable = True
    rows: Rows
    kernel: Kernel
    binning: Binned
    tile: int

    def __len__(self) -> int:
        return triangle(-(-self.rows.count // self.tile))

    def run(self, index: int) -> Sums:
        i, j = (block * self.tile for block in triangle_pair(index))
        left = self.kernel.read(self.rows, i, min(i + self.tile, self.rows.count))
        right = left if i == j else self.kernel.read(self.rows, j, min(j + self.tile, self.rows.count))
        down, across = self.binning.group(i + left.owners), self.binning.group(j + right.owners)
        sums = self.kernel.group_sums(left, right, down - down[0], across - across[0])
        key = int(down[0]), int(down[-1]) + 1, int(across[0]), int(across[-1]) + 1
        # A quadratic form cannot tell a tile and its mirror image from twice the tile.
        return {key: sums if i == j else 2 * sums}
