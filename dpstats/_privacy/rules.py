"""The rules test's scores and its finding. A person moves each score by at most 1: docs/proofs/privacy.md."""

import math
from dataclasses import dataclass

import numpy as np

from dpstats._privacy import privatizer
from dpstats._privacy.anomaly import less_rounding
from dpstats._privacy.gate import gate
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.split import DiagnosisSplit

_FACTOR = 2  # While an incident is open, a rule must be broken so many times as often as at its alarm.


def excess(broken: np.ndarray, people: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """The people who break a rule, beyond the share that may."""
    return np.maximum(broken - tolerance * people, 0)


def outside(people: int, low: float, high: float) -> float:
    return max(low - people, people - high, 0)


def behind_gate(beyond: np.ndarray, record: np.ndarray, threshold: float) -> np.ndarray:
    """`record` is the largest that each was at the open alarms, or NaN."""
    return less_rounding(np.fmin(beyond, gate(beyond, record, _FACTOR, threshold, 1)))


@dataclass(frozen=True, repr=False)
class Breach:
    scores: np.ndarray  # By rule and segment. NaN is not tested, which is public.
    broken: np.ndarray
    people: np.ndarray  # By segment.

    def find(self, budget: Guarantee, threshold: float) -> tuple[int, int, float]:
        """A rule, a segment, and the share of its people who break the rule."""
        split, scores = DiagnosisSplit.of(budget).without_novelty(), self.scores.copy()
        segments = scores.shape[1] - 1
        if segments:  # A large fault that one segment holds most of is named there.
            scores[:, 0] = np.minimum(scores[:, 0], 0.75 * scores[:, 0] + threshold / 2)
        places = np.argwhere(~np.isnan(scores))
        log_prior = np.where(places[:, 1] > 0, -math.log(max(segments, 1)), 0.0)
        rule, segment = places[privatizer.noisy_argmax(scores[tuple(places.T)], 1, split.choice, log_prior)]
        top = privatizer.noisy_values(self.broken[rule, [segment]], 1, split.numerator)[0]
        bottom = privatizer.noisy_values(self.people[[segment]], 1, split.denominator)[0]
        return int(rule), int(segment), float(f"{np.clip(top / max(bottom, 1), 0, 1):.2g}")
