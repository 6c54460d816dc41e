"""The pass over the records that private scales need: gaps within disjoint random pairs, counted by size."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpstats._data.records.deal import draw_sample
from dpstats._data.records.exchange import Buckets
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows
from dpstats._execution.work import Sums, Work
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.scales import POWERS, is_reliable, median_gap, pairs_wanted
from dpstats._privacy.secret import Secret
from dpstats._privacy.split import each_of_a_group
from dpstats.errors import AssumptionWarning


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
        nearest = np.clip(np.rint(np.log2(gaps[pair, column])), POWERS[0], POWERS[-1]).astype(np.int64)
        cells = column * len(POWERS) + nearest - POWERS[0]
        counts = np.bincount(cells, minlength=len(self.columns) * len(POWERS))
        return {"gaps": counts.reshape(-1, len(POWERS))}


def choose_scales(
    workspace: Workspace,
    sides: Sequence[tuple[Rows, np.ndarray]],
    budget: Guarantee | None,
    secret: Secret,
    rows_each: int = 1,
) -> np.ndarray:
    """A scale for each of the given columns of each side in turn; exact medians if `budget` is None.

    Each side is paired on its own, blind to the labels and to the deal, which keeps the level exact.
    A record with `rows_each` rows changes as many gaps.
    """
    total = sum(len(columns) for _, columns in sides)
    each = None if budget is None else each_of_a_group(budget, total, rows_each)
    pairs = min(min(rows.count for rows, _ in sides) // 2, pairs_wanted(each))
    counts: list[np.ndarray] = []
    for side, (rows, columns) in enumerate(sides):
        if len(columns):
            sample = draw_sample(workspace, rows, 2 * pairs, secret, f"pairs {side}")
            counts.extend(workspace.total(_CountGaps(sample, columns))["gaps"])
    if not is_reliable(pairs, each):
        warnings.warn(
            f"There are too few records to estimate {total} column scale(s) privately at this epsilon, so "
            "the test may miss real effects. Declare bounds (or scale), which cost nothing.",
            AssumptionWarning,
            stacklevel=2,
        )
    return np.array([median_gap(column, each, pairs) for column in counts])
