"""A column's sparse histogram in the whole table and in each segment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dpstats._summaries.grid import MISSING_KEY, Scale


@dataclass(frozen=True, eq=False, repr=False)
class Histogram:
    """Segment 0 is the whole table. Only cells that hold somebody are kept."""

    name: str
    kind: Scale
    cells: np.ndarray  # Ascending int64: the segment · 2³² + the key.
    counts: np.ndarray  # The people in each of those.
    missing: np.ndarray  # For each segment: the people who have no value.

    @classmethod
    def of(cls, name: str, kind: Scale, keys: np.ndarray, members: np.ndarray, segments: int) -> Self:
        """`members` has a row for each `by` column: each person's segment in it, or 0 for none."""
        runs = [_counted(keys), *(_counted(((one << 32) + keys)[one > 0]) for one in members)]
        cells, counts = (np.concatenate(parts, dtype=np.int64) for parts in zip(*runs, strict=True))
        absent = cells.astype(np.int32) == MISSING_KEY
        missing = np.zeros(segments, np.int64)
        missing[_segments(cells[absent])] = counts[absent]
        return cls(name, kind, cells[~absent], counts[~absent], missing)

    @property
    def keys(self) -> np.ndarray:
        return self.cells.astype(np.int32)

    @property
    def segments(self) -> np.ndarray:
        return _segments(self.cells)

    def __add__(self, other: Self) -> Self:
        cells = np.concatenate([self.cells, other.cells])
        order = np.argsort(cells, kind="stable")  # It merges the two runs.
        cells, counts = cells[order], np.concatenate([self.counts, other.counts])[order]
        starts = run_starts(cells)
        counts = np.add.reduceat(counts, starts)
        return replace(self, cells=cells[starts], counts=counts, missing=self.missing + other.missing)

    def __repr__(self) -> str:
        return "<histogram>"


def align(*pools: Sequence[Histogram]) -> tuple[np.ndarray, np.ndarray]:
    """The keys that occur in any histogram, ascending, and counts of shape (pools, segments, keys).

    The histograms of a pool are added up. All have the same segments.
    """
    every = [one for pool in pools for one in pool]
    keys = np.sort(np.concatenate([one.keys[: np.searchsorted(one.cells, 2**31)] for one in every]))
    keys = keys[run_starts(keys)]
    counts = np.zeros((len(pools), len(every[0].missing), len(keys)), np.int64)
    for total, pool in zip(counts, pools, strict=True):
        for one in pool:
            total.reshape(-1)[one.segments * len(keys) + np.searchsorted(keys, one.keys)] += one.counts
    return keys, counts


def run_starts(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values begins."""
    starts = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return np.flatnonzero(starts)


def _counted(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = np.sort(values)
    starts = run_starts(values)
    return values[starts], np.diff(starts, append=len(values))


def _segments(cells: np.ndarray) -> np.ndarray:
    return (cells - MISSING_KEY) >> 32
