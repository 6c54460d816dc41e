"""HSIC of random features under uniform permutations: one matrix product for each of them."""

import math
from dataclasses import dataclass

import numpy as np

from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows, spans
from dpstats._execution.work import Sums, Work
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._schemes.hsic_feature_shifts import FeatureBlock
from dpstats._schemes.scheme import Kernels, Scheme, Secrets
from dpstats._schemes.uniform import batches, draw_batch, require_room


class FeatureUniformHSIC(Scheme):
    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        super().stage(workspace, x, y, secrets)
        require_room(workspace, 16 * x.count * sum(self.design.features))
        self.deal(paired=True)

    def statistics(self, kernels: Kernels) -> np.ndarray:
        design, count = self.design, batches(self.design.permutations)
        everything = (0, design.features[0] // 2), (0, design.features[1] // 2)
        norms = []
        for bandwidth in range(len(kernels[0])):
            block = FeatureBlock(kernels, bandwidth, design.features, everything, self.secrets.features)
            found = self.workspace.total(
                _Norms((self.x, self.y), block, self.secrets.deal, count, design.rows_at_once)
            )
            norms.append(np.concatenate([found[batch] for batch in range(count)]))
        return np.array(norms)[:, : design.permutations + 1]

    def rounding(self, kernels: Kernels) -> Rounding:
        return Rounding(linear=3.1 * (self.design.n + math.prod(self.design.features) + 32) * ROUNDOFF)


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
