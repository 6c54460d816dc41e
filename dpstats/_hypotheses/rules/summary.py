"""What the rules test measures on one table or date."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dpstats._hypotheses.anomaly.lookback import LEAST_HISTORY
from dpstats._hypotheses.anomaly.summary import strictness_of
from dpstats._hypotheses.rules.options import RulesOptions
from dpstats._privacy.anomaly import Scores
from dpstats._privacy.finding import Finding
from dpstats._privacy.gaps import MISSING, Gaps
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.privatizer import score_noise
from dpstats._privacy.rules import Breach, behind_gate, excess, outside
from dpstats._privacy.watch import Question
from dpstats._procedure.summary import ScoreSummary
from dpstats._summaries.summary import DaySummary

_PUBLIC_KEYS = "the keys that a rule looks its column up in are public, unless that column is the unit."


def usual_scores(options: RulesOptions, tonight: Gaps, history: Iterable[Gaps]) -> Scores:
    return Scores.of(tonight, history, LEAST_HISTORY, strictness_of(options))


@dataclass(frozen=True, eq=False, repr=False)
class RulesSummary(ScoreSummary):
    options: RulesOptions
    now: DaySummary
    usual: Scores | None = None  # For the rules that learn, once they have.

    @cached_property
    def _broken(self) -> np.ndarray:
        broken = np.array([one.missing for one in self.now.columns], float)
        for own, rule in zip(broken, self.options.rules, strict=True):
            if rule.limits:
                own[0] = outside(self.now.people[0], *rule.limits)
        return broken

    @cached_property
    def _excess(self) -> np.ndarray:
        shares = [
            [np.nan if rule.tolerance == "usual" else float(rule.tolerance or 0)]
            for rule in self.options.rules
        ]
        return excess(self._broken, self.now.people, np.array(shares))

    @property
    def count(self) -> int:
        return len(self.options.rules)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (_PUBLIC_KEYS,) if any(rule.among is not None for rule in self.options.rules) else ()

    def facts(self) -> dict[str, Any]:
        learning = (rule.name for rule in self.options.rules if rule.tolerance == "usual" and not self.usual)
        return super().facts() | {"left_out": tuple(learning), "sizes_withheld": True}

    def _threshold(self) -> float:
        return score_noise(1, self.options.split().decision, float(self.options.alpha) / 2)[1]

    def scores(self, question: Question) -> np.ndarray:
        """By rule and segment. NaN is not tested."""
        record = np.full(self._excess.shape, np.nan)
        for kept in question.records:
            record = np.fmax(record, json.loads(kept))
        scores = behind_gate(self._excess, record, self._threshold())
        learned = self._learned()
        for own, rule in zip(scores, self.options.rules, strict=True):
            if rule.tolerance == "usual":
                own[:] = learned.get(rule.name, np.nan)
            if rule.is_unique or rule.limits:
                own[1:] = np.nan
        return scores

    def _learned(self) -> dict[str, np.ndarray]:
        """The scores of the gaps upwards, by the name of the rule."""
        if self.usual is None:
            return {}
        layout, scores = self.usual.gaps.layout, np.full(self.usual.tested.shape, np.nan)
        scores[self.usual.tested] = self.usual.for_decision(self.options.split().decision)
        return {layout.name_of(at): own for at, own in enumerate(layout.blocks(scores[0])[MISSING])}

    def score(self, guarantee: Guarantee, question: Question) -> float:
        return float(np.nanmax(self.scores(question)))

    def find(self, budget: Guarantee, question: Question) -> Finding:
        breach = Breach(self.scores(question), self._broken, self.now.people)
        question.keep(json.dumps(self._excess.tolist()).encode())
        at, place, share = breach.find(budget, self._threshold())
        rule, (by, segment) = self.options.rules[at], ((None, None), *self.now.segments)[place]
        listed = (self.options.by or {}).get(by or "", ())
        segment = next((value for value in listed if str(value) == segment), segment)
        column = next(iter(rule.columns), None)
        return Finding(column, segment, "rule", share, by=by, rule=rule.name)
