"""The Hilbert-Schmidt independence criterion of paired rows."""

from dataclasses import replace
from functools import cache

import numpy as np

from dpstats._data.records.deal import deal
from dpstats._execution.engine import Resources, Workspace
from dpstats._execution.rows import Rows
from dpstats._hypotheses.kernel.hsic.feature_blocks import products
from dpstats._hypotheses.kernel.hsic.feature_flips import FeatureFlips, feature_parts
from dpstats._hypotheses.kernel.hsic.feature_tile import FeatureTile
from dpstats._hypotheses.kernel.hsic.feature_uniform import FeatureUniformHSIC
from dpstats._hypotheses.kernel.hsic.shifts import Shifts
from dpstats._hypotheses.kernel.hsic.uniform import UniformHSIC
from dpstats._hypotheses.kernel.methods import Candidates, Effort, counts_up_to, unit_effort, whole_cliques
from dpstats._hypotheses.kernel.scheme import Kernels, Scheme, Schemes, Sizes
from dpstats._hypotheses.kernel.statistic import TYPICAL, KernelStatistic
from dpstats._privacy.permuted_law import IndependenceLaw
from dpstats._privacy.sensitivity import HSIC_OBSERVED_SHARE
from dpstats._statistics.cost import Cost
from dpstats._statistics.flips import FlippedPairs
from dpstats._statistics.statistic import Secrets

_MOST_UNIFORM_ROWS = 3000
_MOST_WATCHED_UNIFORM_ROWS = 1000
_BATCH = 4096  # A watch's B + 1 is a multiple of this, so that it falls into equal runs of shifts.


def _flipped(sizes: Sizes) -> Scheme:
    return tile if (tile := FeatureTile(sizes)).suits else FeatureFlips(sizes)


_SCHEMES: Schemes = {
    ("exact", "subgroup"): Shifts,
    ("exact", "uniform"): UniformHSIC,
    ("features", "subgroup"): _flipped,
    ("features", "uniform"): FeatureUniformHSIC,
}
_MAPS = [(16, 2), (32, 2), (64, 2), (128, 2), *whole_cliques(4, 6, 8, 11, 14, 16, 22, 31)]
_FEWEST_FEATURES = 128  # A side. Real columns can have longer tails than the normal ones that are modelled.


@cache
def _candidates(fewest_products: int, most_products: int) -> Candidates:
    return Candidates(
        [
            (of_x, of_y)
            for of_x, of_y in Candidates.of([_MAPS, _MAPS], counts_up_to(400)).layouts
            if min(of_x.total, of_y.total) >= _FEWEST_FEATURES
            and fewest_products <= products((of_x, of_y)) <= most_products
        ]
    )


class HSIC(KernelStatistic):
    schemes = _SCHEMES

    def candidates(self) -> Candidates:
        return _candidates(0, 2**24)

    def default_candidates(self) -> Candidates:
        usual = Candidates.of_sizes([min(128, 64 * encoding.columns) for encoding in self.encodings])
        # Each product is then made for every permutation, or transformed back in every stratum.
        if self.permutations == "uniform" or self.options.given:
            return usual
        return Candidates([*usual.layouts, *_candidates(2**15, 2**18).layouts])

    def exact_effort(self, kernels: Kernels) -> Effort:
        shifts = 0.17 * self.n_permutations if self.permutations == "uniform" else 5.5
        return Effort(0, 0, self.tiled_rows**2 / 2 * (sum(map(unit_effort, kernels)) + shifts))

    def feature_effort(self, kernels: Kernels, candidates: Candidates) -> Effort:
        sizes, count = candidates.sizes, self.scheme_permutations + 1
        entries = candidates.copies * sizes.prod(axis=0)
        if self.permutations == "uniform":
            return Effort(0, self.records * entries * count * 0.035)
        strata = (self.records / self.tiled_rows) ** 2
        flips = FlippedPairs.of(max(round(self.records / strata), 1), count - 1)
        # Each part of one side is encoded, mapped and transformed again for every part of the other.
        parts = feature_parts(sizes, flips.order, TYPICAL.block_bytes)
        vectors = np.ceil(sizes / parts / 32) * 32
        each = [
            20 + 8 * kernel.encoding.columns + lanes * (0.4 + unit_effort(kernel) / 2)
            for kernel, lanes in zip(kernels, vectors, strict=True)
        ]
        entries = candidates.copies * sizes[0] * np.ceil(sizes[1] / 16) * 16
        products = entries * (0.04 + 0.4 * flips.block / flips.batch)
        passes = candidates.copies * parts.prod(axis=0)
        return Effort(strata * entries * flips.order * 4, self.records * (passes * sum(each) + products))

    @property
    def law(self) -> IndependenceLaw | None:
        return IndependenceLaw(self.n) if self.options.design.name == "independence" else None

    @property
    def observed_share(self) -> float:
        return HSIC_OBSERVED_SHARE

    @property
    def uniform_seconds(self) -> float:
        return self.n**2 * self.n_permutations * 0.2e-9

    @property
    def squared_move(self) -> float:
        return (1 + HSIC_OBSERVED_SHARE) ** 2 / self.n

    @property
    def permutations(self) -> str:
        if self.options.permutations != "auto":
            return self.options.permutations
        # n pairs have only n cyclic shifts, too few to resolve a level near 1/n.
        most = _MOST_WATCHED_UNIFORM_ROWS if self.options.policy.repeats else _MOST_UNIFORM_ROWS
        few_shifts = self.n < min(25 * self.count / float(self.options.level.alpha), most)
        return "uniform" if few_shifts or self.gains_by_uniform else "subgroup"

    @property
    def n_permutations(self) -> int:
        count = super().n_permutations
        return -(-(count + 1) // _BATCH) * _BATCH - 1 if self.options.policy.repeats else count

    @property
    def pairings(self) -> int:
        """A watch's level can lie below 1/n, so it also shifts further, uniformly drawn pairings."""
        values, shifts = self.n_permutations + 1, max(self.n * 49 // 50, 1)
        if not self.options.policy.repeats or self.permutations == "uniform":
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
