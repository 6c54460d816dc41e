"""Exact gaps between two samples' distributions, in memory that does not grow with their size.

Each block of rows is read once, and each of its columns is sorted into a run in scratch. A task then merges
one stretch of values from all of a column's runs, and walks through it: up by m at a record of x, and down by
n at one of y. Heights add up, so the driver joins the stretches.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dpstats._backends.cpu.compiled import compiled, read_only
from dpstats._execution.engine import Resources, Staged, Workspace
from dpstats._execution.rows import Rows, Stacked
from dpstats._execution.work import Sums, Work


@dataclass(frozen=True, eq=False)
class Segments:
    """A record's tag is twice its segment, plus 1 if it is in y. Segment 0 is for those in no other."""

    position: int | None = None
    codes: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def count(self) -> int:
        return 1 + len(self.codes)

    def of(self, block: np.ndarray) -> np.ndarray:
        if self.position is None:
            return np.zeros(len(block), np.int64)
        order, cells = np.argsort(self.codes), block[:, self.position]
        nearest = order[np.minimum(np.searchsorted(self.codes[order], cells), len(order) - 1)]
        return np.where(self.codes[nearest] == cells, nearest + 1, 0)


class Tiling(NamedTuple):
    blocks: int
    step: int  # Rows of a block.
    stretch: int  # Entries that a task aims to merge.
    stride: int  # The driver learns the value of one entry in so many.

    @classmethod
    def of(cls, rows: int, width: int, resources: Resources) -> "Tiling":
        for_all_slots = max(-(-rows // resources.slots), 2**14)
        step = max(1, min(resources.block_bytes // (8 * (width + 4)), for_all_slots, rows))
        blocks, stretch = -(-rows // step), max(resources.block_bytes // 64, 16)
        return cls(blocks, step, stretch, max(1, stretch // (4 * min(max(blocks, 1), 512))))

    @property
    def longest(self) -> int:
        """A task reads up to a stride too many at each end of each run."""
        return self.stretch + 2 * self.blocks * self.stride


def measure_gaps(
    workspace: Workspace,
    x: Rows,
    y: Rows,
    positions: Sequence[int],
    categorical: np.ndarray,
    segments: Segments,
) -> np.ndarray:
    """Shape (7, columns, segments): the fields of `Gaps` in order. Segment 0 is now the whole table."""
    found, rows = np.zeros((7, len(positions), segments.count), np.int64), Stacked(x, y)
    if not rows.count:
        return found
    tiling = Tiling.of(rows.count, rows.width, workspace.resources)
    runs = workspace.scratch.create(
        tiling.blocks * len(positions) * tiling.step, 2, np.dtype(np.float64), tiling.step
    )
    sorted_runs = workspace.total(_Sort(rows, x.count, positions, segments, tiling, runs))
    counts = sorted_runs["counts"].reshape(-1, segments.count, 2).transpose(2, 0, 1).copy()
    counts[:, :, 0] = counts.sum(axis=2)
    sizes, present = counts[:, :1], counts[:, 1:]
    stretches = [one for column in range(len(positions)) for one in _stretches(column, sorted_runs, tiling)]
    weights = np.stack([np.broadcast_to(sizes, present.shape), present])
    walked = workspace.total(_Walk(runs, tiling.blocks, stretches, weights, categorical))
    # Under each weighting: the height so far, the highest, and the lowest.
    height, highest, lowest = np.zeros((3, 2, len(positions), segments.count), np.int64)
    for index, (column, *_) in enumerate(stretches):
        rise, top, bottom = walked[index]
        highest[:, column] = np.maximum(highest[:, column], height[:, column] + top)
        lowest[:, column] = np.minimum(lowest[:, column], height[:, column] + bottom)
        height[:, column] += rise
    missing = np.abs(present[0] * sizes[1] - present[1] * sizes[0])
    found[:2], found[3:5] = sizes, present
    found[2] = np.max([highest[0], -lowest[0], missing], axis=0)
    found[5:] = highest[1], -lowest[1]
    return found


class _Stretch(NamedTuple):
    column: int
    low: float  # It has the values above this, up to and with `high`.
    high: float
    spans: np.ndarray  # For each block, entries of its run that include them all.


def _stretches(column: int, sorted_runs: Sums, tiling: Tiling) -> list[_Stretch]:
    marks = [sorted_runs["marks", block, column] for block in range(tiling.blocks)]
    lengths = np.array([sorted_runs["lengths", block][column] for block in range(tiling.blocks)])
    every = tiling.stretch // tiling.stride
    edges = np.hstack([-np.inf, np.unique(np.sort(np.concatenate(marks))[every::every]), np.inf])
    passed = np.array([np.searchsorted(of_run, edges, side="right") for of_run in marks]).T
    starts, stops = (
        np.maximum(passed[:-1] - 1, 0) * tiling.stride,
        np.minimum(passed[1:] * tiling.stride, lengths),
    )
    return [
        _Stretch(column, edges[index], edges[index + 1], np.column_stack([starts[index], stops[index]]))
        for index in range(len(edges) - 1)
    ]


@dataclass(frozen=True, repr=False)
class _Sort(Work):
    label = "sort"
    rows: Rows
    n: int
    positions: Sequence[int]
    segments: Segments
    tiling: Tiling
    runs: Staged  # A chunk for each column and block.

    def __len__(self) -> int:
        return self.tiling.blocks

    def run(self, index: int) -> Sums:
        start, kinds = index * self.tiling.step, 2 * self.segments.count
        block = self.rows.read(start, min(start + self.tiling.step, self.rows.count))
        tags = 2 * self.segments.of(block) + (np.arange(start, start + len(block)) >= self.n)
        counts, lengths, found = [np.bincount(tags, minlength=kinds)], [], Sums()
        for column, position in enumerate(self.positions):
            values = block[:, position].astype(np.float64)
            present = np.isfinite(values)
            values, own = (values, tags) if present.all() else (values[present], tags[present])
            entries = _tally(values, own, np.argsort(values), kinds)
            if len(entries):
                self.runs.write(column * len(self) + index, entries)
            counts.append(np.bincount(own, minlength=kinds))
            lengths.append(len(entries))
            found["marks", index, column] = entries[:: self.tiling.stride, 0].copy()
        return found | {"counts": np.array(counts), ("lengths", index): np.array(lengths)}


@compiled
def _tally(values: np.ndarray, tags: np.ndarray, order: np.ndarray, kinds: int) -> np.ndarray:
    """One entry for each value and tag, in the order of the values: (value, count · kinds + tag)."""
    entries, latest = np.empty((len(values), 2)), np.full(kinds, -1)
    length = first_of_value = 0
    for row in order:
        value, tag = values[row], tags[row]
        if length and value != entries[length - 1, 0]:
            first_of_value = length
        if latest[tag] < first_of_value:
            entries[length, 0], entries[length, 1], latest[tag] = value, tag, length
            length += 1
        entries[latest[tag], 1] += kinds
    return entries[:length]


@dataclass(frozen=True, repr=False)
class _Walk(Work):
    label = "shares"
    resumable = True
    runs: Staged
    blocks: int
    stretches: Sequence[_Stretch]
    weights: np.ndarray  # (2, 2, columns, segments): n and m of all the records, then of those with a value.
    categorical: np.ndarray

    def __len__(self) -> int:
        return len(self.stretches)

    def run(self, index: int) -> Sums:
        column, low, high, spans = self.stretches[index]
        pieces = [np.empty((0, 2))]
        for block, (start, stop) in enumerate(spans.tolist()):
            if stop > start:
                base = (column * self.blocks + block) * self.runs.chunk_rows
                piece = self.runs.read(base + start, base + stop)
                pieces.append(piece[slice(*np.searchsorted(piece[:, 0], [low, high], side="right"))])
        entries = np.concatenate(pieces)
        order = np.argsort(entries[:, 0], kind="stable")  # A merge, since the pieces are sorted.
        return {
            index: _walk(
                entries, order, read_only(self.weights[:, :, column]), bool(self.categorical[column])
            )
        }


@compiled
def _walk(entries: np.ndarray, order: np.ndarray, weights: np.ndarray, restarts: bool) -> np.ndarray:
    """The last height, the highest and the lowest, under each weighting and in each segment.

    A height counts only once all the records of a value are in it. With `restarts`, each value starts from 0.
    """
    kinds = 2 * weights.shape[2]
    found = np.zeros((3, 2, weights.shape[2]), np.int64)
    first = 0
    for place in range(len(order)):
        count, tag = divmod(int(entries[order[place], 1]), kinds)
        segment, side = divmod(tag, 2)
        for way in range(2):
            found[0, way, 0] += (1 - 2 * side) * count * weights[way, 1 - side, 0]
            if segment:
                found[0, way, segment] += (1 - 2 * side) * count * weights[way, 1 - side, segment]
        if place + 1 < len(order) and entries[order[place + 1], 0] == entries[order[place], 0]:
            continue
        for tied in range(first - 1, place + 1):  # The whole table, and then the segments that moved.
            segment = 0 if tied < first else int(entries[order[tied], 1]) % kinds // 2
            for way in range(2):
                found[1, way, segment] = max(found[1, way, segment], found[0, way, segment])
                found[2, way, segment] = min(found[2, way, segment], found[0, way, segment])
                if restarts:
                    found[0, way, segment] = 0
        first = place + 1
    return found
