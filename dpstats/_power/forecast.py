"""The power of a planned test: its own sensitivity, noise and permutations, on standard normal columns."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from dpstats._execution.engine import Resources
from dpstats._kernels.encoding import Encoding
from dpstats._options import Options
from dpstats._plan import Plan
from dpstats._power.decision import Decision, Noise, observed, observed_mean
from dpstats._power.moments import NormalKernels, normal_kernels
from dpstats._power.statistic import Statistic
from dpstats._privacy import effect, privatizer, scales
from dpstats._schemes.scheme import Kernels, Scheme
from dpstats._schemes.subgroups import Cycles

_RESOURCES = Resources(slots=1, memory=2**31)  # They only touch the allowance for rounding.
_SMALL_SHIFT = 0.05


@dataclass(frozen=True)
class Forecast:
    options: Options
    n: int
    m: int
    columns: tuple[int, ...]  # For each side.
    shifted_columns: int
    private_scales: int = 0  # How many columns have theirs estimated.
    scales: tuple[float, ...] = (1.0, 1.0)  # Each side's divisor, in standard deviations.
    encodings: tuple[Encoding, ...] = ()  # A real test's, whose bounds can lower the sensitivity.

    @classmethod
    def of(cls, plan: Plan) -> "Forecast":
        """For a real test, with the effect in every column and each column's scale as its deviation."""
        columns, unknown = tuple(map(len, plan.names)), sum(map(len, plan.unknown_scales))
        encodings = plan.with_scales(np.ones(unknown)).encodings
        return cls(plan.options, plan.n, plan.m, columns, min(columns), unknown, encodings=encodings)

    def power(self, shift: float) -> float:
        plan, level = self._plan, self.options.level
        if self.options.per_column:
            still = self.columns[plan.split_side] - self.shifted_columns
            groups = [(self._statistic(shift, 1), self.shifted_columns), (self._statistic(0.0, 1), still)]
        else:
            groups = [(self._statistic(shift, self.shifted_columns), 1)]
        chance = self._decision.chance(groups)
        if level.randomized:
            ranks = level.ranks(plan.n_permutations, plan.n_statistics)
            attained = Fraction(plan.n_statistics * ranks, plan.n_permutations + 1)
            chance += (1 - chance) * float((level.alpha - attained) / (1 - attained))
        if self.options.min_effect is not None:
            chance = min(chance, self._beyond_tolerance(groups[0][0]))
        return min(max(chance, 0.0), 1.0)

    @property
    def scales_are_reliable(self) -> bool:
        """Whether private scales will be near the truth, as `power` takes them to be."""
        whole = self.options.guarantee
        if not self.private_scales or whole is None:
            return True
        each = whole.part(whole.epsilon * self.options.scale_share / self.private_scales)
        pairs = (self.n + self.m if self.options.test == "mmd" else self.n) // 2
        return pairs / 2 >= scales._ENOUGH_SIGNAL * scales._score_noise(each)

    @cached_property
    def _plan(self) -> Plan:
        encodings = self.encodings or tuple(map(_unit_encoding, self.columns))
        return Plan(self.options, encodings, tuple([""] * count for count in self.columns), self.n, self.m)

    @cached_property
    def _scheme(self) -> Scheme:
        return self._plan.scheme(_RESOURCES)

    @cached_property
    def _kernels(self) -> Kernels:
        """Those of one group of statistics: all the columns, or any one of them."""
        plan = self._plan
        if self.options.per_column:
            sides = enumerate(plan.encodings)
            plan = replace(
                plan, encodings=tuple(e.column(0) if s == plan.split_side else e for s, e in sides)
            )
        return plan.kernels(per_column=False)[0]

    @cached_property
    def _sides(self) -> list[NormalKernels]:
        return [
            normal_kernels(k.family, tuple(scale * h for h in k.bandwidths), k.encoding.columns)
            for k, scale in zip(self._kernels, self.scales, strict=False)
        ]

    def _statistic(self, shift: float, moved: int) -> Statistic:
        mmd, features = self.options.test == "mmd", self._plan.n_features
        spectra, alignments = [], []
        for index, side in enumerate(self._sides):
            # A weak dependence points, on each side, the way that a small shift does.
            signal, covariance = side.shifted(max(shift, _SMALL_SHIFT) if mmd else _SMALL_SHIFT, moved)
            spectrum = side.mixed_spectrum(shift, moved, self.n / (self.n + self.m)) if mmd else side.spectrum
            alignment = covariance / np.maximum(np.sqrt(np.outer(signal, signal)), 1e-100)
            if features:
                alignment += np.diag(spectrum.first / features[index])
                spectrum = spectrum.with_features(features[index])
            spectra.append(spectrum)
            alignments.append(alignment)
        if mmd:
            signal = self._sides[0].shifted(shift, moved)[0]
            return Statistic(spectra[0], 1 / self.n + 1 / self.m, signal, alignments[0])
        # Centring on the sample's own means, and the diagonal terms, take 3/n of the signal.
        signal = self._sides[0].dependent(self._sides[1], shift, moved) * max(1 - 3 / self.n, 0)
        return Statistic(
            spectra[0] * spectra[1], (self.n - 1) / self.n**2, signal, np.prod(alignments, axis=0)
        )

    @cached_property
    def _decision(self) -> Decision:
        plan = self._plan
        guarantee = self.options.decision_guarantee(bool(self.private_scales))
        noise = Noise(privatizer.decision_noise_scale(1.0, guarantee), guarantee.renyi_order is not None)
        count = plan.n_permutations
        if self.options.test == "hsic" and plan.permutations == "subgroup":
            # Repeats of a shift add nothing where sampling decides, but each has noise of its own.
            distinct = Cycles.of(self.n, count).length - 1
            count = min(count, distinct) if guarantee.rho * self.n > 9 else count
        ranks = self.options.level.ranks(count, plan.n_statistics)
        return Decision(plan.sensitivity(self._scheme, [self._kernels]), noise, count, ranks, self._kept())

    def _kept(self) -> tuple[float, float]:
        """Of the share of μ that a permutation keeps, which falls with each bin that changes sample."""
        if self.options.test == "hsic":
            return 0.0, 0.0
        bins = getattr(self._scheme, "binning", None)
        size, ours, theirs = (bins.size, bins.bins_x, bins.bins_y) if bins else (1, self.n, self.m)
        swapped, lost = ours * theirs / (ours + theirs), size * (1 / self.n + 1 / self.m)
        return 1 - lost * swapped, (lost * swapped) ** 2 / (ours + theirs - 1)

    def _beyond_tolerance(self, statistic: Statistic) -> float:
        """The chance that the effect's interval lies above `min_effect`."""
        options, sensitivity = self.options, self._decision.sensitivity
        assert options.guarantee and options.effect_epsilon and options.min_effect is not None
        budget, alpha = options.guarantee.part(options.effect_epsilon), float(options.level.alpha)
        diameter, chance = self._plan.diameters(self._kernels).max(), alpha / 2 / self._plan.n_statistics
        if options.test == "mmd":
            margin = effect.mmd_sampling_error(diameter, self.n, self.m, chance)
        else:
            margin = effect.hsic_sampling_error(diameter, self.n, chance)
        delta = float(sensitivity.delta.max())
        margin += privatizer.noise_margin(delta, budget, alpha / 2) + sensitivity.floor.max()
        # One value has half the noise of a comparison of two.
        noise = Noise(privatizer.decision_noise_scale(delta, budget) / 2, budget.renyi_order is not None)
        largest = sensitivity.floored(observed(statistic)).max(axis=0)
        return observed_mean(noise.above(float(options.min_effect) + margin - largest))


def _unit_encoding(columns: int) -> Encoding:
    unbounded = np.full(columns, np.inf)
    return Encoding(np.arange(columns), np.arange(0), -unbounded, unbounded, np.ones(columns), gaps=False)
