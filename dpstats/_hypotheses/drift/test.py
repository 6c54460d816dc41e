"""The drift test: its options, and where its work is done."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dpstats._designs.two_samples import TwoSamples
from dpstats._execution.engine import Resources, Workspace
from dpstats._hypotheses.drift.options import DriftOptions
from dpstats._privacy.policy import Once, Unprotected, Watched
from dpstats._procedure.score_test import ScoreTest

if TYPE_CHECKING:
    from dpstats._data.sample import Sample
    from dpstats._hypotheses.drift.statistic import Drift, DriftSummary
    from dpstats._procedure.plan import Detectable, Outline


class DriftTest(ScoreTest[DriftOptions]):
    question = "which column moved, which way, where, and in what share of records?"
    wording = TwoSamples().wording
    option_type = DriftOptions
    policies = (Once, Watched, Unprotected)

    def open(self, data: Sequence[Any], workspace: Workspace) -> "list[Sample]":
        from dpstats._data.arrays.inputs import labels_as_table
        from dpstats._hypotheses.drift.columns import Chosen

        chosen = [one if isinstance(one, Chosen) else Chosen(one, None) for one in data]
        samples = super().open([labels_as_table(one.data) for one in chosen], workspace)
        more = [*self.options.untested, *filter(None, [self.options.unit])]
        return [one.of(sample, more) for one, sample in zip(chosen, samples, strict=True)]

    def prepare(self, samples: "Sequence[Sample]") -> "Drift":
        from dpstats._hypotheses.drift.statistic import Drift

        return Drift.of(samples[0], samples[1], self.options)

    def measure(self, prepared: "Drift", workspace: Workspace) -> "DriftSummary":
        return prepared.measure(workspace)

    def outline(self, prepared: "Drift", resources: Resources) -> "Outline":
        from dpstats._hypotheses.drift.power import outline

        return outline(prepared, resources)

    def detectable(self, prepared: "Drift", sizes: tuple[int, int]) -> "Detectable":
        from dpstats._hypotheses.drift.power import detectable

        return detectable(prepared, sizes)

    def can_ask(self, columns: Sequence[Sequence[str]], muted: frozenset[str | None]) -> bool:
        has_volume = self.options.volume is not None and None not in muted
        return has_volume or not all(muted.issuperset(names) for names in columns)
