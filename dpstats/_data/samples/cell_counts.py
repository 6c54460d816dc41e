"""Counts over every row, taken by tasks, for checks that must pass before any mechanism runs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dpstats._execution.engine import Workspace
from dpstats._execution.rows import BLOCK_BYTES, Paired, Rows
from dpstats._execution.work import Sums, Work


def count_missing(workspace: Workspace, rows: Rows) -> np.ndarray:
    """The missing cells of each column."""
    return workspace.total(_Count(workspace.share(rows), np.isnan))["count"]


def count_unequal(workspace: Workspace, first: Rows, second: Rows) -> int:
    """The rows in which two single columns differ."""
    both = Paired(workspace.share(first), workspace.share(second))
    return int(workspace.total(_Count(both, _unequal))["count"])


def _unequal(block: np.ndarray) -> np.ndarray:
    return (block[:, 0] != block[:, 1]) & ~np.isnan(block).all(axis=1)


@dataclass(frozen=True, repr=False)
class _Count(Work):
    label = "checking cells"
    rows: Rows
    marks: Callable[[np.ndarray], np.ndarray]

    def __len__(self) -> int:
        return -(-self.rows.count // self.rows.rows_within(BLOCK_BYTES))

    def run(self, index: int) -> Sums:
        step = self.rows.rows_within(BLOCK_BYTES)
        block = self.rows.read(index * step, min((index + 1) * step, self.rows.count))
        return {"count": np.asarray(self.marks(block).sum(axis=0))}
