"""One scale per column: a private median of the gaps within disjoint random pairs of records."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpstats._data.deal import draw_sample
from dpstats._data.exchange import Buckets
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows
from dpstats._execution.work import Sums, Work
from dpstats._privacy import privatizer
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.secret import Secret
from dpstats.errors import AssumptionWarning

_POWERS = np.arange(-100, 101)  # The candidates are these powers of two.
_ENOUGH_SIGNAL = 8  # Noise scales between the median's score and a hopeless candidate's.


@dataclass(frozen=True, repr=False)
class _CountGaps(Work):
    label = "scales"
    sample: Buckets
    columns: np.ndarray

    def __len__(self) -> int:
        return self.sample.count

    def run(self, index: int) -> Sums:
        keys, rows = self.sample.read(index)
        values = rows[np.argsort(keys)][:, self.columns].astype(np.float64)
        with np.errstate(over="ignore"):
            gaps = np.abs(values[0::2] - values[1::2])
        pair, column = np.nonzero(gaps > 0)  # A gap to a missing cell is NaN, and does not count.
        nearest = np.clip(np.rint(np.log2(gaps[pair, column])), _POWERS[0], _POWERS[-1]).astype(np.int64)
        cells = column * len(_POWERS) + nearest - _POWERS[0]
        counts = np.bincount(cells, minlength=len(self.columns) * len(_POWERS))
        return {"gaps": counts.reshape(-1, len(_POWERS))}


def choose_scales(
    workspace: Workspace, sides: Sequence[tuple[Rows, np.ndarray]], budget: Guarantee | None, secret: Secret
) -> np.ndarray:
    """A scale for each of the given columns of each side in turn; exact medians if `budget` is None.

    Each side is paired on its own, blind to the labels and to the deal, which keeps the level exact.
    """
    total = sum(len(columns) for _, columns in sides)
    each = None if budget is None else budget.part(budget.epsilon / total)
    noise = 0.0 if each is None else _score_noise(each)
    pairs = min(min(rows.count for rows, _ in sides) // 2, max(2**15, math.ceil(2000 * noise)))
    counts: list[np.ndarray] = []
    for side, (rows, columns) in enumerate(sides):
        if len(columns):
            sample = draw_sample(workspace, rows, 2 * pairs, secret, f"pairs {side}")
            counts.extend(workspace.total(_CountGaps(sample, columns))["gaps"])
    reliable = pairs / 2 >= _ENOUGH_SIGNAL * noise
    if not reliable:
        warnings.warn(
            f"There are too few records to estimate {total} column scale(s) privately at this epsilon, so "
            "the test may miss real effects. Declare bounds (or scale), which cost nothing.",
            AssumptionWarning,
            stacklevel=2,
        )
    return np.array([2.0 ** _POWERS[_median(column, each, reliable)] for column in counts])


def _score_noise(each: Guarantee) -> float:
    return float(2 / each.epsilon) if each.renyi_order is None else 1 / math.sqrt(2 * each.rho)


def _median(counts: np.ndarray, each: Guarantee | None, reliable: bool) -> int:
    """One record changes one gap, so it moves both counts, and the score, by at most 1."""
    below = np.cumsum(counts) - counts
    above = counts.sum() - counts - below
    scores = -np.maximum(below, above).astype(np.float64)
    # Too large a scale only mutes its column; too small a one sets all records apart and mutes the test.
    log_prior = np.where(_POWERS < 0, _POWERS * (0.15 if reliable else 1.0), -np.log1p(_POWERS**2 / 16))
    if each is None:
        return int(np.lexsort((log_prior, scores))[-1])
    return privatizer.noisy_argmax(scores, 1.0, each, log_prior)
