"""MMD of random features: the norm of a weighted sum of them, in one pass over the rows."""

from dataclasses import dataclass

import numpy as np

from dpstats._data.deal import Order
from dpstats._execution.rows import Rows, Stacked, spans
from dpstats._execution.work import Sums, Work
from dpstats._kernels.features import Layout
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._statistics.cost import DRAW, GATHER, INPUT_BYTE, PRODUCT, Cost
from dpstats._statistics.kernel.costs import feature_seconds, map_bytes
from dpstats._statistics.kernel.mmd_uniform import LabelledScheme
from dpstats._statistics.kernel.scheme import Kernels, Scheme, Sizes
from dpstats._statistics.subgroups import Binned, Binning
from dpstats._statistics.uniform import BATCH, Labels, batches

_ROWS_IN_ONE_SUM = 2**14
_FEATURES_AT_ONCE = 512


class FeatureBins(Scheme):
    """Rows are read as they are stored: the deal only has to say which bin each one falls in."""

    def __init__(self, sizes: Sizes) -> None:
        super().__init__(sizes)
        self.binning: Binned = Binning.of(sizes.n, sizes.m, sizes.fewest_bins, sizes.most_bins)
        share = max(-(-(sizes.n + sizes.m) // (4 * sizes.resources.slots)), 4096)
        self.step = min(sizes.rows_at_once, share, sizes.resources.tile_rows**2)

    def order(self, side: str, count: int) -> Order:
        return self.secrets.order(side, count)

    def feature_sums(self, kernel: Kernel) -> np.ndarray:
        """Shape (bandwidths, bins, features)."""
        sizes, sides = self.sizes, []
        for name, rows, first in (("x", self.x, 0), ("y", self.y, sizes.n)):
            step = self.step - self.step % rows.grain or self.step  # At least half of `self.step`.
            sides.append(_BinnedSample(rows, self.order(name, rows.count), first, step))
        work = _FeatureSums(sides[0], sides[1], kernel, self.binning, sizes.layouts[0], self.secrets.features)
        return self.workspace.total(work)["sums"]

    def statistics(self, kernels: Kernels) -> np.ndarray:
        sums = self.feature_sums(kernels[0])
        blocks = self.binning.weights(self.sizes.permutations, self.secrets.deal)
        return np.hstack([np.linalg.norm(weights @ sums, axis=2) for weights in blocks])

    def rounding(self, kernels: Kernels) -> Rounding:
        # No square is taken before the last step, so errors stay linear; the absolute weights add up to 2.
        sizes, slots = self.sizes, kernels[0].encoding.slots
        in_one = min(_ROWS_IN_ONE_SUM, self.binning.largest_group) * slots
        partial = self.step // _ROWS_IN_ONE_SUM + 2 * max(sizes.n, sizes.m) // self.step
        return Rounding(
            linear=2.1 * (in_one + partial + self.binning.groups + sizes.features[0] + 32) * ROUNDOFF
        )

    def cost(self, kernels: Kernels, row_bytes: int) -> Cost:
        sizes, (size,) = self.sizes, self.sizes.features
        rows, tasks = sizes.n + sizes.m, -(-sizes.n // self.step) - (-sizes.m // self.step)
        sums = 8 * sizes.bandwidths * self.binning.groups * size
        block = min(self.step, max(sizes.n, sizes.m))
        return Cost(
            tasks=tasks,
            stages=1,
            core_seconds=sizes.bandwidths * feature_seconds(kernels[0], size, rows, tasks) + 3 * rows * DRAW,
            bytes_read=rows * row_bytes,
            task_bytes=block * (2 * row_bytes + 40) + 3 * sums + map_bytes(kernels[0], size),
            driver_bytes=3 * sums,
        )

    def staging_cost(self, x: Rows, y: Rows, bytes_read: int) -> Cost:
        return Cost(core_seconds=bytes_read * INPUT_BYTE)


@dataclass(frozen=True, repr=False)
class _BinnedSample:
    rows: Rows
    order: Order
    first: int  # Its first position in the pooled sample.
    step: int

    @property
    def blocks(self) -> int:
        return -(-self.rows.count // self.step)


@dataclass(frozen=True, repr=False)
class _FeatureSums(Work):
    label = "features"
    resumable = True
    x: _BinnedSample
    y: _BinnedSample
    kernel: Kernel
    binning: Binned
    layout: Layout
    secret: Secret

    def __len__(self) -> int:
        return self.x.blocks + self.y.blocks

    def run(self, index: int) -> Sums:
        side, block = (self.x, index) if index < self.x.blocks else (self.y, index - self.x.blocks)
        start, stop = block * side.step, min((block + 1) * side.step, side.rows.count)
        groups = self.binning.group(side.first + side.order.positions(start, stop))
        # Sorted a stretch at a time: long enough for runs of one group, and short enough to stay in cache.
        stretches = spans(len(groups), _ROWS_IN_ONE_SUM * -(-self.binning.groups // 512))
        by_group = np.hstack(
            [low + groups[low:high].astype(np.uint16).argsort(kind="stable") for low, high in stretches]
        )
        records, groups = np.ascontiguousarray(side.rows.read(start, stop)), groups[by_group]
        sums = np.zeros((len(self.kernel), self.binning.groups, self.layout.total))
        for bandwidth, total in enumerate(sums):
            features = self.layout.draw(self.kernel, bandwidth, self.secret, 0)
            for low, high in spans(len(records), _ROWS_IN_ONE_SUM):
                points = self.kernel.encoding.points(records.take(by_group[low:high], axis=0))
                reached = total[groups[low] : groups[high - 1] + 1]
                partial = np.zeros_like(reached)
                features.add(points, groups[low:high][points.owners] - groups[low], partial)
                reached += partial
            total /= features.norm
        return {"sums": sums}


class FeatureUniformMMD(LabelledScheme):
    def __init__(self, sizes: Sizes) -> None:
        super().__init__(sizes)
        self.tile = sizes.tile(sizes.n + sizes.m)

    def statistics(self, kernels: Kernels) -> np.ndarray:
        (kernel,), (layout,), pooled = kernels, self.sizes.layouts, Stacked(self.x, self.y)
        step = max(
            2, min(_FEATURES_AT_ONCE, self.sizes.resources.block_bytes // (16 * BATCH * len(self.labels)))
        )
        squares = np.zeros((len(kernel), len(self.labels) * BATCH))
        for bandwidth in range(len(kernel)):
            for part in spans(layout.total // 2, step // 2):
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
        part = min(size, max(2, min(512, sizes.resources.block_bytes // (16 * count))) // 2 * 2)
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
