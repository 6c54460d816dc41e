"""A near row of a public table for each record, by a k-d tree. No other record has a say in it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from dpstats._backends.backend import MISMATCH, Points
from dpstats._execution.engine import Resources
from dpstats._execution.rows import BLOCK_BYTES, Rows
from dpstats._kernels.encoding import Encoding
from dpstats._statistics.cost import Cost, stored_bytes

EXACT_ROWS = 20_000  # In a larger table the search stops early.
_SLACK = 3  # The row that it then finds is at most 1 + this times as far in the tree as the nearest.
_CANDIDATES = 3  # Categories are only nearly apart in the tree, so some rows are measured exactly.
_SPREADERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F], np.uint64)


@dataclass(frozen=True, repr=False)
class Nearby:
    points: Points
    tree: cKDTree

    @classmethod
    def of(cls, cells: np.ndarray, encoding: Encoding) -> Self:
        points = encoding.points(cells)
        return cls(points, cKDTree(_placed(points), balanced_tree=False))

    def nearest(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """A row for each point, and their squared distance. A copy is always found."""
        own, wanted = self.points, min(_CANDIDATES if points.categories.size else 1, len(self.points))
        found = self.tree.query(
            _placed(points), list(range(1, wanted + 1)), eps=_SLACK * (len(own) > EXACT_ROWS)
        )[1]
        squares = np.zeros(found.shape)
        # A column at a time, so that a point's sum has one order wherever it lies in its block.
        for ours, theirs in zip(points.coordinates.T, own.coordinates.T, strict=True):
            squares += np.square(ours[:, None] - theirs[found])
        for ours, theirs in zip(points.categories.T, own.categories.T, strict=True):
            squares += MISMATCH * (ours[:, None] != theirs[found])
        best = np.arange(len(found)), squares.argmin(axis=1)
        return found[best], squares[best]


def cells_of(rows: Rows) -> np.ndarray:
    return np.vstack([block for _, block in rows.blocks()])


def tree_bytes(rows: int, record_bytes: int) -> int:
    return 4 * rows * record_bytes


def rows_per_slot(rows: Rows, resources: Resources) -> int:
    """Each task builds the tree anew, so there are no more tasks than can run at once."""
    return max(-(-rows.count // resources.slots), 256)


def tree_cost(rows: Rows, synthetic: Rows, encoding: Encoding, resources: Resources) -> Cost:
    tasks = -(-rows.count // rows_per_slot(rows, resources))
    steps = (8 * rows.count + tasks * synthetic.count) * math.log2(synthetic.count + 1) * encoding.columns
    read, held = (
        stored_bytes(rows) + tasks * stored_bytes(synthetic),
        tree_bytes(synthetic.count, encoding.record_bytes),
    )
    return Cost(tasks, 1, steps * 8e-9, read, task_bytes=held + 8 * min(stored_bytes(rows), BLOCK_BYTES))


def _placed(points: Points) -> np.ndarray:
    """A category is a point of a square, in which two are as far apart as a mismatch on average."""
    hashed = points.categories.view(np.uint64)[:, :, None] * _SPREADERS >> np.uint64(40)
    corners = hashed.reshape(len(points), -1) * (np.sqrt(3 * MISMATCH) / 2**24)
    return np.hstack([points.coordinates.clip(-1e100, 1e100), corners])
