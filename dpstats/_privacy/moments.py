"""Noisy counts, means and variances from one release. docs/proofs/privacy.md has the proof.

A value v between 0 and 1 is cut into three parts, (1 − v)², 2v(1 − v) and v². They add up to 1, so a record
that comes or goes moves the sums by 1 in all. One that changes its value, sample or stratum moves them by 2.
"""

from fractions import Fraction

import numpy as np

from dpstats._privacy import privatizer
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.split import each_of

WHOLE = 2**20  # One record, in the whole numbers that its parts are summed in.


def parts_of(values: np.ndarray) -> np.ndarray:
    """Shape (3, records). None is negative, and each record's add up to `WHOLE` exactly."""
    low, high = (np.floor(np.square(one) * WHOLE).astype(np.int64) for one in (1 - values, values))
    return np.array([low, np.maximum(WHOLE - low - high, 0), np.minimum(high, WHOLE - low)])


def noisy_parts(sums: np.ndarray, guarantee: Guarantee, changes: int) -> np.ndarray:
    """In records. Whole numbers of that size are the privatizer's own units, so nothing is rounded."""
    exact = np.array([Fraction(int(one), WHOLE) for one in sums.flat], object)
    return privatizer.noisy_values(exact, 1, each_of(guarantee.pure, 2 * changes)).reshape(sums.shape)


def noise_scale(guarantee: Guarantee, changes: int) -> float:
    return privatizer.decision_noise_scale(changes, guarantee.pure)
