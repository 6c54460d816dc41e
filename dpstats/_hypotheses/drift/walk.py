"""Exact gaps between two samples' distributions, in memory that does not grow with their size.

Each block of rows is read once, and each of its columns is sorted into a run in scratch. A task then merges
one stretch of values from all of a column's runs, and walks through it: up by m at a record of x, and down by
n at one of y. Heights add up, so the driver joins the stretches.

A run has an entry for each value and tag: the value, and a tally, which is its count · 2³² + the tag.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dpstats._backends.cpu.compiled import compiled, read_only
from dpstats._execution.engine import Resources, Staged, Workspace
from dpstats._execution.rows import Rows, spans
from dpstats._execution.work import Sums, Work

_TAG_BITS = 32
_ONE = 1 << _TAG_BITS  # What a record adds to a tally.
_COLUMNS_AT_ONCE = 8  # A cache line of float64.
_ROWS_AT_ONCE = 2048
_PIECE = 2**15  # Entries of one run that a task aims to read. More would only push its merges out of cache.

_Run = tuple[np.ndarray, np.ndarray]  # Values in ascending order, and their tallies.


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
    def of(cls, n: int, m: int, width: int, resources: Resources) -> "Tiling":
        """No block has rows of both samples."""
        for_all_slots = max(-(-(n + m) // resources.slots), 2**14)
        step = max(1, min(resources.block_bytes // (8 * (width + 4)), for_all_slots, max(n, m)))
        step = max(1, *(-(-rows // -(-rows // step)) for rows in (n, m, 1) if rows))  # Blocks of even size.
        blocks = -(-n // step) + -(-m // step)
        runs = min(max(blocks, 1), 512)
        stretch = min(max(resources.block_bytes // 64, 16), runs * _PIECE)
        return cls(blocks, step, stretch, min(max(1, stretch // (4 * runs)), _PIECE // 32))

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
    found = np.zeros((7, len(positions), segments.count), np.int64)
    if not x.count + y.count:
        return found
    tiling = Tiling.of(x.count, y.count, x.width, workspace.resources)
    room = tiling.blocks * len(positions) * tiling.step
    runs = _Runs(*(workspace.scratch.create(room, 1, np.dtype(kind), tiling.step) for kind in ("f8", "i8")))
    sorted_runs = workspace.total(_Sort((x, y), positions, segments, tiling, runs))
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


class _Runs(NamedTuple):
    """Each has a chunk for each column and block."""

    values: Staged
    tallies: Staged  # Not written for a run whose tallies are all the same, as where no value repeats.


class _Stretch(NamedTuple):
    column: int
    low: float  # It has the values above this, up to and with `high`.
    high: float
    spans: np.ndarray  # For each block, entries of its run that include them all; and its one tally, or 0.


def _stretches(column: int, sorted_runs: Sums, tiling: Tiling) -> list[_Stretch]:
    marks = [sorted_runs["marks", block, column] for block in range(tiling.blocks)]
    lengths, tallies = np.array([sorted_runs["runs", block][column] for block in range(tiling.blocks)]).T
    every = tiling.stretch // tiling.stride
    edges = np.hstack([-np.inf, np.unique(np.sort(np.concatenate(marks))[every::every]), np.inf])
    passed = np.array([np.searchsorted(of_run, edges, side="right") for of_run in marks]).T
    starts, stops = (
        np.maximum(passed[:-1] - 1, 0) * tiling.stride,
        np.minimum(passed[1:] * tiling.stride, lengths),
    )
    return [
        _Stretch(column, edges[at], edges[at + 1], np.column_stack([starts[at], stops[at], tallies]))
        for at in range(len(edges) - 1)
    ]


@dataclass(frozen=True, repr=False)
class _Sort(Work):
    label = "sort"
    samples: tuple[Rows, Rows]
    positions: Sequence[int]
    segments: Segments
    tiling: Tiling
    runs: _Runs

    def __len__(self) -> int:
        return self.tiling.blocks

    def run(self, index: int) -> Sums:
        step, kinds = self.tiling.step, 2 * self.segments.count
        of_x = -(-self.samples[0].count // step)
        side, start = (0, index * step) if index < of_x else (1, (index - of_x) * step)
        block = self.samples[side].read(start, min(start + step, self.samples[side].count))
        tags = 2 * self.segments.of(block) + side
        everyone = np.bincount(tags, minlength=kinds)
        counts, runs, found = [everyone], [], Sums()
        for column, cells in enumerate(_columns(block, self.positions)):
            present = np.isfinite(cells)
            cells, own = (cells, tags) if present.all() else (cells[present], tags[present])
            counts.append(everyone if own is tags else np.bincount(own, minlength=kinds))
            values, tallies = _run_of(cells, own, everyone)
            alike = len(values) and (len(tallies) == 1 or tallies.min() == tallies.max())
            if len(values):
                self.runs.values.write(column * len(self) + index, values[:, None])
                if not alike:
                    self.runs.tallies.write(column * len(self) + index, tallies[:, None])
            runs.append((len(values), tallies[0] if alike else 0))
            found["marks", index, column] = values[:: self.tiling.stride].copy()
        return found | {"counts": np.array(counts), ("runs", index): np.array(runs)}


def _columns(block: np.ndarray, positions: Sequence[int]) -> Iterator[np.ndarray]:
    """Each as a copy that lasts until the next. Taken one by one, each would load all the block's memory."""
    copies = np.empty((min(_COLUMNS_AT_ONCE, len(positions)), len(block)))
    for first, last in spans(len(positions), len(copies)):
        some, chosen = copies[: last - first], list(positions[first:last])
        for start, stop in spans(len(block), _ROWS_AT_ONCE):
            some[:, start:stop] = block[start:stop].T[chosen]
        yield from some


def _run_of(cells: np.ndarray, tags: np.ndarray, tag_counts: np.ndarray) -> _Run:
    """It overwrites `cells`. One tally may stand for all."""
    if np.count_nonzero(tag_counts) > 1:
        order = np.argsort(cells)
        return _tally(cells[order], tags[order], len(tag_counts))
    cells.sort()  # Several times as fast as finding their order.
    if (cells[1:] != cells[:-1]).all():
        return cells, _ONE + tags[:1]
    return _tally(cells, tags, len(tag_counts))


@compiled
def _tally(values: np.ndarray, tags: np.ndarray, kinds: int) -> _Run:
    """The run of some sorted values, which it overwrites."""
    tallies, latest = np.empty(len(values), np.int64), np.full(kinds, -1)
    length = first_of_value = 0
    last = np.nan
    for row in range(len(values)):
        value, tag = values[row], tags[row]
        if value != last:
            first_of_value, last = length, value
        if latest[tag] < first_of_value:
            values[length], tallies[length], latest[tag] = value, _ONE + tag, length
            length += 1
        else:
            tallies[latest[tag]] += _ONE
    return values[:length], tallies[:length]


@dataclass(frozen=True, repr=False)
class _Walk(Work):
    label = "shares"
    resumable = True
    runs: _Runs
    blocks: int
    stretches: Sequence[_Stretch]
    weights: np.ndarray  # (2, 2, columns, segments): n and m of all the records, then of those with a value.
    categorical: np.ndarray

    def __len__(self) -> int:
        return len(self.stretches)

    def run(self, index: int) -> Sums:
        column = self.stretches[index].column
        runs = deque(self._pieces(self.stretches[index]))
        while len(runs) > 1:
            runs.append(_merged(*map(read_only, (*runs.popleft(), *runs.popleft()))))
        values, tallies = map(read_only, runs.pop() if runs else (np.empty(0), np.empty(0, np.int64)))
        n, m = self.weights[:, :, column].transpose(1, 2, 0)
        steps, restarts = read_only(np.stack([m, -n], axis=1)), bool(self.categorical[column])
        found = np.zeros((3, 2, len(steps)), np.int64)
        found[:, :, 0] = _walk(values, tallies, steps[0], restarts)
        if len(steps) > 1:
            found[:, :, 1:] = _walk_segments(values, tallies, steps, restarts)[:, :, 1:]
        return {index: found}

    def _pieces(self, stretch: _Stretch) -> Iterator[_Run]:
        for block, (start, stop, tally) in enumerate(stretch.spans.tolist()):
            if stop > start:
                base = (stretch.column * self.blocks + block) * self.runs.values.chunk_rows + start
                values = self.runs.values.read(base, base + stop - start)[:, 0]
                low, high = np.searchsorted(values, [stretch.low, stretch.high], side="right").tolist()
                if high > low and tally:
                    yield values[low:high], np.full(high - low, tally, np.int64)
                elif high > low:
                    yield values[low:high], self.runs.tallies.read(base + low, base + high)[:, 0]


@compiled
def _merged(a: np.ndarray, of_a: np.ndarray, b: np.ndarray, of_b: np.ndarray) -> _Run:
    """Two runs, neither empty, as one. Which is next cannot be predicted, so no branch is taken on it."""
    values, tallies = np.empty(len(a) + len(b)), np.empty(len(a) + len(b), np.int64)
    one = np.uint64(1)  # With a signed index, each step would also test whether it counts from the end.
    i = j = np.uint64(0)
    p, q = np.uint64(len(a) - 1), np.uint64(len(b) - 1)
    # From both ends at once, since each step waits for the one before it.
    while i < p and j < q:
        take, first, second = np.uint64(a[i] <= b[j]), of_a[i], of_b[j]
        values[i + j], tallies[i + j] = min(a[i], b[j]), second + (first - second) * np.int64(take)
        i, j = i + take, j + one - take
        take, first, second = np.uint64(a[p] > b[q]), of_a[p], of_b[q]
        values[p + q + one], tallies[p + q + one] = (
            max(a[p], b[q]),
            second + (first - second) * np.int64(take),
        )
        p, q = p - take, q - one + take
    while i <= p or j <= q:
        if j > q or (i <= p and a[i] <= b[j]):
            values[i + j], tallies[i + j] = a[i], of_a[i]
            i += one
        else:
            values[i + j], tallies[i + j] = b[j], of_b[j]
            j += one
    return values, tallies


@compiled
def _walk(values: np.ndarray, tallies: np.ndarray, steps: np.ndarray, restarts: bool) -> np.ndarray:
    """The whole table's last height, highest and lowest. `steps` is by sample and weighting.

    A height counts only once all the records of a value are in it. With `restarts`, each value starts from 0.
    """
    of_all = top = bottom = of_present = present_top = present_bottom = 0
    for place in range(len(values)):
        count, side = tallies[place] >> _TAG_BITS, tallies[place] & 1
        of_all += count * steps[side, 0]
        of_present += count * steps[side, 1]
        if place + 1 == len(values) or values[np.uint64(place + 1)] != values[place]:
            top, bottom = max(top, of_all), min(bottom, of_all)
            present_top, present_bottom = max(present_top, of_present), min(present_bottom, of_present)
            if restarts:
                of_all = of_present = 0
    return np.array(((of_all, of_present), (top, present_top), (bottom, present_bottom)))


@compiled
def _walk_segments(values: np.ndarray, tallies: np.ndarray, steps: np.ndarray, restarts: bool) -> np.ndarray:
    """As `_walk`, in each segment. `steps` has the segments first, and the result has them last."""
    found, first = np.zeros((3, 2, len(steps)), np.int64), 0
    for place in range(len(values)):
        count, tag = tallies[place] >> _TAG_BITS, tallies[place] & (_ONE - 1)
        for way in range(2):
            found[0, way, tag >> 1] += count * steps[tag >> 1, tag & 1, way]
        if place + 1 < len(values) and values[place + 1] == values[place]:
            continue
        for tied in range(first, place + 1):  # The segments that moved.
            segment = (tallies[tied] & (_ONE - 1)) >> 1
            for way in range(2):
                found[1, way, segment] = max(found[1, way, segment], found[0, way, segment])
                found[2, way, segment] = min(found[2, way, segment], found[0, way, segment])
                if restarts:
                    found[0, way, segment] = 0
        first = place + 1
    return found
