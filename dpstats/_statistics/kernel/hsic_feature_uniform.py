"""HSIC of random features under uniform permutations: one matrix product for each of them."""

import math
from dataclasses import dataclass

import numpy as np

from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows, spans
from dpstats._execution.work import Sums, Work
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._statistics.cost import GATHER, PRODUCT, Cost
from dpstats._statistics.kernel.costs import feature_seconds
from dpstats._statistics.kernel.hsic_feature_shifts import FeatureBlock
from dpstats._statistics.kernel.scheme import Kernels, Scheme
from dpstats._statistics.statistic import Secrets
from dpstats._statistics.uniform import BATCH, batches, draw_batch, require_room


class FeatureUniformHSIC(Scheme):
    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        super().stage(workspace, x, y, secrets)
        require_room(workspace, 16 * x.count * sum(self.sizes.features))
        self.deal(paired=True)

    def statistics(self, kernels: Kernels) -> np.ndarray:
        sizes, count = self.sizes, batches(self.sizes.permutations)
        everything = (0, sizes.features[0] // 2), (0, sizes.features[1] // 2)
        norms = []
        for bandwidth in range(len(kernels[0])):
            block = FeatureBlock(kernels, bandwidth, sizes.features, everything, self.secrets.features)
            found = self.workspace.total(
                _Norms((self.x, self.y), block, self.secrets.deal, count, sizes.rows_at_once)
            )
            norms.append(np.concatenate([found[batch] for batch in range(count)]))
        return np.array(norms)[:, : sizes.permutations + 1]

    def rounding(self, kernels: Kernels) -> Rounding:
        return Rounding(linear=3.1 * (self.sizes.n + math.prod(self.sizes.features) + 32) * ROUNDOFF)

    def cost(self, kernels: Kernels, row_bytes: int) -> Cost:
        sizes, n, tasks = self.sizes, self.sizes.n, batches(self.sizes.permutations)
        seconds = sum(feature_seconds(k, size, n, 1) for k, size in zip(kernels, sizes.features, strict=True))
        seconds += BATCH * n * (math.prod(sizes.features) * PRODUCT + 2 * sizes.features[1] * GATHER)
        held = 32 * n * sum(sizes.features)
        one = Cost(tasks, 1, tasks * seconds, tasks * n * row_bytes, 0, 0, held, 8 * BATCH * tasks)
        return one.times(sizes.bandwidths)


@dataclass(frozen=True, repr=False)
class _Norms(Work):
    label = "permutations"
    resumable = True
    sides: tuple[Rows, Rows]
    block: FeatureBlock
    secret: Secret
    batches: int
    at_once: int

    def __len__(self) -> int:
        return self.batches

    def run(self, index: int) -> Sums:
        of_x, of_y = self._features(0), self._features(1)
        n, centring = len(of_x), np.outer(of_x.mean(axis=0), of_y.mean(axis=0))
        orders = draw_batch(n, index, self.secret)
        return {index: np.array([np.linalg.norm(of_x.T @ of_y[order] / n - centring) for order in orders])}

    def _features(self, side: int) -> np.ndarray:
        features, kernel, rows = self.block.draw(side), self.block.kernels[side], self.sides[side]
        pieces = [features.of(kernel.read(rows, *piece)) for piece in spans(rows.count, self.at_once)]
        return np.concatenate(pieces) / features.norm
