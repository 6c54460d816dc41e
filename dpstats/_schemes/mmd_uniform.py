"""Exact MMD under uniform permutations: each Gram tile times all the weight vectors."""

from dataclasses import dataclass

import numpy as np

from dpstats._data.rows import Rows, Stacked, spans
from dpstats._execution.engine import Workspace
from dpstats._execution.work import Sums, Work
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.sensitivity import ROUNDOFF, Rounding
from dpstats._schemes.scheme import Design, Kernels, Scheme, Secrets, root, triangle, triangle_pair
from dpstats._schemes.uniform import Labels

_BATCHES_AT_ONCE = 8


class UniformMMD(Scheme):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.tile = min(design.tile(design.n + design.m, 8 * design.bandwidths + design.distance_bytes), 768)

    def stage(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> None:
        super().stage(workspace, x, y, secrets)
        self.labels = Labels.stage(workspace, x.count, y.count, self.design.permutations, secrets.deal)
        self.deal(paired=False)

    def statistics(self, kernels: Kernels) -> np.ndarray:
        squares = self.workspace.total(_Forms(Stacked(self.x, self.y), kernels[0], self.labels, self.tile))
        return root(squares["T²"][:, : self.design.permutations + 1])

    def rounding(self, kernels: Kernels) -> Rounding:
        tasks = triangle(-(-(self.design.n + self.design.m) // self.tile))
        additions = 2 * self.tile + 3 * kernels[0].encoding.slots + tasks + 32
        return Rounding(squared=4 * (kernels[0].entry_error + additions * ROUNDOFF))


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
        forms = []
        for some in spans(len(self.labels), _BATCHES_AT_ONCE):
            of_left, of_right = self.labels.weights(*down, *some), self.labels.weights(*across, *some)
            forms.append([np.einsum("ip,ip->p", tile @ of_right, of_left) for tile in tiles])
        return {"T²": np.hstack(forms) * (1 if down == across else 2)}
