"""Ways to compute all B + 1 statistics: one file for each test, method and family of permutations."""

from dpstats._schemes.hsic_feature_shifts import FeatureShifts
from dpstats._schemes.hsic_feature_uniform import FeatureUniformHSIC
from dpstats._schemes.hsic_shifts import Shifts
from dpstats._schemes.hsic_uniform import UniformHSIC
from dpstats._schemes.mmd_bins import Bins
from dpstats._schemes.mmd_features import FeatureBins, FeatureUniformMMD
from dpstats._schemes.mmd_uniform import UniformMMD
from dpstats._schemes.scheme import Scheme

SCHEMES: dict[tuple[str, str, str], type[Scheme]] = {
    ("mmd", "exact", "subgroup"): Bins,
    ("mmd", "exact", "uniform"): UniformMMD,
    ("mmd", "features", "subgroup"): FeatureBins,
    ("mmd", "features", "uniform"): FeatureUniformMMD,
    ("hsic", "exact", "subgroup"): Shifts,
    ("hsic", "exact", "uniform"): UniformHSIC,
    ("hsic", "features", "subgroup"): FeatureShifts,
    ("hsic", "features", "uniform"): FeatureUniformHSIC,
}
