"""A column's sparse histogram in the whole table and in each segment."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dpstats._backends.cpu.compiled import compiled
from dpstats._summaries.grid import MISSING_KEY, Scale


@dataclass(frozen=True, eq=False, repr=False)
class Histogram:
    """Segment 0 is the whole table. Only cells that hold somebody are kept."""

    name: str
    kind: Scale
    cells: np.ndarray  # Ascending int64: the segment · 2³² + the key.
    counts: np.ndarray  # The people in each of those.
    missing: np.ndarray  # For each segment: the people who have no value.

    @property
    def keys(self) -> np.ndarray:
        return self.cells.astype(np.int32)

    @property
    def segments(self) -> np.ndarray:
        return segments_of(self.cells)

    def __add__(self, other: Self) -> Self:
        cells, counts = _merged(self.cells, self.counts, other.cells, other.counts)
        return replace(self, cells=cells, counts=counts, missing=self.missing + other.missing)

    def __repr__(self) -> str:
        return "<histogram>"


def histograms_of(
    columns: Sequence[tuple[str, Scale]], keys: np.ndarray, members: Sequence[np.ndarray]
) -> tuple[Histogram, ...]:
    """Count keys of shape (columns, people). `members` has the people of segments 1, 2, …"""
    edges = np.cumsum([0, keys.shape[1], *map(len, members)])
    laid = np.hstack([keys, *(keys.take(some, axis=1) for some in members)])
    for low, high in itertools.pairwise(edges.tolist()):
        laid[:, low:high].sort()
    return tuple(Histogram(*named, *_counted(own, edges)) for named, own in zip(columns, laid, strict=True))


def aligned(x: Histogram, y: Histogram) -> tuple[np.ndarray, np.ndarray]:
    """The cells that either holds, in order, and their counts of shape (2, cells)."""
    cells, of_x = _merged(x.cells, x.counts, y.cells, np.zeros_like(y.counts))
    return cells, np.array([of_x, (x + y).counts - of_x])


def run_starts(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values begins."""
    starts = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return np.flatnonzero(starts)


def segments_of(cells: np.ndarray) -> np.ndarray:
    return (cells - MISSING_KEY) >> 32


@compiled
def _counted(keys: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells, counts and missing people of keys that are sorted within each segment's edges."""
    cells, counts = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64)
    missing, found = np.zeros(len(edges) - 1, np.int64), 0
    for segment in range(len(missing)):
        at, stop = edges[segment], edges[segment + 1]
        while at < stop:
            start, key = at, keys[at]
            while at < stop and keys[at] == key:
                at += 1
            if key == MISSING_KEY:
                missing[segment] = at - start
            else:
                cells[found], counts[found] = (segment << 32) + key, at - start
                found += 1
    return cells[:found].copy(), counts[:found].copy(), missing


@compiled
def _merged(
    cells: np.ndarray, counts: np.ndarray, more: np.ndarray, more_counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    both, sums = np.empty(len(cells) + len(more), np.int64), np.empty(len(cells) + len(more), np.int64)
    at, other, found = 0, 0, 0
    while at < len(cells) and other < len(more):
        first, second = cells[at] <= more[other], more[other] <= cells[at]
        both[found] = min(cells[at], more[other])
        sums[found] = first * counts[at] + second * more_counts[other]
        at, other, found = at + first, other + second, found + 1
    return (
        np.concatenate((both[:found], cells[at:], more[other:])),
        np.concatenate((sums[:found], counts[at:], more_counts[other:])),
    )
