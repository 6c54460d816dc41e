"""A statistic from outside: the mean sign of x − y, whose pairs swap by fair coins."""

from dataclasses import dataclass

import numpy as np

from dpstats.extension import Cost, Rounding, Rows, Secret, Statistic, Work


class MeanSign(Statistic):
    permutations = "uniform"

    def compute(self, workspace, x, y, secrets):
        return np.abs(workspace.total(Signs(x, y, secrets.deal, self.n_permutations))["sums"][None]) / self.n

    def sensitivity(self, resources):
        return self.options.design.sensitivity(np.array([2.0]), self.n, self.m, Rounding(linear=2.0**-52))

    def cost(self, x, y, resources):
        return Cost(tasks=1, stages=1, task_bytes=8 * self.n * self.n_permutations)


@dataclass(frozen=True, repr=False)
class Signs(Work):
    label = "signs"
    x: Rows
    y: Rows
    secret: Secret
    permutations: int

    def __len__(self):
        return 1

    def run(self, index):
        n = self.x.count
        signs = np.sign(self.x.read(0, n)[:, 0] - self.y.read(0, n)[:, 0])
        swaps = self.secret.stream("swaps").choice([-1, 1], (self.permutations, n))
        return {"sums": np.append(signs.sum(), swaps @ signs)}
