"""The MMD, HSIC and groups tests: which statistic and design their options select."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from dpstats._designs.groups import Groups
from dpstats._designs.independence import Independence
from dpstats._designs.strata import ConditionalIndependence, StratifiedSamples
from dpstats._designs.swaps import Swaps
from dpstats._designs.two_samples import TwoSamples
from dpstats._execution.engine import Workspace
from dpstats._procedure.permutation_test import PermutationTest, Variant

if TYPE_CHECKING:
    from dpstats._data.sample import Sample
    from dpstats._procedure.plan import Detectable
    from dpstats._statistics.statistic import Statistic

_OF_TWO_SAMPLES = "metric", "norm", "paired", "public"
_METRICS = {
    "mean": "means:MeanDifference",
    "wasserstein": "walks:Wasserstein",
    "total_variation": "walks:TotalVariation",
    "kolmogorov": "walks:Kolmogorov",
}


class KernelTest(PermutationTest):
    def power(self, statistic: "Statistic") -> Any:
        from dpstats._hypotheses.kernel.power.summary import summarize_power

        return summarize_power(statistic)

    def detectable(self, prepared: Any, sizes: tuple[int, int]) -> "Detectable | None":
        from dpstats._hypotheses.kernel.power.summary import detectable

        return detectable(prepared[1], sizes)


class MMDTest(KernelTest):
    question = "do two samples differ?"
    plain = f"{__package__}.mmd.statistic:MMD", TwoSamples()
    variants: ClassVar[Mapping[str, Variant]] = {
        "paired": (f"{__package__}.designs.paired:PairedMMD", Swaps()),
        "given": (f"{__package__}.designs.strata:StratifiedMMD", StratifiedSamples()),
    }
    without = ("groups",)

    @classmethod
    def derived(cls, parsed: Mapping[str, Any], written: Mapping[str, Any]) -> dict[str, Any]:
        found = super().derived(parsed, written)
        if parsed["metric"] is not None:
            found["statistic"] = f"dpstats._hypotheses.metrics.{_METRICS[parsed['metric']]}"
        return found


class HSICTest(KernelTest):
    question = "are two sets of variables dependent?"
    arrangement = "pairs"
    plain = f"{__package__}.hsic.statistic:HSIC", Independence()
    variants: ClassVar[Mapping[str, Variant]] = {
        "given": (f"{__package__}.designs.strata:StratifiedHSIC", ConditionalIndependence())
    }
    without = ("groups", *_OF_TWO_SAMPLES)


class GroupsTest(KernelTest):
    question = "do several groups differ?"
    arrangement = "groups"
    plain = f"{__package__}.designs.groups:GroupsMMD", Groups()
    without = (*_OF_TWO_SAMPLES, "given", "size", "rows_per_unit", "effect_epsilon", "min_effect")

    def open(self, data: Sequence[Any], workspace: Workspace) -> "list[Sample]":
        """Takes the records and their labels; or one `Samples`, which holds each group apart."""
        from dpstats._data.samples.grouping import Samples, stack_groups
        from dpstats._procedure.inputs import open_input

        if not isinstance(groups := data[0], Samples):
            return super().open(data, workspace)
        named = zip(groups.names, groups.data, strict=True)
        opened = [open_input(one, f"group {name}", workspace, self.options) for name, one in named]
        return stack_groups(opened, groups.names)
