"""What groups and strata share: the records fall into public parts, and an explanation names one."""

from dataclasses import dataclass

from dpstats._execution.engine import Resources
from dpstats._hypotheses.kernel.scheme import Kernels
from dpstats._hypotheses.kernel.statistic import KernelStatistic
from dpstats._privacy.sensitivity import Sensitivity


@dataclass(frozen=True, eq=False, repr=False)
class PartsStatistic(KernelStatistic):
    """When it `explains`, it is each part's term of the observed statistic.

    The statistic is the norm of those terms, and Δ bounds the move of their vector, so it holds for each.
    """

    part_names: tuple[str, ...] = ()  # From the options alone.

    @property
    def columns(self) -> list[str]:
        return list(self.part_names) if self.explains else super().columns

    @property
    def names_a_part(self) -> bool:
        return self.explains

    def kernels(self) -> list[Kernels]:
        return [self._kernels(self.encodings)] if self.explains else super().kernels()

    def sensitivity(self, resources: Resources) -> Sensitivity:
        whole = super().sensitivity(resources)
        return Sensitivity.stacked([whole] * len(self.part_names)) if self.explains else whole
