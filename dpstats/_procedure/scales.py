"""The pass over the records that private scales need: gaps within disjoint random pairs, counted by size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpstats._data.records.deal import draw_sample
from dpstats._data.records.exchange import Buckets
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows
from dpstats._execution.work import Sums, Work
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.scales import POWERS, Scaling, median_gap, pairs_wanted
from dpstats._privacy.secret import Secret
from dpstats._privacy.split import each_of_a_group

_LAST_BITS = 2.0**-40  # A smaller gap, relative to its values, is the rounding of some computation.


@dataclass(frozen=True, repr=False)
class _CountGaps(Work):
    """Over all the columns together, and then over those from each of `starts` to the next."""

    label = "scales"
    sample: Buckets
    columns: np.ndarray
    starts: np.ndarray

    def __len__(self) -> int:
        return self.sample.count

    def run(self, index: int) -> Sums:
        keys, rows = self.sample.read(index)
        values = rows[np.argsort(keys)][:, self.columns].astype(np.float64, copy=False)
        with np.errstate(all="ignore"):
            gaps = np.abs(values[0::2] - values[1::2])
            # A gap to a missing cell is NaN, and counts as none.
            squares = np.where(gaps > _LAST_BITS * np.abs(values[0::2]), gaps * gaps, 0.0)
            sums = np.column_stack([squares.sum(axis=1), np.add.reduceat(squares, self.starts, axis=1)])
        widths = np.append(
            len(self.columns), np.diff(self.starts, append=len(self.columns))[: len(self.starts)]
        )
        pair, part = np.nonzero(sums)
        # One column's median gap is near its deviation. The root mean square of many is √2 times that.
        powers = np.log2(sums[pair, part] / (widths * np.minimum(widths, 2))[part]) / 2
        cells = part * len(POWERS) + np.rint(powers).clip(POWERS[0], POWERS[-1]).astype(np.int64) - POWERS[0]
        return {"gaps": np.bincount(cells, minlength=len(widths) * len(POWERS)).reshape(-1, len(POWERS))}


def choose_scales(
    workspace: Workspace,
    sides: Sequence[tuple[Rows, Sequence[np.ndarray]]],
    scaling: Scaling,
    budget: Guarantee | None,
    secret: Secret,
    rows_each: int = 1,
) -> np.ndarray:
    """A scale for each position of each side's columns in turn; exact medians if `budget` is None.

    Each side is paired on its own, blind to the labels and to the deal, which keeps the level exact.
    A record with `rows_each` rows changes as many gaps.
    """
    each = None if budget is None else each_of_a_group(budget, scaling.medians, rows_each)
    pairs = min(min(rows.count for rows, _ in sides) // 2, pairs_wanted(each))
    counted = []
    for side, (rows, columns) in enumerate(sides):
        if widths := list(map(len, columns)):
            starts = np.cumsum([0, *widths])[: len(columns) * (scaling.by_column and len(columns) > 1)]
            sample = draw_sample(workspace, rows, 2 * pairs, secret, f"pairs {side}")
            counted.append(
                (widths, workspace.total(_CountGaps(sample, np.concatenate(columns), starts))["gaps"])
            )
    scales = []
    for widths, (together, *apart) in counted:
        common = median_gap(together, each, pairs)
        own = [median_gap(counts, each, pairs, common) for counts in apart] or [common] * len(widths)
        scales.append(np.repeat(own, widths))
    return np.concatenate(scales)
