"""MMD of random features under uniform permutations: each block of rows meets all the weight vectors."""

from dataclasses import dataclass

import numpy as np

from dpstats._execution.rows import Rows, Stacked, spans
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses.kernel.costs import feature_seconds, map_bytes
from dpstats._hypotheses.kernel.mmd.uniform import LabelledScheme
from dpstats._hypotheses.kernel.scheme import Kernels, Sizes
from dpstats._kernels.features import Layout
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._statistics.cost import GATHER, PRODUCT, Cost
from dpstats._statistics.uniform import BATCH, Labels, batches

_FEATURES_AT_ONCE = 512


class FeatureUniformMMD(LabelledScheme):
    def __init__(self, sizes: Sizes) -> None:
        super().__init__(sizes)
        self.tile = sizes.tile(sizes.n + sizes.m)
        fitting = sizes.resources.block_bytes // (16 * BATCH * batches(sizes.permutations))
        self.step = max(2, min(_FEATURES_AT_ONCE, fitting)) // 2  # The frequencies of one pass.

    def statistics(self, kernels: Kernels) -> np.ndarray:
        (kernel,), (layout,), pooled = kernels, self.sizes.layouts, Stacked(self.x, self.y)
        squares = np.zeros((len(kernel), len(self.labels) * BATCH))
        for bandwidth in range(len(kernel)):
            for part in spans(layout.total // 2, self.step):
                work = _Differences(
                    pooled, kernel, bandwidth, layout, part, self.secrets.features, self.labels, self.tile
                )
                differences = self.workspace.total(work)["differences"]
                squares[bandwidth] += np.vecdot(differences, differences)
        return np.sqrt(squares[:, : self.sizes.permutations + 1])

    def rounding(self, kernels: Kernels) -> Rounding:
        sizes = self.sizes
        additions = (
            self.tile + kernels[0].encoding.slots + (sizes.n + sizes.m) // self.tile + sizes.features[0]
        )
        return Rounding(linear=2.1 * (additions + 32) * ROUNDOFF)

    def cost(self, kernels: Kernels, row_bytes: int) -> Cost:
        sizes, (size,) = self.sizes, self.sizes.features
        rows, count = sizes.n + sizes.m, batches(sizes.permutations) * BATCH
        part = min(size, 2 * self.step)
        tasks = -(-rows // self.tile)
        seconds = feature_seconds(kernels[0], part, rows, tasks) + rows * count * (
            part * PRODUCT + 2 * GATHER
        )
        held = self.tile * (2 * sizes.record_bytes + 16 * part) + map_bytes(kernels[0], size)
        one = Cost(tasks, 1, seconds, rows * (row_bytes + count // 8), 0, 0, held, 24 * count * part)
        return one.times(sizes.bandwidths * -(-size // part))


@dataclass(frozen=True, repr=False)
class _Differences(Work):
    label = "features"
    resumable = True
    rows: Rows
    kernel: Kernel
    bandwidth: int
    layout: Layout
    frequencies: tuple[int, int]
    secret: Secret
    labels: Labels
    tile: int

    def __len__(self) -> int:
        return -(-self.rows.count // self.tile)

    def run(self, index: int) -> Sums:
        block = index * self.tile, min((index + 1) * self.tile, self.rows.count)
        features = self.layout.draw(self.kernel, self.bandwidth, self.secret, 0).part(*self.frequencies)
        values = features.of(self.kernel.read(self.rows, *block)) / features.norm
        sums = [self.labels.weights(*block, *some) @ values for some in spans(len(self.labels), 8)]
        return {"differences": np.vstack(sums)}
