"""From the counts of one event to a lower confidence bound on epsilon.

An (ε, δ)-private mechanism has `P ≤ exp(ε) Q + δ` for the probabilities of every event on neighbouring
inputs, in either order. If `low ≤ P` and `Q ≤ high`, then `ε ≥ log((low - δ) / high)`. Each Clopper-Pearson
limit fails with probability at most `error`, provided that the event was fixed before the runs were seen.
"""

import math
from typing import NamedTuple

from scipy.special import betainccinv, betaincinv


class Count(NamedTuple):
    """An event occurred in `hits` of `runs` runs."""

    hits: int
    runs: int


def epsilon_bound(likelier: Count, rarer: Count, delta: float, error: float) -> float:
    """A bound that exceeds the true epsilon with probability at most `2 * error`."""
    low, high = 0.0, 1.0
    if likelier.hits > 0:
        low = float(betaincinv(likelier.hits, likelier.runs - likelier.hits + 1, error))
    if rarer.hits < rarer.runs:
        high = float(betainccinv(rarer.hits + 1, rarer.runs - rarer.hits, error))
    return math.log((low - delta) / high) if low - delta > high else 0.0


def largest_bound(runs_a: int, runs_b: int, delta: float, error: float) -> float:
    """The bound for a mechanism that gives its input away in every run."""
    return max(
        epsilon_bound(Count(first, first), Count(0, second), delta, error)
        for first, second in ((runs_a, runs_b), (runs_b, runs_a))
    )


def runs_to_exceed(epsilon: float, delta: float, error: float) -> float:
    """The number of counted runs a side beyond which `largest_bound` exceeds `epsilon`."""
    # With n runs the limits are r = error^(1/n) and 1 - r. Solve (r - δ) / (1 - r) = exp(ε) for n.
    odds = math.exp(-min(epsilon, 600.0))
    return math.log(error) / math.log1p(-(1 - delta) * odds / (1 + odds))
