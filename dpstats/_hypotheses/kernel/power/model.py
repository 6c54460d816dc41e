"""The power of a planned test: its own sensitivity, noise and permutations, on standard normal columns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from dpstats._hypotheses.kernel.hsic.statistic import HSIC
from dpstats._hypotheses.kernel.mmd.statistic import MMD
from dpstats._hypotheses.kernel.scheme import Kernels, Scheme
from dpstats._hypotheses.kernel.statistic import TYPICAL, KernelStatistic
from dpstats._kernels.encoding import Encoding
from dpstats._kernels.moments import NormalKernels, Spectrum, normal_kernels
from dpstats._power.decision import DecisionLaw, Noise, handicaps, observed, observed_mean
from dpstats._power.law import Law
from dpstats._privacy import privatizer
from dpstats._privacy.scales import Scaling
from dpstats._privacy.split import RoundSplit, Split, each_of
from dpstats._statistics.flips import FlippedPairs
from dpstats._statistics.options import PermutationOptions
from dpstats._statistics.statistic import Statistic
from dpstats._statistics.subgroups import Cycles

_SMALL_SHIFT = 0.05


@dataclass(frozen=True)
class PowerModel(ABC):
    statistic: ClassVar[type[KernelStatistic]]
    options: PermutationOptions
    n: int
    m: int
    columns: tuple[int, ...]  # For each side.
    shifted_columns: int
    unscaled: tuple[int, ...] = ()  # For each side: how many columns have their scales estimated.
    scales: tuple[float, ...] = (1.0, 1.0)  # Each side's divisor, in standard deviations.
    encodings: tuple[Encoding, ...] = ()  # A real test's, whose bounds can lower the sensitivity.

    @classmethod
    def of(cls, statistic: Statistic) -> Self:
        """For a real test, with the effect in every column and each column's scale as its deviation."""
        columns, unknown = tuple(map(len, statistic.names)), tuple(map(len, statistic.unknown_scales))
        encodings = statistic.with_scales(1.0).encodings
        return cls(
            statistic.options, statistic.n, statistic.m, columns, min(columns), unknown, encodings=encodings
        )

    def power(self, shift: float) -> float:
        statistic, level = self._statistic, self.options.level
        if self.options.per_column:
            still = self.columns[statistic.column_side] - self.shifted_columns
            groups = [(self._law(shift, 1), self.shifted_columns), (self._law(0.0, 1), still)]
        else:
            groups = [(self._law(shift, self.shifted_columns), 1)]
        chance = self._decision.chance(groups)
        if level.randomized:
            ranks = level.ranks(statistic.n_permutations, statistic.count)
            attained = Fraction(statistic.count * ranks, statistic.n_permutations + 1)
            chance += (1 - chance) * float((level.alpha - attained) / (1 - attained))
        if self.options.min_effect is not None:
            chance = min(chance, self._beyond_tolerance(groups[0][0]))
        return min(max(chance, 0.0), 1.0)

    @property
    def scales_are_reliable(self) -> bool:
        """Whether private scales will be near the truth, as `power` takes them to be."""
        return self._statistic.scaling.is_reliable

    @cached_property
    def _split(self) -> Split | RoundSplit:
        return self._statistic.split

    @cached_property
    def _statistic(self) -> KernelStatistic:
        encodings = self.encodings or tuple(map(_unit_encoding, self.columns))
        names = tuple([""] * count for count in self.columns)
        options, pairs = self.options, sum(self.options.design.sizes(*self._records)) // 2
        scaled = Scaling.of(self.unscaled, pairs, options.guarantee, options.scale_share)
        return self.statistic(options, encodings, names, *self._records, scaled=scaled)

    @property
    def _records(self) -> tuple[int, int]:
        return self.n, self.m

    @cached_property
    def _scheme(self) -> Scheme:
        return self._statistic.scheme(TYPICAL)  # Resources only touch the allowance for rounding.

    @cached_property
    def _kernels(self) -> Kernels:
        """Those of one group of statistics: all the columns, or any one of them."""
        return self._statistic.column_kernels(0) if self.options.per_column else self._statistic.kernels()[0]

    @cached_property
    def _sides(self) -> list[NormalKernels]:
        return [
            normal_kernels(k.family, tuple(scale * h for h in k.bandwidths), k.encoding.columns)
            for k, scale in zip(self._kernels, self.scales, strict=False)
        ]

    @abstractmethod
    def _law(self, shift: float, moved: int) -> Law:
        """Of one group of statistics, when `moved` of its columns shift."""

    @abstractmethod
    def _kept(self) -> tuple[float, float]:
        """The mean and variance of the share of the signal that a permutation keeps."""

    def _distinct_permutations(self) -> int:
        return self._statistic.n_permutations

    def _side_law(
        self, index: int, spectrum: Spectrum, shift: float, moved: int
    ) -> tuple[Spectrum, np.ndarray]:
        """One side's spectrum under the method, and its alignment with a signal of that shift."""
        signal, covariance = self._sides[index].shifted(shift, moved)
        alignment = covariance / np.maximum(np.sqrt(np.outer(signal, signal)), 1e-100)
        if features := self._statistic.n_features:
            alignment += np.diag(spectrum.first / features[index])
            spectrum = spectrum.with_features(features[index])
        return spectrum, alignment

    @cached_property
    def _decision(self) -> DecisionLaw:
        guarantee = self._split.decision
        noise = Noise(privatizer.decision_noise_scale(1.0, guarantee), guarantee.renyi_order is not None)
        if self.options.pvalue:
            noise = Noise(
                privatizer.pvalue_noise_scale(
                    1.0, each_of(guarantee.pure, len(self._statistic.columns) or 1)
                ),
                False,
            )
        count = self._distinct_permutations()
        ranks = self.options.level.ranks(count, self._statistic.count)
        sensitivity = self._statistic.for_decision(
            self._statistic.sensitivity_of(self._scheme, self._kernels)
        )
        lowered = 2 * handicaps(self._split) + float(self.options.tolerance) / sensitivity.decision.max()
        return DecisionLaw(sensitivity, noise, count, ranks, self._kept(), lowered)

    def _beyond_tolerance(self, law: Law) -> float:
        """The chance that the effect's interval lies above `min_effect`."""
        options, sensitivity, budget = self.options, self._decision.sensitivity, self._split.effect
        assert budget is not None and options.min_effect is not None
        alpha, delta = float(options.level.alpha), float(sensitivity.observed.max())
        margin = self._statistic.sampling_error([self._kernels], alpha / 2)
        margin += privatizer.noise_margin(delta, budget, alpha / 2) + sensitivity.floor.max()
        # One value has half the noise of a comparison of two.
        noise = Noise(privatizer.decision_noise_scale(delta, budget) / 2, budget.renyi_order is not None)
        largest = sensitivity.floored(observed(law)).max(axis=0)
        return observed_mean(noise.above(float(options.min_effect) + margin - largest))


class MMDModel(PowerModel):
    statistic: ClassVar[type[KernelStatistic]] = MMD

    def _law(self, shift: float, moved: int) -> Law:
        (side,) = self._sides
        mixed = side.mixed_spectrum(shift, moved, self.n / (self.n + self.m))
        spectrum, alignment = self._side_law(0, mixed, max(shift, _SMALL_SHIFT), moved)
        return Law(spectrum, 1 / self.n + 1 / self.m, side.shifted(shift, moved)[0], alignment)

    def _kept(self) -> tuple[float, float]:
        return self._kept_by(self._scheme, self.n, self.m)

    @staticmethod
    def _kept_by(scheme: Scheme, n: int, m: int) -> tuple[float, float]:
        """It falls with each bin that changes sample."""
        bins = getattr(scheme, "binning", None)
        size, ours, theirs = (bins.size, bins.bins_x, bins.bins_y) if bins else (1, n, m)
        swapped, lost = ours * theirs / (ours + theirs), size * (1 / n + 1 / m)
        return 1 - lost * swapped, (lost * swapped) ** 2 / (ours + theirs - 1)


class HSICModel(PowerModel):
    statistic: ClassVar[type[KernelStatistic]] = HSIC

    def _law(self, shift: float, moved: int) -> Law:
        return self._law_of(self.n, shift, moved)

    def _law_of(self, n: int, shift: float, moved: int) -> Law:
        # A weak dependence points, on each side, the way that a small shift does.
        (of_x, along_x), (of_y, along_y) = (
            self._side_law(index, side.spectrum, _SMALL_SHIFT, moved)
            for index, side in enumerate(self._sides)
        )
        # Centring on the sample's own means, and the diagonal terms, take 3/n of the signal.
        signal = self._sides[0].dependent(self._sides[1], shift, moved) * max(1 - 3 / n, 0)
        return Law(of_x * of_y, (n - 1) / n**2, signal, along_x * along_y)

    def _kept(self) -> tuple[float, float]:
        return 0.0, 0.0

    def _distinct_permutations(self) -> int:
        # Repeats of a shift add nothing where sampling decides, but each has noise of its own.
        count = self._statistic.n_permutations
        repeats = self._statistic.permutations == "subgroup" and not self.options.policy.repeats
        if repeats and self._split.decision.rho * self.n > 9:
            order = FlippedPairs.of(self.n, count).order if self._statistic.layouts else None
            return min(count, (order or Cycles.of(self.n, count).length) - 1)
        return count


def _unit_encoding(columns: int) -> Encoding:
    unbounded = np.full(columns, np.inf)
    return Encoding(np.arange(columns), np.arange(0), -unbounded, unbounded, np.ones(columns), gaps=False)
