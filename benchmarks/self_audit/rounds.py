"""Whole rounds of a watch, on two histories that differ in one person.

That person pushes every night but the last towards an alarm, and the last away from it. So the event "the
first alarm comes on the last night" needs both the handicap's share of ε and the alarm's.
"""

import datetime
import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any
from unittest import mock

import numpy as np

import dpstats
from dpstats._hypotheses import parse_test
from dpstats._privacy import privatizer
from dpstats._privacy.secret import Secret
from dpstats._privacy.watch import Question, Round

from .cases import Data, ones_among_zeros, two_samples

PRICE = Fraction(3)
CLAIM = 2.0  # The rest of the price is for what follows an alarm, which the event ignores.
_ALPHA = math.exp(-3 / 4)  # At that price, it puts the drift test's threshold at a score of 1.


@dataclass(frozen=True)
class RoundCase:
    name: str
    test: str
    early: Callable[[], tuple[Data, Data]]  # One night, in each history.
    last: Callable[[], tuple[Data, Data]]
    nights: int
    options: dict[str, Any]


def counts(tonight):
    """Against a baseline of 100 records: without one person, and with them."""
    return lambda: tuple((np.zeros(100), np.zeros(count)) for count in (tonight, tonight + 1))


def shares(*ones):
    return lambda: tuple((np.zeros(200), ones_among_zeros(count, 200)) for count in ones)


def gated(*ends):
    """30 dates of 2,000 records, of which 400 are 1 on the 15th and 800 on the last, against a week before.

    One person moves tonight's gap up by 2 and the gate's record down by 2, which together move the score by
    1.
    """

    def nights(moved):
        ones = {7: 1 + moved, 14: 401 - moved, 21: 201, 22: 2 - moved, 29: 802 + moved}
        first = datetime.date(2026, 1, 1)
        return [{first + datetime.timedelta(at): ones_among_zeros(ones.get(at, 1), 2000) for at in range(30)}]

    return lambda: tuple(map(nights, ends))


_GATE = {"baseline_weeks": 1, "alpha": _ALPHA}
_VOLUME = {"volume": 1e-6, "alpha": _ALPHA}
_KERNEL = {"scale": 1, "alpha": 0.65, "n_permutations": 19, "permutations": "uniform"}
ROUNDS = [
    RoundCase("Drift, volume, 5 nights", "drift", counts(101), counts(98), 5, _VOLUME),
    RoundCase("Drift, volume, 13 nights", "drift", counts(101), counts(96), 13, _VOLUME),
    RoundCase("Drift, a column, 5 nights", "drift", shares(33, 34), shares(34, 33), 5, {"alpha": _ALPHA}),
    RoundCase("Anomaly, the gate, 3 nights", "anomaly", gated(0, 1), gated(1, 0), 3, _GATE),
    RoundCase("MMD, 8 nights", "mmd", two_samples, lambda: two_samples()[::-1], 8, _KERNEL),
]


def audit_round(case: RoundCase, *, runs: int, confidence: float) -> dpstats.AuditResult:
    """Each night is measured once and released many times.

    That fixes a kernel test's permutations, and the guarantee holds for any that both histories share.
    """
    procedure, engine = parse_test(case.test, case.options, watch=PRICE), dpstats.ThreadEngine(1)
    key = Secret.draw_key(0)

    def night(data):
        """Whether it raises an alarm in a given round."""
        with (
            mock.patch.object(Secret, "draw_key", return_value=key),
            procedure.measured(data, engine) as summary,
        ):
            if case.test == "mmd":
                return lambda opened: summary.answer(Question(opened)).reject
        # The decision alone, since the result and its finding take far longer.
        budget, chance = procedure.options.split().decision, float(procedure.options.alpha) / 2
        score = summary.score(budget, Question())
        return lambda opened: privatizer.exceeds(score, 1, budget, chance, opened.handicap)

    def alarms_last(early, last):
        opened = Round.open(PRICE)
        return not any(early(opened) for _ in range(case.nights - 1)) and last(opened)

    histories = zip(map(night, case.early()), map(night, case.last()), strict=True)
    outputs = [[alarms_last(*history) for _ in range(runs)] for history in histories]
    return dpstats.audit_mechanism(*outputs, claimed_epsilon=CLAIM, confidence=confidence)
