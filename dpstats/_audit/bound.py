"""From the counts of one event to a lower confidence bound on a mechanism's privacy loss.

An (ε, δ)-private mechanism has `P ≤ exp(ε) Q + δ` for the probabilities of every event on neighbouring
inputs, in either order. If `low ≤ P` and `Q ≤ high`, then `ε ≥ log((low - δ) / high)`. Each Clopper-Pearson
limit fails with probability at most `error`, provided that the event was fixed before the runs were seen.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import betainccinv, betaincinv, logsumexp

from dpstats._audit.claims import Claim

MOST_RUNS = 10**15
_NUISANCE_SHARE = 0.05  # Of the error, for each probability that turns an odds ratio into a ratio.


class Count(NamedTuple):
    """An event occurred in `hits` of `runs` runs."""

    hits: int
    runs: int

    def low(self, error: float) -> float:
        return float(betaincinv(self.hits, self.runs - self.hits + 1, error)) if self.hits else 0.0

    def high(self, error: float) -> float:
        misses = self.runs - self.hits
        return float(betainccinv(self.hits + 1, misses, error)) if misses else 1.0


def limits_bound(likelier: Count, rarer: Count, claim: Claim, error: float) -> float:
    """It exceeds the truth with probability at most `2 * error`, even if one side depends on the other."""
    return max(0.0, claim.loss(np.array([likelier.low(error)]), np.array([rarer.high(error)])).item())


def odds_bound(likelier: Count, rarer: Count, claim: Claim, error: float) -> float:
    """A bound on ε with the same `2 * error`, for sides that are independent of each other.

    Two separate limits allow for both counts being unlucky at once. Fisher's exact limit for the odds ratio
    ψ does not, and is about 40% nearer to the truth. Then `P / Q = ψ / (1 + (ψ - 1) Q)`, which grows with ψ
    and falls with Q, and `(P - δ) / Q = (1 - δ / P) P / Q`.
    """
    nuisance = 2 * error * _NUISANCE_SHARE
    odds = _odds_ratio_limit(likelier, rarer, 2 * error - nuisance * (2 if claim.delta else 1))
    if odds <= 1:
        return 0.0
    ratio = odds / (1 + (odds - 1) * rarer.high(nuisance)) * (1 - claim.delta / likelier.low(nuisance))
    return math.log(max(ratio, 1.0))


def _odds_ratio_limit(first: Count, second: Count, error: float) -> float:
    """The exact lower limit, or 1 if that is more. Given all the hits, the first's are hypergeometric."""
    if first.hits * second.runs <= second.hits * first.runs:
        return 1.0
    total = first.hits + second.hits
    # At the limit the law's mean is a few deviations below the count, and a deviation is below √total / 2.
    reach = 200 + 8 * math.isqrt(total)
    least, most = max(0, total - second.runs, first.hits - reach), min(first.runs, total, first.hits + reach)
    hits = np.arange(least, most + 1.0)
    k = hits[:-1]
    steps = np.log((first.runs - k) * (total - k) / ((k + 1) * (second.runs - total + k + 1)))
    weights = np.concatenate([[0.0], np.cumsum(steps)])

    def excess(log_odds: float) -> float:
        tilted = weights + log_odds * (hits - first.hits)
        return float(logsumexp(tilted[first.hits - least :]) - logsumexp(tilted)) - math.log(error)

    return 1.0 if excess(0) >= 0 else math.exp(brentq(excess, 0, 200))


def largest_bound(runs_a: int, runs_b: int, claim: Claim, error: float) -> float:
    """The bound for a mechanism that gives its input away in every run."""
    return max(
        limits_bound(Count(first, first), Count(0, second), claim, error)
        for first, second in ((runs_a, runs_b), (runs_b, runs_a))
    )


def runs_to_refute(claim: Claim, error: float) -> int:
    """The fewest counted runs a side with which `largest_bound` exceeds the claim, up to `MOST_RUNS`."""
    return bisect.bisect_right(
        range(MOST_RUNS), claim.figure or 0.0, lo=1, key=lambda runs: largest_bound(runs, runs, claim, error)
    )
