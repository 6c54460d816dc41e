"""What the anomaly test measures on one night."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from dpstats._hypotheses.anomaly.lookback import LEAST_HISTORY
from dpstats._hypotheses.anomaly.options import AnomalyOptions
from dpstats._privacy.anomaly import Scores, Strictness
from dpstats._privacy.diagnosis import diagnose
from dpstats._privacy.finding import Finding
from dpstats._privacy.gaps import Gaps
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.watch import Question
from dpstats._procedure.summary import ScoreSummary, result_of
from dpstats._result import Result
from dpstats.errors import InputError


def strictness_of(options: AnomalyOptions) -> Strictness:
    return Strictness(float(options.alpha), float(options.factor), float(options.tolerance))


@dataclass(frozen=True, eq=False, repr=False)
class Judged(ScoreSummary):
    scores: Scores

    @classmethod
    def of(cls, options: AnomalyOptions, tonight: Gaps, history: Iterable[Gaps]) -> Self:
        scores = Scores.of(tonight, history, LEAST_HISTORY, strictness_of(options))
        if not scores.tested.any():
            raise InputError(
                f"No column of this date is on {LEAST_HISTORY} earlier dates with the same segments, so "
                "there is nothing to judge it by. Give more dates."
            )
        return cls(options, scores)

    @property
    def count(self) -> int:
        return int(self.scores.tested.any(axis=0).sum())

    def score(self, guarantee: Guarantee, question: Question) -> float:
        return float(self.scores.for_decision(guarantee, question.multiplier).max())

    def find(self, budget: Guarantee, question: Question) -> Finding:
        return diagnose(self.scores, self.options.split().decision, budget, question.multiplier)

    def answer(self, question: Question) -> Result:
        return replace(super().answer(question), sizes_withheld=True)


@dataclass(frozen=True, eq=False, repr=False)
class Learning(ScoreSummary):
    """Too few dates came before. It holds nothing of the data, and draws no noise."""

    dates: int  # At most so many go untested, this one included.

    def score(self, guarantee: Guarantee, question: Question) -> float:
        return float("-inf")

    def answer(self, question: Question) -> Result:
        options = self.options
        options.policy.admit(question)
        facts = {"n_permutations": 0, "n_statistics": 0, "sizes_withheld": True, **self.facts()}
        return result_of(False, 1, options.split().decision, options.level, learning=self.dates, **facts)
