"""The Hilbert-Schmidt independence criterion of paired rows."""

from dataclasses import replace

import numpy as np

from dpstats._data.deal import deal
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows
from dpstats._kernels.encoding import Encoding
from dpstats._statistics.cost import Cost
from dpstats._statistics.kernel.hsic_feature_shifts import FeatureShifts
from dpstats._statistics.kernel.hsic_feature_uniform import FeatureUniformHSIC
from dpstats._statistics.kernel.hsic_shifts import Shifts
from dpstats._statistics.kernel.hsic_uniform import UniformHSIC
from dpstats._statistics.kernel.scheme import Schemes
from dpstats._statistics.kernel.statistic import KernelStatistic
from dpstats._statistics.statistic import Secrets

_MOST_UNIFORM_ROWS = 3000
_MOST_WATCHED_UNIFORM_ROWS = 1000
_BATCH = 4096  # A watch's B + 1 is a multiple of this, so that it falls into equal runs of shifts.
_SCHEMES: Schemes = {
    ("exact", "subgroup"): Shifts,
    ("exact", "uniform"): UniformHSIC,
    ("features", "subgroup"): FeatureShifts,
    ("features", "uniform"): FeatureUniformHSIC,
}


class HSIC(KernelStatistic):
    schemes = _SCHEMES
    exact_rows = 50_000

    def default_features(self, encoding: Encoding) -> int:
        return min(128, 64 * encoding.columns)

    @property
    def permutations(self) -> str:
        if self.options.permutations != "auto":
            return self.options.permutations
        # n pairs have only n cyclic shifts, too few to resolve a level near 1/n.
        most = _MOST_WATCHED_UNIFORM_ROWS if self.options.watched else _MOST_UNIFORM_ROWS
        few_shifts = self.n < min(25 * self.count / float(self.options.level.alpha), most)
        return "uniform" if few_shifts else "subgroup"

    @property
    def n_permutations(self) -> int:
        count = super().n_permutations
        return -(-(count + 1) // _BATCH) * _BATCH - 1 if self.options.watched else count

    @property
    def pairings(self) -> int:
        """A watch's level can lie below 1/n, so it also shifts further, uniformly drawn pairings."""
        values, shifts = self.n_permutations + 1, max(self.n * 49 // 50, 1)
        if not self.options.watched or self.permutations == "uniform":
            return 1
        return next(count for count in range(-(-values // shifts), values + 1) if values % count == 0)

    @property
    def scheme_permutations(self) -> int:
        return (self.n_permutations + 1) // self.pairings - 1

    def compute(self, workspace: Workspace, x: Rows, y: Rows, secrets: Secrets) -> np.ndarray:
        found = [super().compute(workspace, x, y, secrets)]
        for number in range(1, self.pairings):
            own = replace(secrets, deal=secrets.deal.derived("pairing", number))
            with workspace.nested() as inner:
                found.append(super().compute(inner, x, deal(inner, y, own.order("y", y.count)), own))
        return np.hstack(found)

    def cost(self, x: Rows, y: Rows, resources: Resources) -> Cost:
        one = super().cost(x, y, resources)
        return replace(one.times(self.pairings), scratch_bytes=min(self.pairings, 3) * one.scratch_bytes)
