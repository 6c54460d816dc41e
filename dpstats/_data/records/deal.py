"""The secret random deal: rows in an order that owes nothing to how they were stored."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dpstats._backends.cpu.compiled import compiled
from dpstats._data.records.exchange import Buckets, Route, exchange
from dpstats._data.records.shuffle import permutation
from dpstats._execution.engine import Staged, Workspace
from dpstats._execution.rows import ArrayRows, Derived, Rows
from dpstats._execution.work import Sums, Work
from dpstats._privacy.secret import Secret

_LARGEST_LISTED = 2**20
_ROUNDS = 12


class Placement(Protocol):
    """A permutation of some rows."""

    def positions(self, start: int, stop: int) -> np.ndarray:
        """Where rows `start` to `stop` go."""


@dataclass(frozen=True)
class Order:
    """A random permutation of `range(count)`, any part of which any task can compute by itself.

    Up to a million rows it is a Fisher-Yates shuffle. Beyond, where no task could list it, it is a Feistel
    network whose round functions are random tables: the construction of format-preserving ciphers.
    """

    count: int
    secret: Secret
    name: str

    def positions(self, start: int, stop: int) -> np.ndarray:
        random = self.secret.stream(self.name)
        if self.count <= _LARGEST_LISTED:
            return permutation(random, self.count)[start:stop].astype(np.int64)
        side = math.isqrt(self.count - 1) + 1
        tables = random.integers(side, size=(_ROUNDS, side), dtype=np.uint32)
        positions = _encipher(np.arange(start, stop), tables)
        # The square is a little larger than `count`: walk each cycle until it comes back inside.
        while len(outside := np.flatnonzero(positions >= self.count)):
            positions[outside] = _encipher(positions[outside], tables)
        return positions


@dataclass(frozen=True)
class OrderWithin:
    """Consecutive runs of rows, each of which is put in a random order of its own."""

    counts: Sequence[int]
    secret: Secret

    def positions(self, start: int, stop: int) -> np.ndarray:
        pieces, first = [np.empty(0, np.int64)], 0
        for run, count in enumerate(self.counts):
            if (low := max(start - first, 0)) < (high := min(stop - first, count)):
                pieces.append(first + Order(count, self.secret, f"deal {run}").positions(low, high))
            first += count
        return np.concatenate(pieces)


@compiled
def _encipher(values: np.ndarray, tables: np.ndarray) -> np.ndarray:
    side = np.uint32(tables.shape[1])
    left, right = (values // side).astype(np.uint32), (values % side).astype(np.uint32)
    for table in tables:
        for index in range(len(values)):
            mixed = np.uint32(left[index] + table[right[index]])
            left[index] = min(mixed, np.uint32(mixed - side))  # Modulo `side`, by unsigned wrap-around.
        left, right = right, left
    return left.astype(np.int64) * np.int64(side) + right


def block_rows(workspace: Workspace, rows: Rows) -> int:
    """Rows that a shuffling task holds at once; each also needs a few 8-byte indices."""
    size = workspace.resources.block_bytes
    return min(rows.rows_within(size * rows.width // (rows.width + 4)), rows.count)


def deal(workspace: Workspace, rows: Rows, order: Placement) -> Rows:
    """Stage `rows` in the given order."""
    step = block_rows(workspace, rows)
    if rows.resident and workspace.engine.in_process and step < rows.count <= _LARGEST_LISTED:
        return Reordered(rows, np.argsort(order.positions(0, rows.count)))
    return arrange(workspace, rows, _ByPosition(order, step, -(-rows.count // step)), step, rows.count)


def arrange(workspace: Workspace, rows: Rows, route: Route, step: int, count: int) -> Rows:
    """Stage the `count` rows that `route` sends, each to a chunk of `step` rows and a place within it."""
    buckets = exchange(workspace, rows, route, step, step)
    dealt = workspace.scratch.create(count, rows.width, rows.dtype, step)
    workspace.total(_Arrange(buckets, dealt))
    return dealt


def draw_sample(workspace: Workspace, rows: Rows, size: int, secret: Secret, name: str) -> Buckets:
    """`size` distinct random rows, keyed 0, 1, … in random order. Keys 2k and 2k + 1 share a bucket."""
    step = block_rows(workspace, rows)
    wanted = Order(rows.count, secret, name).positions(0, size)
    keys = np.argsort(wanted)
    route = _IfWanted(wanted[keys], keys, step + step % 2)
    return exchange(workspace, rows, route, step, int(np.bincount(wanted // step).max()))


class Reordered(Derived):
    """Rows of a source that is in memory, or fits there. Picking them saves two passes through scratch."""

    def __init__(self, source: Rows, origins: np.ndarray) -> None:
        if not source.resident:
            source = ArrayRows(np.ascontiguousarray(source.read(0, source.count)))
        super().__init__(source)
        self._origins, self.count = origins, len(origins)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.parts[0].take(self._origins[start:stop])


@dataclass(frozen=True, repr=False)
class _ByPosition:
    order: Placement
    step: int
    buckets: int

    def __call__(self, start: int, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        positions = self.order.positions(start, start + len(block))
        return np.arange(len(block)), *np.divmod(positions, self.step)


@dataclass(frozen=True, repr=False)
class _IfWanted:
    wanted: np.ndarray  # Sorted row numbers.
    keys: np.ndarray
    step: int

    @property
    def buckets(self) -> int:
        return -(-len(self.keys) // self.step)

    def __call__(self, start: int, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        here = slice(*np.searchsorted(self.wanted, [start, start + len(block)]))
        return self.wanted[here] - start, self.keys[here] // self.step, self.keys[here]


@dataclass(frozen=True, repr=False)
class _Arrange(Work):
    label = "deal"
    buckets: Buckets
    dealt: Staged

    def __len__(self) -> int:
        return self.buckets.count

    def run(self, index: int) -> Sums:
        places, rows = self.buckets.read(index)
        source = np.empty_like(places)
        source[places] = np.arange(len(places))
        self.dealt.write(index, rows.take(source, axis=0))
        return {}
