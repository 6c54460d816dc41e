"""One scale per column: a private median of the gaps within disjoint random pairs of records."""

import math

import numpy as np

from dpstats._privacy import privatizer
from dpstats._privacy.guarantee import Guarantee

POWERS = np.arange(-100, 101)  # The candidates are these powers of two.
_ENOUGH_SIGNAL = 8  # Noise scales between the median's score and a hopeless candidate's.


def pairs_wanted(each: Guarantee | None) -> int:
    """So many pairs drown the noise of a column that has `each` to spend."""
    return max(2**15, math.ceil(2000 * _score_noise(each)))


def signal(pairs: int, each: Guarantee | None) -> float:
    """How clearly so many pairs show the median: from 0, up to 1 where they are enough."""
    return 1.0 if each is None else min(pairs / 2 / (_ENOUGH_SIGNAL * _score_noise(each)), 1.0)


def is_reliable(pairs: int, each: Guarantee | None) -> bool:
    return signal(pairs, each) == 1


def _score_noise(each: Guarantee | None) -> float:
    if each is None:
        return 0.0
    return float(2 / each.epsilon) if each.renyi_order is None else 1 / math.sqrt(2 * each.rho)


def median_gap(counts: np.ndarray, each: Guarantee | None, pairs: int) -> float:
    """From the number of gaps nearest to each of `POWERS`; the exact median if `each` is None.

    One record changes one gap, so it moves both counts, and the score, by at most 1.
    """
    below = np.cumsum(counts) - counts
    above = counts.sum() - counts - below
    scores = -np.maximum(below, above).astype(np.float64)
    # Too large a scale only mutes its column; too small a one sets all records apart and mutes the test.
    # The lean fades smoothly as pairs are added, since a jump would tell a size that is withheld.
    log_prior = np.where(POWERS < 0, POWERS * 0.15 ** signal(pairs, each), -np.log1p(POWERS**2 / 16))
    if each is None:
        return 2.0 ** POWERS[np.lexsort((log_prior, scores))[-1]]
    return 2.0 ** POWERS[privatizer.noisy_argmax(scores, 1.0, each, log_prior)]
