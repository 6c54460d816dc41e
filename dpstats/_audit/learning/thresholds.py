"""The threshold on a score that promises the largest bound."""

import math
from typing import NamedTuple

import numpy as np

from dpstats._audit.bound import Count
from dpstats._audit.claims import Claim

_CUTS = 200


class Cut(NamedTuple):
    promise: float  # A cautious guess at the bound.
    hope: float  # And one that takes the counts at face value.
    threshold: float
    above: bool  # The event is "above the threshold", or else "at most the threshold". NaN is in neither.
    likelier_on_a: bool
    likelier: Count
    rarer: Count


def best_cut(a: np.ndarray, b: np.ndarray, claim: Claim, rivals: int) -> Cut:
    """Try both tails in both directions.

    The best of many events looks better than it is, most of all in a thin tail. So they are ranked by limits
    that lie further out the more thresholds and `rivals` there are, and the fewer runs an event holds.
    """
    sides = [np.sort(side)[: len(side) - np.count_nonzero(np.isnan(side))] for side in (a, b)]
    # Ranks that crowd towards both ends, with the other side's next value below each.
    marks = np.concatenate([[-np.inf], *(_marks(one, other) for one, other in (sides, sides[::-1]))])
    marks = np.unique(marks)
    below = np.array([np.searchsorted(side, marks, side="right") for side in sides])
    hits = np.stack([below, np.array([[len(side)] for side in sides]) - below], axis=1)  # Side, tail, mark.
    runs = np.array([len(a), len(b)])[:, None, None]
    caution = math.sqrt(0.9 * math.log(len(marks) * rivals)) + 6 / (50 + hits.max(axis=0)) ** 0.4
    low, high = _wilson(hits / runs, runs, caution)
    promises = claim.loss(low.ravel(), high[::-1].ravel()).reshape(hits.shape)
    side, tail, mark = np.unravel_index(np.argmax(promises), hits.shape)

    likelier, rarer = (Count(int(hits[one, tail, mark]), int(runs[one, 0, 0])) for one in (side, 1 - side))
    hope = claim.loss(
        np.array([likelier.hits / (likelier.runs + 1)]), np.array([(rarer.hits + 1) / rarer.runs])
    )
    threshold = marks[mark]
    if following := [one[at] for one, at in zip(sides, below[:, mark], strict=True) if at < len(one)]:
        middle = threshold / 2 + min(following) / 2
        threshold = middle if threshold <= middle < min(following) else threshold
    promise = float(promises[side, tail, mark])
    return Cut(promise, max(promise, hope.item()), float(threshold), bool(tail), not side, likelier, rarer)


def _marks(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    if not len(values):
        return values
    ranks = np.unique(np.exp(np.linspace(0, np.log(len(values) / 2 + 0.5), _CUTS)).astype(int)) - 1
    chosen = np.concatenate([values[ranks], values[len(values) - 1 - ranks]])
    before = np.searchsorted(others, chosen) - 1
    return np.concatenate([chosen, others[before[before >= 0]]])


def _wilson(share: np.ndarray, runs: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's interval: close to the exact one, and cheap enough for every threshold."""
    pull = z**2 / runs
    radius = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (share + pull / 2 - radius) / (1 + pull), (share + pull / 2 + radius) / (1 + pull)
