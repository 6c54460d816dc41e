"""The rules test: its options, and where its work is done."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from dpstats._designs.wording import Wording
from dpstats._execution.engine import Engine, Resources, Workspace
from dpstats._hypotheses.anomaly.lookback import Contrast, Lookback
from dpstats._hypotheses.anomaly.test import AnomalyTest
from dpstats._hypotheses.rules.options import RulesOptions
from dpstats._privacy.policy import Once, Watched
from dpstats._procedure.test import Test
from dpstats.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from dpstats._data.sample import Sample
    from dpstats._hypotheses.rules.breaches import Breaches
    from dpstats._privacy.gaps import Gaps
    from dpstats._procedure.plan import Detectable, Outline
    from dpstats._procedure.summary import ScoreSummary
    from dpstats._summaries.summary import DaySummary


class RulesTest(AnomalyTest):
    """Its input is one table; or, like the anomaly test's, a series of dates, if a rule learns from those."""

    question = "do many people have a row that breaks a rule?"
    wording = Wording(
        "rules",
        "{x} against its rules",
        ("No rule was shown to be broken.", "A rule is broken."),
        "A few people who break one cannot be seen.",
    )
    option_type = RulesOptions
    policies = (Once, Watched)  # type: ignore[assignment]
    options: RulesOptions

    @property
    def counting(self) -> "Breaches":
        from dpstats._hypotheses.rules.breaches import Breaches

        return Breaches(self.options.rules)

    @property
    def learns(self) -> bool:
        return any(rule.tolerance == "usual" for rule in self.options.rules)

    def with_keys(self, keys: "Callable[[str, str], np.ndarray]") -> Self:
        """`keys` gives the sorted codes in a column of a table that a rule refers to."""
        rules = tuple(
            replace(rule, among=keys(*rule.reference.rsplit(".", 1))) if rule.reference else rule
            for rule in self.options.rules
        )
        return type(self)(replace(self.options, rules=rules), self.written)

    def can_judge(self, lookback: Lookback) -> bool:
        return not lookback.learning or any(rule.tolerance != "usual" for rule in self.options.rules)

    def judged(
        self,
        now: "DaySummary",
        lookback: Lookback | None = None,
        gaps: "Callable[[Contrast], Gaps] | None" = None,
        history: "Iterable[Gaps]" = (),
    ) -> "ScoreSummary":
        from dpstats._hypotheses.rules.summary import RulesSummary, usual_scores

        if not (self.learns and lookback and gaps) or lookback.learning:
            return RulesSummary(self.options, now)
        return RulesSummary(self.options, now, usual_scores(self.options, gaps(lookback.tonight), history))

    def outline(self, prepared: "Sequence[Sample]", resources: Resources) -> "Outline":
        from dpstats._hypotheses.rules.power import outline

        return outline(self.options, prepared[0].rows, resources)

    def detectable(self, prepared: "Sequence[Sample]", sizes: tuple[int, int]) -> "Detectable":
        from dpstats._hypotheses.rules.power import reach
        from dpstats._procedure.plan import Detectable

        share = reach(self.options).people / sizes[0]
        return Detectable(sizes, "share", share if share <= 1 else None)

    @contextmanager
    def measured(self, data: Sequence[Any], engine: Engine | None = None) -> Iterator["ScoreSummary"]:
        from dpstats._hypotheses.anomaly.nights import Nights

        is_series = isinstance(data[0], Nights)
        if self.learns and not is_series:
            raise InputError('A "usual" rule learns from earlier dates. Pass {date: table} for the table.')
        with (AnomalyTest if is_series else Test).measured(self, data, engine) as summary:
            yield summary  # type: ignore[misc]

    def measure(self, prepared: Any, workspace: Workspace) -> "ScoreSummary":
        from dpstats._summaries.samples import summarize

        if not isinstance(prepared, Sequence):
            return super().measure(prepared, workspace)
        options = self.options
        return self.judged(
            summarize(workspace, prepared[0], unit=options.unit, by=options.by, counting=self.counting)
        )
