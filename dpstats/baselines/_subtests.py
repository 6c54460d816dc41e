"""Ordinary permutation tests on disjoint subsets of the dealt records: how many of them reject?

The count is exactly binomial under the null only if the subsets are independent, so each has its own
permutations. One record is in one subset, and so changes the count by at most 1, whatever the rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dpstats._backends.cpu.products import dense_products
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows, Stacked, Window, spans
from dpstats._execution.threads import ThreadEngine
from dpstats._execution.work import Sums, Work
from dpstats._hypotheses.kernel.scheme import Kernels
from dpstats._hypotheses.kernel.statistic import KernelStatistic
from dpstats._kernels.kernel import Kernel
from dpstats._privacy.guarantee import Level
from dpstats._privacy.policy import Unprotected
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import Sensitivity, vote_sensitivity
from dpstats._statistics.statistic import Secrets
from dpstats.baselines._setup import BaselineStatistic

_DENSE_RECORDS = 256  # Up to here a subset's Gram matrices are quicker whole than through a scheme.
_RECORDS_A_TASK = 2048
_AT_ONCE = 128
_TIE = 1e-12  # Squared statistics this close are equal but for rounding.


@dataclass(frozen=True, eq=False, repr=False)
class Rejections(BaselineStatistic):
    subsets: Callable[[int], int]  # For the size of the smaller sample.
    level: Level  # Of each sub-test.

    def compute(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> np.ndarray:
        subsets = self.subsets(min(self.n, self.m))
        options = replace(self.options, policy=Unprotected(), **vars(self.level))
        ordinary = replace(self.main, options=options)
        x, y = secrets.dealt(workspace, x, y, self.options.design.paired)
        return workspace.total(_Subtests(x, y, ordinary, subsets, secrets.deal))["rejections"].reshape(1, 1)

    def sensitivity(self, resources: Resources) -> Sensitivity:
        return vote_sensitivity()


@dataclass(frozen=True, repr=False)
class _Subtests(Work):
    label = "sub-tests"
    x: Rows
    y: Rows
    statistic: KernelStatistic
    subsets: int
    secret: Secret

    @property
    def _per_task(self) -> int:
        return max(1, _RECORDS_A_TASK * self.subsets // (self.x.count + self.y.count))

    def __len__(self) -> int:
        return -(-self.subsets // self._per_task)

    def run(self, index: int) -> Sums:
        (kernels,) = self.statistic.kernels()
        own = range(self.subsets)[index * self._per_task :][: self._per_task]
        return {"rejections": np.array(sum(self._rejects(subset, kernels) for subset in own))}

    def _rejects(self, subset: int, kernels: Kernels) -> bool:
        x, y = (
            Window(rows, subset * rows.count // self.subsets, (subset + 1) * rows.count // self.subsets)
            for rows in (self.x, self.y)
        )
        random, permutations = self.secret.stream("sub-test", subset), self.statistic.n_permutations
        ranks = self.statistic.options.level.ranks(permutations, 1)
        if x.count + y.count > _DENSE_RECORDS:
            squares = self._by_scheme(x, y, kernels, Secret(np.frombuffer(random.bytes(32), np.uint8)))
            return bool((squares >= squares[0] - _TIE).sum() <= ranks)
        count, squared = _dense_mmd(x, y, *kernels) if len(kernels) == 1 else _dense_hsic(x, y, kernels)
        identity, rank = np.arange(count)[None], 1
        observed = squared(identity)[0]
        for start, stop in spans(permutations, _AT_ONCE):
            orders = random.permuted(identity.repeat(stop - start, axis=0), axis=1)
            rank += int((squared(orders) >= observed - _TIE).sum())
            if rank > ranks:  # The remaining permutations cannot change the answer.
                return False
        return True

    def _by_scheme(self, x: Rows, y: Rows, kernels: Kernels, secret: Secret) -> np.ndarray:
        with ThreadEngine(1).workspace() as workspace:
            resources = replace(workspace.resources, memory=min(workspace.resources.memory, 2**28))
            scheme = replace(self.statistic, n=x.count, m=y.count).scheme(resources)
            scheme.stage(workspace, x, y, Secrets(secret, secret))
            return scheme.statistics(kernels)[0] ** 2


Squares = Callable[[np.ndarray], np.ndarray]  # The squared statistic for each row of permutations.


def _gram(kernel: Kernel, rows: Rows) -> np.ndarray:
    points = kernel.read(rows, 0, rows.count)
    return kernel.tile(points, points)[0]


def _dense_mmd(x: Rows, y: Rows, kernel: Kernel) -> tuple[int, Squares]:
    gram, observed = _gram(kernel, Stacked(x, y)), np.repeat([1 / x.count, -1 / y.count], [x.count, y.count])

    def squared(orders: np.ndarray) -> np.ndarray:
        weights = observed[orders]
        return np.vecdot(weights @ gram, weights)

    return len(gram), squared


def _dense_hsic(x: Rows, y: Rows, kernels: Kernels) -> tuple[int, Squares]:
    of_x, of_y = _gram(kernels[0], x), _gram(kernels[1], y)
    centred = (of_x - of_x.mean(axis=0) - of_x.mean(axis=1)[:, None] + of_x.mean()) / x.count**2
    return x.count, lambda orders: dense_products(centred, of_y, orders.astype(np.uint16))
