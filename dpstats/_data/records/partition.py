"""Rows sorted into groups or strata, by columns whose values are treated as public."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from dpstats._backends.cpu.compiled import compiled
from dpstats._data.records.deal import Reordered, arrange, block_rows
from dpstats._execution.engine import Workspace
from dpstats._execution.rows import Paired, Projected, Rows
from dpstats._execution.work import Sums, Work
from dpstats.errors import DataError

MOST_PARTS = 10_000
_SLOT_BITS = 15  # A hash table of that size stays under a third full.
Key = tuple[int, ...]  # A level of each column.


@dataclass(frozen=True, eq=False, repr=False)
class Levels:
    """How one column divides the rows. With neither `cuts` nor `listed`, each of its values is a level."""

    position: int
    cuts: np.ndarray | None = None  # Level i is from cut i - 1 up to, but without, cut i. Missing comes last.
    listed: np.ndarray | None = None  # Level i is value i. All other values come last, together.

    def of(self, block: np.ndarray) -> np.ndarray:
        cells = block[:, self.position].astype(np.float64) + 0.0  # Also makes -0.0 equal to 0.0.
        if self.cuts is not None:
            return np.where(np.isnan(cells), len(self.cuts) + 1, np.searchsorted(self.cuts, cells, "right"))
        if self.listed is not None:
            order = np.argsort(self.listed)
            nearest = order[np.searchsorted(self.listed[order], cells).clip(max=len(order) - 1)]
            return np.where(self.listed[nearest] == cells, nearest, len(order))
        return np.where(np.isnan(cells), np.nan, cells).view(np.int64)  # One bit pattern for every NaN.


def _keys(levels: Sequence[Levels], block: np.ndarray) -> tuple[list[Key], np.ndarray]:
    """The distinct keys of a block, and the place of each row's among them."""
    columns = [one.of(block) for one in levels]
    firsts, places = _distinct(columns[0])
    for column in columns[1:]:
        firsts, places = _distinct(places.astype(np.int64) * MOST_PARTS + _distinct(column)[1])
    return list(zip(*(column[firsts].tolist() for column in columns), strict=True)), places


def _distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each value first appears, and each entry's place among those. Sorting would take far longer."""
    firsts, places = np.empty(MOST_PARTS + 1, np.int64), np.empty(len(values), np.uint16)
    count = _number(values.view(np.uint64), firsts, places)
    _require_few(count)
    return firsts[:count], places


@compiled
def _number(values: np.ndarray, firsts: np.ndarray, places: np.ndarray) -> int:
    """The number of distinct values. It stops once `firsts` is full."""
    table, seen, count = np.full(2**_SLOT_BITS, -1, np.int16), np.empty(len(firsts), np.uint64), 0
    for row, value in enumerate(values):
        mixed = (value ^ (value >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        slot = np.int64(mixed >> np.uint64(64 - _SLOT_BITS))
        while table[slot] >= 0 and seen[table[slot]] != value:
            slot = (slot + 1) % 2**_SLOT_BITS
        if table[slot] < 0:
            table[slot], seen[count], firsts[count] = count, value, row
            count += 1
            if count == len(firsts):
                break
        places[row] = table[slot]
    return count


def _require_few(parts: int) -> None:
    if parts > MOST_PARTS:
        raise DataError(
            f"given makes more than {MOST_PARTS:,} strata. Give its numeric columns cut points, as in "
            '{"hours": [20, 35, 45]}, or name fewer columns.'
        )


class Partition:
    """The parts of some rows, counted in one pass. The rows of the sources `beside` them move with them."""

    def __init__(self, workspace: Workspace, levels: Sequence[Levels], rows: Rows, *beside: Rows) -> None:
        self._workspace, self._levels, self._sources = workspace, levels, (rows, *beside)
        self._joined = Paired(rows, *beside) if beside else rows
        self._step = block_rows(workspace, self._joined)
        self._in_memory = workspace.engine.in_process and (
            rows.count <= self._step or all(one.resident for one in self._sources)
        )
        work = _Count(rows, levels, self._step, self._in_memory)
        found = workspace.total(work)
        self._blocks = [{tuple(row[1:]): row[0] for row in found[at].tolist()} for at in range(len(work))]
        self._places = [found["places", at] for at in range(len(work) * self._in_memory)]
        self.sizes: dict[Key, int] = {}
        for block in self._blocks:
            for key, count in block.items():
                self.sizes[key] = self.sizes.get(key, 0) + count
            _require_few(len(self.sizes))

    def sorted(self, kept: Sequence[Key]) -> list[Rows]:
        """For each source, the rows of these parts in turn. Each part keeps its stored order."""
        numbers = {key: number for number, key in enumerate(kept)}
        counts = np.array([[block.get(key, 0) for key in kept] for block in self._blocks])
        total = int(counts.sum())
        if self._in_memory:
            parts = [_parts(numbers, *block) for block in zip(self._blocks, self._places, strict=True)]
            origins = np.argsort(np.concatenate(parts), kind="stable")[:total]
            return [Reordered(one, origins) for one in self._sources]
        starts = (np.cumsum(counts.T) - counts.T.ravel()).reshape(counts.T.shape).T
        route = _ByPart(self._levels, numbers, starts, self._step, -(-total // self._step))
        rows = arrange(self._workspace, self._joined, route, self._step, total)
        if len(self._sources) == 1:
            return [rows]
        edges = accumulate((one.width for one in self._sources), initial=0)
        return [Projected(rows, range(*span)) for span in pairwise(edges)]


def _parts(numbers: dict[Key, int], keys: Iterable[Key], places: np.ndarray) -> np.ndarray:
    """The number of each row's part. Rows of no numbered part come last."""
    return np.array([numbers.get(key, len(numbers)) for key in keys], np.uint16).take(places)


@dataclass(frozen=True, repr=False)
class _Count(Work):
    label = "counting"
    rows: Rows
    levels: Sequence[Levels]
    step: int
    with_places: bool

    def __len__(self) -> int:
        return -(-self.rows.count // self.step)

    def run(self, index: int) -> Sums:
        block = self.rows.read(index * self.step, min((index + 1) * self.step, self.rows.count))
        keys, places = _keys(self.levels, block)
        found: Sums = {index: np.column_stack([np.bincount(places), np.array(keys, np.int64)])}
        return found | {("places", index): places} if self.with_places else found


@dataclass(frozen=True, repr=False)
class _ByPart:
    levels: Sequence[Levels]
    numbers: dict[Key, int]
    starts: np.ndarray  # For each block, where its first row of each part goes.
    step: int
    buckets: int

    def __call__(self, start: int, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        parts, kept = _parts(self.numbers, *_keys(self.levels, block)), len(self.numbers)
        counts = np.bincount(parts, minlength=kept)[:kept]
        moves = self.starts[start // self.step] - (np.cumsum(counts) - counts)
        positions = np.repeat(moves, counts) + np.arange(counts.sum())
        chunks, places = np.divmod(positions, self.step)
        return np.argsort(parts, kind="stable")[: len(positions)], chunks, places
