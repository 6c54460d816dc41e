"""The gate: a gap raises an alarm only if it is well above the largest that it has been before."""

from typing import Any

import numpy as np


def gate(moved: np.ndarray, record: Any, factor: Any, threshold: float, sensitivity: float) -> np.ndarray:
    """A ceiling for the gap's score, which a person moves by at most 1.

    They move the gap and its record by at most `sensitivity` each. The ceiling reaches the noise's
    `threshold` at `factor` times the record. At the record it is at most half of that: otherwise a small gap
    that is the same every night would stay within the noise's reach.
    """
    high, low = (_above(moved, record, times, sensitivity) for times in (factor, 1))
    return np.minimum(threshold + high, threshold / 2 + low)


def _above(moved: np.ndarray, record: Any, factor: Any, sensitivity: float) -> np.ndarray:
    return (moved - factor * record) / ((1 + factor) * sensitivity)
