"""The maximum mean discrepancy of two samples."""

from dpstats._kernels.encoding import Encoding
from dpstats._statistics.kernel.mmd_bins import Bins
from dpstats._statistics.kernel.mmd_features import FeatureBins, FeatureUniformMMD
from dpstats._statistics.kernel.mmd_uniform import UniformMMD
from dpstats._statistics.kernel.scheme import Schemes
from dpstats._statistics.kernel.statistic import KernelStatistic

_SCHEMES: Schemes = {
    ("exact", "subgroup"): Bins,
    ("exact", "uniform"): UniformMMD,
    ("features", "subgroup"): FeatureBins,
    ("features", "uniform"): FeatureUniformMMD,
}


class MMD(KernelStatistic):
    schemes = _SCHEMES
    exact_rows = 200_000

    def default_features(self, encoding: Encoding) -> int:
        return 512
