"""Scales of columns: private medians of the gaps within disjoint random pairs of records."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np

from dpstats._privacy import privatizer
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.split import each_of

POWERS = np.arange(-100, 101)  # The candidates are these powers of two.
_MOST_COLUMNS = 256  # On one side, with a scale each. More are pixels or coordinates, which have one unit.

# In scales of the noise, between the median's score and a hopeless candidate's.
_RELIABLE = 8
_AMPLE_TOGETHER = 12
_AMPLE_APART = 48  # A single column may be mostly ties or missing cells, which give no gap.


@dataclass(frozen=True)
class Scaling:
    """Which scales are estimated, and for what share of ε. It follows from the sizes and the options.

    Each side gets one scale for all its columns. Where ε can afford it, each column then gets its own.
    """

    share: Fraction = Fraction(0)
    medians: int = 0
    by_column: bool = True
    is_reliable: bool = True

    @classmethod
    def of(cls, columns: Sequence[int], pairs: int, whole: Guarantee | None, most: Fraction) -> Self:
        """For so many unscaled columns on each side, and no more than the share `most`."""
        if not any(columns):
            return cls()

        def clarity(share: Fraction, medians: int) -> float:
            return _clarity(pairs, whole and each_of(whole.part(whole.epsilon * share), medians))

        sides = sum(map(bool, columns))
        apart = sides + sum(count for count in columns if count > 1)
        by_column = apart == sides or (max(columns) <= _MOST_COLUMNS and clarity(most, apart) >= _RELIABLE)
        medians, ample = (apart, _AMPLE_APART) if by_column else (sides, _AMPLE_TOGETHER)
        share = next((most / part for part in (8, 4, 2) if clarity(most / part, medians) >= ample), most)
        return cls(share, medians, by_column, clarity(share, medians) >= _RELIABLE)


def pairs_wanted(each: Guarantee | None) -> int:
    """So many pairs drown the noise of a median that has `each` to spend."""
    return max(2**15, math.ceil(2000 * _score_noise(each)))


def _clarity(pairs: int, each: Guarantee | None) -> float:
    return math.inf if each is None else pairs / 2 / _score_noise(each)


def _score_noise(each: Guarantee | None) -> float:
    if each is None:
        return 0.0
    return float(2 / each.epsilon) if each.renyi_order is None else 1 / math.sqrt(2 * each.rho)


def median_gap(counts: np.ndarray, each: Guarantee | None, pairs: int, likely: float = 1.0) -> float:
    """From the number of gaps nearest to each of `POWERS`; the exact median if `each` is None.

    One record changes one gap, so it moves both counts, and the score, by at most 1. Where the gaps say
    little, the scale is near 1 or near `likely`, which is public or was drawn before.
    """
    below = np.cumsum(counts) - counts
    above = counts.sum() - counts - below
    scores = -np.maximum(below, above).astype(np.float64)
    # Too large a scale only mutes its column; too small a one sets all records apart and mutes the test.
    # The lean fades smoothly as pairs are added, since a jump would tell a size that is withheld.
    lean, away = 0.15 ** min(_clarity(pairs, each) / _RELIABLE, 1), POWERS - np.log2([[1.0], [likely]])
    log_prior = np.where(away < 0, away * lean, -np.log1p(away**2 / 16)).max(axis=0)
    if each is None:
        return 2.0 ** POWERS[np.lexsort((log_prior, scores))[-1]]
    return 2.0 ** POWERS[privatizer.noisy_argmax(scores, 1.0, each, log_prior)]
