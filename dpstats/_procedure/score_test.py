"""The form of test that compares the largest of some scores with a threshold."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from dpstats._execution.engine import Resources, Workspace
from dpstats._procedure.test import OwnOptions, Test

if TYPE_CHECKING:
    from dpstats._data.sample import Sample
    from dpstats._procedure.plan import Outline
    from dpstats._procedure.summary import ScoreSummary


class ScoreTest(Test[OwnOptions]):
    """It protects presence, so no error or warning of its own may depend on the records or their number."""

    @abstractmethod
    def measure(self, prepared: Any, workspace: Workspace) -> "ScoreSummary": ...

    def outline(self, prepared: Any, resources: Resources) -> "Outline":
        """The default is for samples that are read once, for one score."""
        from dpstats._procedure.plan import Outline
        from dpstats._statistics.cost import decoding_cost

        rows = [sample.rows for sample in prepared]
        shape = [one.count for one in rows], [one.width for one in rows]
        return Outline.of_scores(self.options, *shape, decoding_cost(*rows))

    def records(self, sample: "Sample", workspace: Workspace) -> "Sample":
        """One table, where tasks can read it. With a unit, it has one random row of each person."""
        from dpstats._data.samples.pairing import one_row_each
        from dpstats._procedure.inputs import draw_secret

        return one_row_each(sample, self.options.unit, workspace, draw_secret(workspace))
