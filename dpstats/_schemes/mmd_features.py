"""MMD of random features: the norm of a weighted sum of them, in one pass over the rows."""

from dataclasses import dataclass

import numpy as np

from dpstats._data.deal import Order
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows, Stacked, spans
from dpstats._execution.work import Sums, Work
from dpstats._kernels.features import FeatureMap
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._schemes.scheme import Design, Kernels, Scheme, Secrets
from dpstats._schemes.subgroups import Binning
from dpstats._schemes.uniform import BATCH, Labels

_ROWS_IN_ONE_SUM = 2**14
_FEATURES_AT_ONCE = 512


class FeatureBins(Scheme):
    """Rows are read as they are stored: the deal only has to say which bin each one falls in."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.binning = Binning.of(design.n, design.m, design.fewest_bins)
        share = max(-(-(design.n + design.m) // (4 * design.resources.slots)), 4096)
        self.step = min(design.rows_at_once, share, design.resources.tile_rows**2)

    def statistics(self, kernels: Kernels) -> np.ndarray:
        (kernel,), design = kernels, self.design
        sides = []
        for name, rows, first in (("x", self.x, 0), ("y", self.y, design.n)):
            step = self.step - self.step % rows.grain or self.step  # At least half of `self.step`.
            sides.append(_Side(rows, self.secrets.order(name, rows.count), first, step))
        work = _FeatureSums(
            sides[0], sides[1], kernel, self.binning, design.features[0], self.secrets.features
        )
        sums = self.workspace.total(work)["sums"]
        blocks = self.binning.weights(design.permutations, self.secrets.deal)
        return np.hstack([np.linalg.norm(weights @ sums, axis=2) for weights in blocks])

    def rounding(self, kernels: Kernels) -> Rounding:
        # No square is taken before the last step, so errors stay linear; the absolute weights add up to 2.
        design, slots = self.design, kernels[0].encoding.slots
        in_one = min(_ROWS_IN_ONE_SUM, self.binning.largest_group) * slots
        partial = self.step // _ROWS_IN_ONE_SUM + 2 * max(design.n, design.m) // self.step
        return Rounding(
            linear=2.1 * (in_one + partial + self.binning.groups + design.features[0] + 32) * ROUNDOFF
        )


@dataclass(frozen=True, repr=False)
class _Side:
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
    x: _Side
    y: _Side
    kernel: Kernel
    binning: Binning
    size: int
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
        sums = np.zeros((len(self.kernel), self.binning.groups, self.size))
        for bandwidth, total in enumerate(sums):
            features = FeatureMap.draw(self.kernel, bandwidth, self.size, self.secret, 0)
            for low, high in spans(len(records), _ROWS_IN_ONE_SUM):
                points = self.kernel.encoding.points(records.take(by_group[low:high], axis=0))
                reached = total[groups[low] : groups[high - 1] + 1]
                partial = np.zeros_like(reached)
                features.add(points, groups[low:high][points.owners] - groups[low], partial)
                reached += partial
            total /= features.norm
        return {"sums": sums}


class FeatureUniformMMD(Scheme):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.tile = design.tile(design.n + design.m)

    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        super().stage(workspace, x, y, secrets)
        self.labels = Labels.stage(workspace, x.count, y.count, self.design.permutations, secrets.deal)
        self.deal(paired=False)

    def statistics(self, kernels: Kernels) -> np.ndarray:
        (kernel,), size, pooled = kernels, self.design.features[0], Stacked(self.x, self.y)
        step = max(
            2, min(_FEATURES_AT_ONCE, self.design.resources.block_bytes // (16 * BATCH * len(self.labels)))
        )
        squares = np.zeros((len(kernel), len(self.labels) * BATCH))
        for bandwidth in range(len(kernel)):
            for part in spans(size // 2, step // 2):
                work = _Differences(
                    pooled, kernel, bandwidth, size, part, self.secrets.features, self.labels, self.tile
                )
                differences = self.workspace.total(work)["differences"]
                squares[bandwidth] += np.vecdot(differences, differences)
        return np.sqrt(squares[:, : self.design.permutations + 1])

    def rounding(self, kernels: Kernels) -> Rounding:
        design = self.design
        additions = (
            self.tile + kernels[0].encoding.slots + (design.n + design.m) // self.tile + design.features[0]
        )
        return Rounding(linear=2.1 * (additions + 32) * ROUNDOFF)


@dataclass(frozen=True, repr=False)
class _Differences(Work):
    label = "features"
    resumable = True
    rows: Rows
    kernel: Kernel
    bandwidth: int
    size: int
    frequencies: tuple[int, int]
    secret: Secret
    labels: Labels
    tile: int

    def __len__(self) -> int:
        return -(-self.rows.count // self.tile)

    def run(self, index: int) -> Sums:
        block = index * self.tile, min((index + 1) * self.tile, self.rows.count)
        features = FeatureMap.draw(self.kernel, self.bandwidth, self.size, self.secret, 0).part(
            *self.frequencies
        )
        values = features.of(self.kernel.read(self.rows, *block)) / features.norm
        sums = [self.labels.weights(*block, *some) @ values for some in spans(len(self.labels), 8)]
        return {"differences": np.vstack(sums)}
