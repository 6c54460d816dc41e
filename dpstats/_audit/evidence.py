"""Evidence against a claim that adds up over audits. docs/proofs/audits.md has the argument.

Each audit makes the same bets: on the event that it learnt, on three parts of it, and at three stakes.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from dpstats._audit.claims import Claim
from dpstats._audit.learning.events import Event
from dpstats._audit.outputs.runs import Runs

_PARTS = 0.8, 0.6, 0.35  # A learnt threshold often lies a little outside where the ratio is highest.
_STAKES = 0.8, 1.6, 3.2  # The excess over the claim that each is best for, in standard errors.


def nested(event: Event, a: Runs, b: Runs) -> list[tuple[Event, float]]:
    """From runs that are never counted: the event and its parts, each with its share of the rarer side."""
    cut, (likelier, rarer) = event.cut, (a, b) if event.cut.likelier_on_a else (b, a)
    scores = np.asarray(event.score(likelier), float)
    inside = scores[scores > cut.threshold] if cut.above else scores[scores <= cut.threshold]
    marks = [cut.threshold] * len(_PARTS)
    if len(inside):
        marks = np.quantile(inside, 1 - np.array(_PARTS) if cut.above else _PARTS, method="lower").tolist()
    parts = [event, *(Event(event.score, cut._replace(threshold=mark), event.description) for mark in marks)]
    return [(part, (part.hits(rarer) + 1) / (rarer.count + 2)) for part in parts]


def log_evalues(claim: Claim, expected: float, likelier: int, rarer: int, runs: int) -> list[float]:
    """One for each stake. `expected` only aims the bets: each has a mean of at most 1 under the claim."""
    p, step = claim.most_likely(np.array([expected, 1.01 * expected]).clip(max=1))
    slope, p = max((step - p) / (0.01 * expected), 0), min(p, 1 - 1 / (runs + 2))
    spread = math.sqrt(runs * (p * (1 - p) + slope**2 * expected * (1 - expected)))
    found = []
    for stake in _STAKES:
        up = math.expm1(min(stake / spread, 10))
        pull = up * slope / (1 + up * p)
        down = max(-pull / (1 + pull * expected), -0.999)  # The mean is then largest where expected.
        fair = runs * _largest_mean(claim, up, down)
        found.append(likelier * math.log1p(up) + rarer * math.log1p(down) - fair)
    return found


def _largest_mean(claim: Claim, up: float, down: float) -> float:
    """Bounds log(1 + up P) + log(1 + down Q) under the claim. Along the claim's edge that is concave."""
    grid = np.linspace(0, 1, 101)
    for _ in range(6):
        at = int(np.argmax(np.log1p(up * claim.most_likely(grid)) + np.log1p(down * grid)))
        grid = np.linspace(grid[max(at - 1, 0)], grid[min(at + 1, 100)], 101)
    return math.log1p(up * claim.most_likely(grid[-1:])[0]) + math.log1p(down * grid[0])


def added_up(before: Sequence[float], tonight: Sequence[float]) -> list[float]:
    """For each bet, the logarithm of the sum over all first nights of the product of the e-values since."""
    return (np.add(tonight, np.logaddexp(before, 0) if len(before) == len(tonight) else 0)).tolist()


def strength(sums: Sequence[float]) -> float:
    """The logarithm of their mean. Under the claim, it takes at least A nights on average to reach A."""
    return float(logsumexp(sums)) - math.log(len(sums))
