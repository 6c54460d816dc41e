"""The tests of a synthetic table: their inputs and their words."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from dpstats._designs.wording import Wording
from dpstats._execution.engine import Resources, Workspace
from dpstats._hypotheses.synthetic.options import InferenceOptions, MemorizationOptions
from dpstats._privacy.policy import Once, Unprotected, Watched
from dpstats._procedure.score_test import ScoreTest
from dpstats._procedure.test import OwnOptions

if TYPE_CHECKING:
    from dpstats._data.sample import Sample
    from dpstats._hypotheses.synthetic.inference import Inference
    from dpstats._hypotheses.synthetic.memorization import Memorization, MemorizationSummary
    from dpstats._procedure.plan import Outline


class _SyntheticTest(ScoreTest[OwnOptions]):
    inputs = "train", "holdout"
    references = ("synthetic",)
    policies = (Once, Watched, Unprotected)

    def measure(self, prepared: "Memorization | Inference", workspace: Workspace) -> "MemorizationSummary":
        return prepared.measure(workspace)

    def outline(self, prepared: "Memorization | Inference", resources: Resources) -> "Outline":
        return prepared.outline(resources)


class MemorizationTest(_SyntheticTest[MemorizationOptions]):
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
    option_type = MemorizationOptions

    def prepare(self, samples: "Sequence[Sample]") -> "Memorization":
        from dpstats._hypotheses.synthetic.memorization import Memorization

        train, holdout, synthetic = samples
        return Memorization.of(train, holdout, synthetic, self.options)


class InferenceTest(_SyntheticTest[InferenceOptions]):
    question = "does a synthetic table give away a column of its training records?"
    wording = Wording(
        "inference",
        "Asked whether the synthetic table {synthetic} tells more about {train} than about {holdout}.",
        (
            "The synthetic table was not shown to give its training records' secret away.",
            "The synthetic table gives its training records' secret away.",
        ),
        "That is no proof that it is private: a better guess may do so, or it may leak in other ways.",
    )
    option_type = InferenceOptions

    def prepare(self, samples: "Sequence[Sample]") -> "Inference":
        from dpstats._hypotheses.synthetic.inference import Inference

        train, holdout, synthetic = samples
        return Inference.of(train, holdout, synthetic, self.options)
