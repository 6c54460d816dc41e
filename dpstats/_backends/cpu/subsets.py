"""Sums over many small subsets of the rows of one matrix, and quadratic forms of many subsets."""

import numpy as np

from dpstats._backends.cpu import lanes
from dpstats._backends.cpu.compiled import compiled, read_only

COLUMNS = 16  # So many columns of some thousands of rows stay in the cache, and their total in registers.
_FORMS_AT_ONCE = lanes.BUSY_BYTES // 8


def subset_squares(rows: np.ndarray, start: np.ndarray, step: float, chosen: np.ndarray) -> np.ndarray:
    """For each row of `chosen`, the squared norm of `start` plus `step` times the total of those `rows`.

    They have at most `COLUMNS` columns.
    """
    padded = np.zeros((len(rows) + 1, COLUMNS))
    padded[:-1, : len(start)], padded[-1, : len(start)] = rows, start
    return _squares(padded.ravel(), len(rows), step, read_only(chosen))


@compiled
def _squares(rows: np.ndarray, last: int, step: float, chosen: np.ndarray) -> np.ndarray:
    squares = np.empty(len(chosen))
    for subset in range(len(chosen)):
        total = lanes.zeros(COLUMNS)
        for at in range(chosen.shape[1]):
            total = total + lanes.load(rows, chosen[subset, at] * COLUMNS, COLUMNS)
        total = lanes.load(rows, last * COLUMNS, COLUMNS) + step * total
        squares[subset] = lanes.total(total * total)
    return squares


@compiled
def subset_forms(matrix: np.ndarray, usual: np.ndarray, value: float, chosen: np.ndarray) -> np.ndarray:
    """wᵀ matrix w for each row of `chosen`, where w is `usual` with `value` at those places.

    Each form has a lane, so a small matrix wastes none. No term is rounded more than len(w) + 4 times.
    """
    size, folded = len(usual), matrix + matrix.T
    forms, weights = np.empty(len(chosen) + _FORMS_AT_ONCE), np.empty((size, _FORMS_AT_ONCE))
    for first in range(0, len(chosen), _FORMS_AT_ONCE):
        for a in range(size):
            lanes.store(weights, a * _FORMS_AT_ONCE, lanes.zeros(_FORMS_AT_ONCE) + usual[a])
        for lane in range(min(_FORMS_AT_ONCE, len(chosen) - first)):
            for at in range(chosen.shape[1]):
                weights[chosen[first + lane, at], lane] = value
        total = lanes.zeros(_FORMS_AT_ONCE)
        for a in range(size):
            own = lanes.load(weights, a * _FORMS_AT_ONCE, _FORMS_AT_ONCE)
            row = own * matrix[a, a]
            for b in range(a):
                row = lanes.load(weights, b * _FORMS_AT_ONCE, _FORMS_AT_ONCE) * folded[a, b] + row
            total = row * own + total
        lanes.store(forms, first, total)
    return forms[: len(chosen)]
