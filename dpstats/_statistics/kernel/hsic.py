"""The Hilbert-Schmidt independence criterion of paired rows."""

from dpstats._kernels.encoding import Encoding
from dpstats._statistics.kernel.hsic_feature_shifts import FeatureShifts
from dpstats._statistics.kernel.hsic_feature_uniform import FeatureUniformHSIC
from dpstats._statistics.kernel.hsic_shifts import Shifts
from dpstats._statistics.kernel.hsic_uniform import UniformHSIC
from dpstats._statistics.kernel.scheme import Schemes
from dpstats._statistics.kernel.statistic import KernelStatistic

_MOST_UNIFORM_ROWS = 3000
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
        few_shifts = self.n < min(25 * self.count / float(self.options.level.alpha), _MOST_UNIFORM_ROWS)
        return "uniform" if few_shifts else "subgroup"
