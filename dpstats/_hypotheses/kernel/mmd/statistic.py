"""The maximum mean discrepancy of two samples."""

from dataclasses import replace

from dpstats._execution.engine import Resources
from dpstats._hypotheses.kernel.methods import Candidates, Effort, counts_up_to, unit_effort, whole_cliques
from dpstats._hypotheses.kernel.mmd.bins import Bins
from dpstats._hypotheses.kernel.mmd.feature_uniform import FeatureUniformMMD
from dpstats._hypotheses.kernel.mmd.features import FeatureBins
from dpstats._hypotheses.kernel.mmd.uniform import UniformMMD
from dpstats._hypotheses.kernel.scheme import Kernels, Schemes, Sizes
from dpstats._hypotheses.kernel.statistic import KernelStatistic
from dpstats._privacy.permuted_law import TwoSampleLaw
from dpstats._statistics.subgroups import Binning

_SCHEMES: Schemes = {
    ("exact", "subgroup"): Bins,
    ("exact", "uniform"): UniformMMD,
    ("features", "subgroup"): FeatureBins,
    ("features", "uniform"): FeatureUniformMMD,
}
_FEWEST_FEATURES, _MOST_FEATURES = 512, 2**16
_MOST_SHUFFLES = 2**13
_ROWS_FOR_FLIPS = range(512, 2**21 + 1)  # Fewer make too few bins. With more, rounding would show in Δ.
_CANDIDATES = Candidates(
    [
        layouts
        for size, clique in whole_cliques(2, 4, 8, 12, 16, 24, 32, 48, 64)
        for layouts in Candidates.of([[(size, clique)]], counts_up_to(_MOST_FEATURES // size)).layouts
        if layouts[0].total >= _FEWEST_FEATURES
    ]
)


class MMD(KernelStatistic):
    schemes = _SCHEMES

    @property
    def law(self) -> TwoSampleLaw | None:
        return TwoSampleLaw(*sorted((self.n, self.m))) if self.options.design.name == "two_sample" else None

    @property
    def uniform_seconds(self) -> float:
        by_features = self.options.method != "exact" and self.records > 20_000
        return self.records * self.n_permutations * (8 + (36 if by_features else 0.005 * self.records)) * 1e-9

    def scheme_sizes(self, resources: Resources) -> Sizes:
        """A small α needs very many permutations. Shuffles cost in proportion, and flips hardly at all."""
        sizes = super().scheme_sizes(resources)
        many = sizes.permutations > _MOST_SHUFFLES * (8 if self.options.per_column else 1)
        plain = self.options.design.name == "two_sample" and self.permutations == "subgroup"
        return replace(sizes, flips=many and plain and min(self.n, self.m) in _ROWS_FOR_FLIPS)

    def candidates(self) -> Candidates:
        return _CANDIDATES

    def default_candidates(self) -> Candidates:
        return Candidates.of_sizes([_FEWEST_FEATURES])

    def exact_effort(self, kernels: Kernels) -> Effort:
        forms = 0.01 * self.n_permutations if self.permutations == "uniform" else 0
        return Effort(0, 0, self.tiled_rows**2 / 2 * (unit_effort(kernels[0]) + forms))

    def feature_effort(self, kernels: Kernels, candidates: Candidates) -> Effort:
        features = candidates.sizes[0] * candidates.copies
        each = self.options.rows_per_unit * unit_effort(kernels[0]) / 2
        if self.permutations == "uniform":
            return Effort(0, features * self.records * (each + 0.035 * self.n_permutations))
        bins = Binning.of(self.n, self.m, self.fewest_bins).groups
        return Effort(features * bins * (15 + bins / 60), features * self.records * each)
