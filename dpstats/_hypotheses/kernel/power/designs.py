"""The models of power of all the designs. Groups and strata are taken to be of one size."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dpstats._hypotheses.kernel.designs.group_bins import GroupBinning
from dpstats._hypotheses.kernel.designs.groups import GroupsMMD
from dpstats._hypotheses.kernel.designs.paired import PairedMMD
from dpstats._hypotheses.kernel.designs.strata import Stratified, StratifiedHSIC, StratifiedMMD
from dpstats._hypotheses.kernel.designs.within_strata import WithinStrata
from dpstats._hypotheses.kernel.power.model import HSICModel, MMDModel, PowerModel
from dpstats._kernels.moments import Spectrum
from dpstats._power.law import Law
from dpstats._statistics.statistic import Statistic


@dataclass(frozen=True)
class PairedModel(MMDModel):
    """A person's two values have a `correlation`, which shrinks the sampling error."""

    statistic = PairedMMD
    correlation: float = 0.0

    def _law(self, shift: float, moved: int) -> Law:
        (side,), law = self._sides, super()._law(shift, moved)
        # The variance of φ(x) − φ(y), as a share of what it is for two strangers.
        gaps = np.abs(math.sqrt(2 * (1 - self.correlation)) * side.points) ** side.power
        near = (np.exp(-side.rates[:, None] * gaps) @ side.mass(0.0)) ** side.columns
        share = float(np.mean(side.weights @ (1 - near) / side.spectrum.first))
        return replace(law, sampling=law.sampling * share)

    def _kept(self) -> tuple[float, float]:
        return 0.0, 1 / min(self.n, self._scheme.sizes.fewest_bins)


class GroupsModel(MMDModel):
    """Each group has `n` records, and one of the groups is shifted."""

    statistic = GroupsMMD

    @classmethod
    def of(cls, statistic: Statistic) -> Self:
        each = max(min(statistic.sizes), 2)
        return replace(super().of(statistic), n=each, m=each)

    @property
    def _groups(self) -> int:
        return len(self.options.groups or ())

    @property
    def _records(self) -> tuple[int, int]:
        return self.n * self._groups, self.n * self._groups

    def _law(self, shift: float, moved: int) -> Law:
        law, groups = super()._law(shift, moved), self._groups
        signal = law.signal * (groups - 1) / groups**2
        return Law(_copies(law.spectrum, groups - 1), 1 / (self.n * groups), signal, law.alignment)

    def _kept(self) -> tuple[float, float]:
        bins = GroupBinning.of(self._statistic.sizes, self._scheme.sizes.fewest_bins).groups
        return math.sqrt((self._groups - 2) / bins), 1 / bins


class _StratifiedModel(PowerModel):
    """The effect is the same in every stratum, and is measured in the deviations within one."""

    @cached_property
    def _strata(self) -> int:
        assert isinstance(self._statistic, Stratified)
        return len(self._statistic.strata)

    def _within(self, law: Law) -> Law:
        count = self._strata
        return Law(_copies(law.spectrum, count), law.sampling / count, law.signal / count, law.alignment)

    def _distinct_permutations(self) -> int:
        return self._statistic.n_permutations


class StratifiedMMDModel(_StratifiedModel, MMDModel):
    statistic = StratifiedMMD

    def _law(self, shift: float, moved: int) -> Law:
        return self._within(super()._law(shift, moved))

    def _kept(self) -> tuple[float, float]:
        """Each stratum keeps a share of its own, so the mean of their squares is steadier than any one."""
        assert isinstance(self._scheme, WithinStrata)
        sizes = self._scheme.strata[0].sizes
        mean, variance = self._kept_by(self._scheme.kind(sizes), sizes.n, sizes.m)
        return math.sqrt(mean**2 + variance * (1 - 1 / self._strata)), variance / self._strata


class StratifiedHSICModel(_StratifiedModel, HSICModel):
    statistic = StratifiedHSIC

    def _law(self, shift: float, moved: int) -> Law:
        one = self._law_of(max(self.n // self._strata, 2), shift, moved)
        return self._within(replace(one, sampling=one.sampling / self._strata))


def _copies(spectrum: Spectrum, count: int) -> Spectrum:
    return Spectrum(count * spectrum.first, count * spectrum.second, count * spectrum.third)


MODELS: dict[type[Statistic], type[PowerModel]] = {
    model.statistic: model
    for model in (MMDModel, HSICModel, PairedModel, GroupsModel, StratifiedMMDModel, StratifiedHSICModel)
}
