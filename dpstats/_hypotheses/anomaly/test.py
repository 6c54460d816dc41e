"""The anomaly test: its options, and where its work is done."""

import datetime
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from dpstats._designs.wording import Wording
from dpstats._execution.engine import Engine, Workspace
from dpstats._hypotheses.anomaly.lookback import Lookback
from dpstats._hypotheses.anomaly.options import AnomalyOptions
from dpstats._privacy.policy import Watched
from dpstats._procedure.score_test import ScoreTest
from dpstats._procedure.test import workspace_of

if TYPE_CHECKING:
    from dpstats._hypotheses.anomaly.nights import Nights
    from dpstats._hypotheses.anomaly.power import Reach
    from dpstats._privacy.gaps import Gaps
    from dpstats._procedure.summary import ScoreSummary
    from dpstats._summaries.summary import DaySummary


class AnomalyTest(ScoreTest[AnomalyOptions]):
    """Its input is a series of dates. Whoever keeps their summaries calls `lookback`, `gaps` and `judge`."""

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
    ) -> Lookback:
        """`dates` exist, `faults` were acknowledged as such, and `alarms` raised one. All must be public."""
        options = self.options
        return Lookback.of(day, dates, faults, alarms, options.baseline_weeks, options.history_days)

    def gaps(self, tonight: "DaySummary", baseline: "Sequence[DaySummary]") -> "Gaps":
        """Of one `Contrast`. They depend on no option but those that made the summaries."""
        from dpstats._hypotheses.anomaly.gaps import gaps_of

        return gaps_of(tonight, baseline)

    def judge(self, tonight: "Gaps", history: "Iterable[Gaps]") -> "ScoreSummary":
        """For a `Lookback` that is not learning. The history is read once, a night at a time."""
        from dpstats._hypotheses.anomaly.summary import Judged

        return Judged.of(self.options, tonight, history)

    def reach(self, people: int, columns: int) -> "Reach":
        """What it would find among so many people a date. `columns` does not count the unit."""
        from dpstats._hypotheses.anomaly.power import reach

        return reach(self.options, people, columns)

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
        prepared.read(lookback, self.options, workspace)
        if lookback.learning:
            return Learning(self.options, lookback.learning)
        return self.judge(series.gaps(lookback.tonight), map(series.gaps, lookback.history))
