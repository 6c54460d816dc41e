"""HSIC of random features under uniform permutations: one matrix product for each of them."""

import math
from dataclasses import dataclass

import numpy as np

from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows, spans
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses.kernel.costs import feature_seconds
from dpstats._hypotheses.kernel.hsic.feature_blocks import FeatureBlock, feature_blocks, products
from dpstats._hypotheses.kernel.scheme import Kernels, Scheme
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._statistics.cost import GATHER, PRODUCT, Cost
from dpstats._statistics.statistic import Secrets
from dpstats._statistics.uniform import BATCH, batches, draw_batch, require_memory


class FeatureUniformHSIC(Scheme):
    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        super().stage(workspace, x, y, secrets)
        require_memory(workspace, 16 * x.count * sum(one.size for one in self.sizes.layouts))
        self.deal(paired=True)

    def statistics(self, kernels: Kernels) -> np.ndarray:
        sizes, count = self.sizes, batches(self.sizes.permutations)
        steps = [one.size // 2 for one in sizes.layouts]
        squares = np.zeros((len(kernels[0]), count * BATCH))
        for bandwidth, total in enumerate(squares):
            for block in feature_blocks(kernels, bandwidth, sizes.layouts, steps, self.secrets.features):
                found = self.workspace.total(
                    _Norms((self.x, self.y), block, self.secrets.deal, count, sizes.rows_at_once)
                )
                total += np.concatenate([found[batch] for batch in range(count)]) ** 2
        return np.sqrt(squares[:, : sizes.permutations + 1] / products(sizes.layouts)) * 2

    def rounding(self, kernels: Kernels) -> Rounding:
        return Rounding(linear=3.1 * (self.sizes.n + products(self.sizes.layouts) + 32) * ROUNDOFF)

    def cost(self, kernels: Kernels, row_bytes: int) -> Cost:
        sizes, n, tasks = self.sizes, self.sizes.n, batches(self.sizes.permutations)
        parts = [one.size for one in sizes.layouts]
        seconds = sum(feature_seconds(k, size, n, 1) for k, size in zip(kernels, parts, strict=True))
        seconds += BATCH * n * (math.prod(parts) * PRODUCT + 2 * parts[1] * GATHER)
        held = 32 * n * sum(parts)
        one = Cost(tasks, 1, tasks * seconds, tasks * n * row_bytes, 0, 0, held, 8 * BATCH * tasks)
        return one.times(sizes.bandwidths * sizes.layouts[0].copies)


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
        return np.concatenate(pieces)
