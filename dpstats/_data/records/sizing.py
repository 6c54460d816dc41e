"""Samples of a public size, whatever the number of records. That protects who is present."""

import warnings

import numpy as np

from dpstats._data.records.deal import Order, deal
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Rows, Stacked, Window
from dpstats._privacy.secret import Secret
from dpstats.errors import AssumptionWarning


def of_size(workspace: Workspace, rows: Rows, size: int, slots: int, secret: Secret, side: str) -> Rows:
    """A secret random `size` of the records, or all of them and then records whose every cell is missing.

    Adding or removing a record then replaces at most one. Paired rows stay together under one `side`.
    """
    if rows.count >= size:
        return Window(deal(workspace, rows, Order(rows.count, secret, f"size {side}")), 0, size)
    warnings.warn(
        f"A sample has fewer records than size={size:,}, so it was filled up with missing ones. The "
        "guarantee holds, but the false-alarm rate does not. Choose a size that is sure to be reached.",
        AssumptionWarning,
        stacklevel=2,
    )
    return Stacked(rows, _Missing(size - rows.count, rows.width, slots))


class _Missing(Rows):
    portable = True

    def __init__(self, count: int, width: int, slots: int) -> None:
        self.count, self.width, self.dtype, self._slots = count, width, np.dtype(np.float64), slots

    def read(self, start: int, stop: int) -> np.ndarray:
        records = np.full((stop - start, self.width), np.nan)
        if self._slots > 1:
            records[:, -1] = 1  # The number of its rows.
        return records
