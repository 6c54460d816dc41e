"""Exact MMD under uniform permutations: each Gram tile meets all the weight vectors."""

from dataclasses import dataclass

import numpy as np

from dpstats._backends.cpu.forms import add_forms, form_tables
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows, Stacked, spans
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses.kernel.scheme import Kernels, Scheme, Sizes, root, triangle, triangle_pair
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._statistics.cost import GATHER, TABLED, Cost
from dpstats._statistics.statistic import Secrets
from dpstats._statistics.uniform import BATCH, WORD, Labels, batches

_BATCHES_AT_ONCE = 64


class LabelledScheme(Scheme):
    """Uniform permutations of two samples, staged as one label a record for each permutation."""

    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        super().stage(workspace, x, y, secrets)
        self.labels = Labels.stage(workspace, x.count, y.count, self.sizes.permutations, secrets.deal)
        self.deal(paired=False)

    def staging_cost(self, x: Rows, y: Rows, bytes_read: int) -> Cost:
        return super().staging_cost(x, y, bytes_read) + Labels.cost(
            x.count + y.count, self.sizes.permutations
        )


class UniformMMD(LabelledScheme):
    def __init__(self, sizes: Sizes) -> None:
        super().__init__(sizes)
        self.tile = min(sizes.tile(sizes.n + sizes.m, 8 * sizes.bandwidths + sizes.distance_bytes), 768)
        self.tile -= self.tile % WORD if self.tile > WORD else 0

    def statistics(self, kernels: Kernels) -> np.ndarray:
        squares = self.workspace.total(_Forms(Stacked(self.x, self.y), kernels[0], self.labels, self.tile))
        return root(squares["T²"][:, : self.sizes.permutations + 1])

    def rounding(self, kernels: Kernels) -> Rounding:
        tasks = triangle(-(-(self.sizes.n + self.sizes.m) // self.tile))
        additions = (self.tile + 2 * WORD) ** 2 // (8 * WORD) + 3 * kernels[0].encoding.slots + tasks + 32
        return Rounding(squared=4 * (kernels[0].entry_error + additions * ROUNDOFF))

    def cost(self, kernels: Kernels, row_bytes: int) -> Cost:
        sizes, count = self.sizes, batches(self.sizes.permutations) * BATCH
        rows = sizes.n + sizes.m
        forms = rows**2 / 2 * count * (sizes.bandwidths * TABLED + 6 * GATHER / self.tile)
        tiles = self._tile_cost(kernels, rows, self.tile, row_bytes + count // 8, 8 * sizes.bandwidths)
        return tiles + Cost(core_seconds=forms, driver_bytes=8 * sizes.bandwidths * count)


@dataclass(frozen=True, repr=False)
class _Forms(Work):
    label = "tiles"
    resumable = True
    rows: Rows
    kernel: Kernel
    labels: Labels
    tile: int

    def __len__(self) -> int:
        return triangle(-(-self.rows.count // self.tile))

    def run(self, index: int) -> Sums:
        down, across = (
            (b * self.tile, min((b + 1) * self.tile, self.rows.count)) for b in triangle_pair(index)
        )
        left = self.kernel.read(self.rows, *down)
        tiles = self.kernel.tile(left, left if down == across else self.kernel.read(self.rows, *across))
        # Zeros bring the tile into line with the words of the labels.
        edges = [(start % WORD, -stop % WORD) for start, stop in (down, across)]
        tiles = np.pad(tiles, [(0, 0), *edges]) if np.any(edges) else np.ascontiguousarray(tiles)
        tables = form_tables(self.labels.n, self.labels.m)
        forms = np.zeros((len(tiles), len(self.labels) * BATCH))
        for some in spans(len(self.labels), _BATCHES_AT_ONCE):
            words = self.labels.words(*down, *some), self.labels.words(*across, *some)
            for tile, out in zip(tiles, forms, strict=True):
                add_forms(tile, *words, tables, down == across, out[some[0] * BATCH : some[1] * BATCH])
        return {"T²": forms}
