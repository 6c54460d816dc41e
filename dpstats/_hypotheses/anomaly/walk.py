"""One column's largest gaps in every segment, from one walk through two sparse histograms."""

import math
from collections.abc import Sequence

import numpy as np

from dpstats._backends.cpu.compiled import compiled, inlined, read_only
from dpstats._privacy.gaps import RARE_PEOPLE, RARE_SPREAD, SETS
from dpstats._summaries.histogram import Histogram

_PAST_ALL = 2**63 - 1


def walk(now: Histogram, usual: Sequence[Histogram]) -> tuple[np.ndarray, np.ndarray]:
    """The k of each segment, and the gaps among the people who have a value.

    The gaps have the shape (3, 2, segments): those of values, of rare values and of novelty, each upwards and
    downwards. True lies above false. Other categories have no order, and their gaps are all upwards.
    """
    pooled = sum(usual[1:], usual[0])
    sides = read_only(now.cells), read_only(now.counts), read_only(pooled.cells), read_only(pooled.counts)
    return _walked(*sides, len(usual), len(now.missing), now.kind != "category")


@inlined
def _head(cells: np.ndarray, at: int, end: int) -> int:
    return cells[at] if at < end else _PAST_ALL


@inlined
def _rare(a: float, b: float) -> float:
    return RARE_SPREAD * (math.sqrt(a + RARE_PEOPLE) - math.sqrt(b + RARE_PEOPLE))


@compiled
def _walked(
    x: np.ndarray,
    x_counts: np.ndarray,
    y: np.ndarray,
    y_counts: np.ndarray,
    dates: int,
    segments: int,
    ordered: bool,
) -> tuple[np.ndarray, np.ndarray]:
    among, gaps, sets = np.zeros(segments), np.zeros((3, 2, segments)), np.zeros(SETS)
    i = j = 0
    for segment in range(segments):
        x_end, y_end, n, m, limit = i, j, 0, 0, (segment << 32) + 2**31
        while x_end < len(x) and x[x_end] < limit:
            n, x_end = n + x_counts[x_end], x_end + 1
        while y_end < len(y) and y[y_end] < limit:
            m, y_end = m + y_counts[y_end], y_end + 1
        k = among[segment] = min(n, m / dates)
        x_weight, y_weight, x_sum, y_sum = k / max(n, 1), k / max(m, 1), 0, 0
        up = down = rare_up = rare_down = new_up = new_down = 0.0
        sets[:] = 0
        while i < x_end or j < y_end:
            x_cell, y_cell = _head(x, i, x_end), _head(y, j, y_end)
            x_count = x_counts[i] if x_cell <= y_cell else 0
            y_count = y_counts[j] if y_cell <= x_cell else 0
            i, j = i + (x_cell <= y_cell), j + (y_cell <= x_cell)
            if ordered:  # a and b are kp and kp̄ of the values up to here, and then of those beyond.
                x_sum, y_sum = x_sum + x_count, y_sum + y_count
                a, b = x_weight * x_sum, y_weight * y_sum
                a_above, b_above = x_weight * (n - x_sum), y_weight * (m - y_sum)
                below, above = _rare(a, b), _rare(a_above, b_above)
                up, down = max(up, b - a), max(down, a - b)
                rare_up, rare_down = max(rare_up, above, -below), max(rare_down, below, -above)
                new_up, new_down = max(new_up, a_above - 2 * b_above), max(new_down, a - 2 * b)
            else:
                a, b = x_weight * x_count, y_weight * y_count
                # It must have doubled or halved, so that a common one's swings do not hide a new one.
                doubled = 2 / 3 * max(a - 2 * b, b - 2 * a)
                up, rare_up = max(up, abs(a - b)), max(rare_up, min(abs(_rare(a, b)), doubled))
                new_up += max(a - 2 * b, 0.0)
                sets[min(x_cell, y_cell) % SETS] += a - b
        gained = 0.0
        for difference in sets:
            gained += max(difference, 0.0)
        gaps[0, 0, segment], gaps[0, 1, segment] = max(up, gained), down
        gaps[1, 0, segment], gaps[1, 1, segment] = rare_up, rare_down
        gaps[2, 0, segment], gaps[2, 1, segment] = new_up, new_down
    return among, gaps
