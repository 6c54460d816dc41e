"""The memorization test: its inputs, its options and its words."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

from dpstats._designs.wording import Wording
from dpstats._execution.engine import Resources, Workspace
from dpstats._options import Options, share_tolerance
from dpstats._procedure.score_test import ScoreTest

if TYPE_CHECKING:
    from dpstats._data.sample import Sample
    from dpstats._hypotheses.synthetic.statistic import Memorization, MemorizationSummary
    from dpstats._procedure.plan import Outline


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MemorizationOptions(Options):
    tolerance: Fraction = share_tolerance()


class MemorizationTest(ScoreTest[MemorizationOptions]):
    question = "is a synthetic table closer to its training records than to others?"
    wording = Wording(
        "memorization",
        "Asked whether the synthetic table {synthetic} is closer to {train} than to {holdout}.",
        (
            "The synthetic table was not shown to be closer to its training records than to others.",
            "The synthetic table is closer to its training records than to others.",
        ),
        "That is no proof that it is private: it may copy too few records to show, or leak in other ways.",
    )
    inputs = "train", "holdout"
    references = ("synthetic",)
    option_type = MemorizationOptions

    def prepare(self, samples: "Sequence[Sample]") -> "Memorization":
        from dpstats._hypotheses.synthetic.statistic import Memorization

        train, holdout, synthetic = samples
        return Memorization.of(train, holdout, synthetic, self.options)

    def measure(self, prepared: "Memorization", workspace: Workspace) -> "MemorizationSummary":
        return prepared.measure(workspace)

    def outline(self, prepared: "Memorization", resources: Resources) -> "Outline":
        return prepared.outline(resources)
