"""The comparison of two means: its options, and where its work is done."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from dpstats._designs.wording import Wording
from dpstats._execution.engine import Resources, Workspace
from dpstats._hypotheses.compare.options import CompareOptions
from dpstats._privacy.policy import Once
from dpstats._procedure.test import Test
from dpstats.errors import OptionError

if TYPE_CHECKING:
    from dpstats._data.sample import Sample
    from dpstats._hypotheses.compare.moments import Moments, Outcome
    from dpstats._procedure.plan import Outline


class CompareTest(Test[CompareOptions]):
    question = "by how much do two means or rates differ?"
    wording = Wording(
        "comparison",
        "the mean of {x} with that of {y}",
        ("No difference was shown.", "The means differ."),
        "The interval says how large one may be.",
    )
    option_type = CompareOptions
    policies = (Once,)  # Its estimate is released whatever the answer, so no answer is free.

    def prepare(self, samples: "Sequence[Sample]") -> "Outcome":
        from dpstats._hypotheses.compare.moments import Outcome

        outcome, margin = Outcome.of(samples[0], samples[1], self.options), self.options.margin
        low, high = outcome.bounds
        if margin is not None and float(margin) >= high - low:
            raise OptionError(
                f"margin must be below {high - low:g}, the outcome's whole range, or any data would pass. "
                "For five points of a rate, give 0.05."
            )
        return outcome

    def measure(self, prepared: "Outcome", workspace: Workspace) -> "Moments":
        return prepared.measure(workspace)

    def outline(self, prepared: "Outcome", resources: Resources) -> "Outline":
        from dpstats._hypotheses.compare.power import outline

        return outline(prepared, resources)
