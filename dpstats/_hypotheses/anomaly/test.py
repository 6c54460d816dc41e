"""The anomaly test: its options, and where its work is done."""

import datetime
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from dpstats._designs.wording import Wording
from dpstats._execution.engine import Engine, Resources, Workspace
from dpstats._hypotheses.anomaly.lookback import Contrast, Lookback
from dpstats._hypotheses.anomaly.options import AnomalyOptions
from dpstats._privacy.policy import Watched
from dpstats._procedure.score_test import ScoreTest
from dpstats._procedure.test import workspace_of

if TYPE_CHECKING:
    from dpstats._data.sample import Sample
    from dpstats._hypotheses.anomaly.nights import Nights
    from dpstats._privacy.gaps import Gaps
    from dpstats._procedure.plan import Detectable, Outline
    from dpstats._procedure.summary import ScoreSummary
    from dpstats._summaries.counting import Counting
    from dpstats._summaries.summary import DaySummary


class AnomalyTest(ScoreTest[AnomalyOptions]):
    """Its input is a series of dates. Whoever keeps their summaries calls `lookback`, `gaps` and `judged`."""

    question = "is a date unlike those before it, by more than they are unlike each other?"
    wording = Wording(
        "anomaly",
        "{x} against its own past",
        ("Nothing unusual was shown.", "The date is unusual."),
        "That is no proof that nothing changed.",
    )
    inputs = ("x",)
    arrangement = "table"
    option_type = AnomalyOptions
    policies = (Watched,)

    def lookback(
        self,
        day: datetime.date,
        dates: Iterable[datetime.date],
        faults: Iterable[datetime.date] = (),
        alarms: Iterable[datetime.date] = (),
        unjudged: Container[datetime.date] = (),
    ) -> Lookback:
        """As `Lookback.of`. All these dates must be public."""
        weeks, days = self.options.baseline_weeks, self.options.history_days
        return Lookback.of(day, dates, faults, alarms, weeks, days, unjudged)

    def gaps(self, tonight: "DaySummary", baseline: "Sequence[DaySummary]") -> "Gaps":
        """Of one `Contrast`. They depend on no option but those that made the summaries."""
        from dpstats._hypotheses.anomaly.gaps import gaps_of

        return gaps_of(tonight, baseline)

    @property
    def counting(self) -> "Counting | None":
        """What its summaries count, if not every column."""
        return None

    def can_judge(self, lookback: Lookback) -> bool:
        return not lookback.learning

    def judged(
        self,
        now: "DaySummary",
        lookback: Lookback,
        gaps: "Callable[[Contrast], Gaps]",
        history: "Iterable[Gaps]",
    ) -> "ScoreSummary":
        """A night that it `can_judge`. The history is read once, a night at a time."""
        from dpstats._hypotheses.anomaly.summary import Judged

        return Judged.of(self.options, gaps(lookback.tonight), history)

    def outline(self, prepared: "Sequence[Sample]", resources: Resources) -> "Outline":
        from dpstats._hypotheses.anomaly.power import outline

        return outline(self.options, prepared[0].rows, resources)

    def detectable(self, prepared: "Sequence[Sample]", sizes: tuple[int, int]) -> "Detectable":
        from dpstats._hypotheses.anomaly.power import detectable

        return detectable(self.options, prepared[0].rows, sizes)

    @contextmanager
    def measured(self, data: Sequence[Any], engine: Engine | None = None) -> Iterator["ScoreSummary"]:
        from dpstats._hypotheses.anomaly.nights import Nights

        nights = data[0] if isinstance(data[0], Nights) else Nights.of(data[0])
        with workspace_of(engine) as workspace:
            yield self.measure(nights, workspace)

    def measure(self, prepared: "Nights", workspace: Workspace) -> "ScoreSummary":
        from dpstats._hypotheses.anomaly.summary import Learning

        series = prepared.series
        lookback = self.lookback(prepared.last, {*series.dates, *prepared.tables}, prepared.faults)
        prepared.read(lookback, self.options, workspace, self.counting)
        if not self.can_judge(lookback):
            return Learning(self.options, lookback.learning)
        history = map(series.gaps, lookback.history)
        return self.judged(series.dates[prepared.last], lookback, series.gaps, history)
