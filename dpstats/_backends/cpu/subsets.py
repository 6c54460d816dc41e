"""Sums over many small subsets of the rows of one matrix."""

import numpy as np

from dpstats._backends.cpu import lanes
from dpstats._backends.cpu.compiled import compiled, read_only

COLUMNS = 16  # So many columns of some thousands of rows stay in the cache, and their total in registers.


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
