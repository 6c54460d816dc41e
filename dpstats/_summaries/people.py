"""One uniformly random row of each person on each date, found from the unit column alone.

A candidate is an identity, the position of one row, and how many rows that one stands for. Each block of rows
gives a candidate for each of its people. A person's candidates meet in a bucket, which keeps one with a
chance in proportion to its rows and sends it back to its block. Each of n rows thus has the chance 1/n.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dpstats._backends.cpu.compiled import compiled
from dpstats._execution.engine import Staged, Workspace
from dpstats._execution.work import Sums, Work
from dpstats._privacy.secret import Secret
from dpstats._summaries.reader import CodedRows, RowReader
from dpstats.errors import DataError

_BLOCK_ROWS = 2**20
_IDENTITY, _POSITION, _ROWS = range(3)
_NOBODY = -1  # The bits of a NaN, which no unit has.


def choose_rows(workspace: Workspace, reader: RowReader, secret: Secret) -> "Chosen":
    """The choice lasts as long as the workspace."""
    sizes = list(reader.sizes)
    while True:
        step = min(max(*sizes, 1), _BLOCK_ROWS)
        firsts = np.cumsum([0, *(-(-size // step) for size in sizes)]).tolist()
        staged = _room(workspace, firsts[-1], step)
        buckets = sum(sizes) // _BLOCK_ROWS + 1
        found = reader.total(workspace, _Nominating(reader, secret, firsts, buckets, staged))
        counted = [int(found["rows", task]) for task in range(len(sizes))]
        if all(count <= size for count, size in zip(counted, sizes, strict=True)):
            break
        sizes = counted
    candidates = _Spill.of(staged, found, firsts[-1], buckets)
    staged = _room(workspace, buckets, max(int(np.diff(candidates.edges.sum(axis=0)).max()), 1))
    found = reader.total(workspace, _Electing(candidates, secret, staged))
    return Chosen(_Spill.of(staged, found, buckets, firsts[-1]), firsts, counted, step)


def _room(workspace: Workspace, chunks: int, rows: int) -> Staged:
    return workspace.scratch.create(max(chunks, 1) * rows, 3, np.dtype(np.int64), rows)


@dataclass(frozen=True, repr=False)
class _Spill:
    """Chunks of candidates, each of which one task has sorted into parts."""

    staged: Staged
    edges: np.ndarray  # Where each part begins within each chunk.

    @classmethod
    def of(cls, staged: Staged, found: Sums, chunks: int, parts: int) -> "_Spill":
        edges = [found.get(chunk, np.zeros(parts + 1)) for chunk in range(chunks)]
        return cls(staged, np.array(edges, np.int64).reshape(chunks, parts + 1))

    def read(self, part: int) -> np.ndarray:
        bounds = self.edges[:, part : part + 2] + self.staged.chunk_rows * np.arange(len(self.edges))[:, None]
        runs = (self.staged.read(low, high) for low, high in bounds.tolist() if high > low)
        return np.concatenate([np.empty((0, 3), np.int64), *runs])


def _send(staged: Staged, chunk: int, candidates: np.ndarray, parts: np.ndarray, count: int) -> Sums:
    order = np.argsort(parts.astype(np.min_scalar_type(count)), kind="stable")
    staged.write(chunk, candidates.take(order, axis=0))
    return {chunk: np.append(0, np.bincount(parts, minlength=count).cumsum())}


@dataclass(frozen=True, repr=False)
class _Nominating(Work):
    label = "people"
    reader: RowReader
    secret: Secret
    firsts: Sequence[int]  # The first block of each task.
    buckets: int
    staged: Staged

    def __len__(self) -> int:
        return len(self.reader.sizes)

    def run(self, index: int) -> Sums:
        found: Sums = {}
        count, step = 0, self.staged.chunk_rows
        spread = _odd(self.secret.stream("buckets"))
        for block, people in enumerate(_blocks(self.reader.labels(index), step), self.firsts[index]):
            count += len(people)
            if block < self.firsts[index + 1]:
                rows = np.ones((len(people), 3), np.int64)
                rows[:, _IDENTITY], rows[:, _POSITION] = people, block * step + np.arange(len(people))
                kept = one_each(rows, self.secret.stream("rows of a block", block))
                high = (kept[:, _IDENTITY].view(np.uint64) * spread >> np.uint64(32)).view(np.int64)
                found |= _send(self.staged, block, kept, high * self.buckets >> 32, self.buckets)
        return found | {("rows", index): np.array(count)}


@dataclass(frozen=True, repr=False)
class _Electing(Work):
    label = "people"
    candidates: _Spill
    secret: Secret
    staged: Staged

    def __len__(self) -> int:
        return self.candidates.edges.shape[1] - 1

    def run(self, index: int) -> Sums:
        kept = one_each(self.candidates.read(index), self.secret.stream("rows of a bucket", index))
        blocks = kept[:, _POSITION] // self.candidates.staged.chunk_rows
        return _send(self.staged, index, kept, blocks, len(self.candidates.edges))


@dataclass(frozen=True, repr=False)
class Chosen:
    """Where each person's row is."""

    spill: _Spill
    firsts: Sequence[int]
    counts: Sequence[int]  # The rows of each task.
    step: int

    def rows(self, reader: RowReader, task: int) -> Iterator[tuple[CodedRows, np.ndarray]]:
        """A task's chosen rows, and for each the number of its person's rows."""
        block = self.firsts[task]
        at = block * self.step
        end = at + self.counts[task]
        ahead = expected = np.empty((0, 3), np.int64)

        def choose(count: int) -> np.ndarray:
            nonlocal block, at, ahead, expected
            start, at = at, at + count
            while block * self.step < min(at, end):
                more, block = self.spill.read(block), block + 1
                ahead = np.concatenate([ahead, more.take(np.argsort(more[:, _POSITION]), axis=0)])
            taken, ahead = np.split(ahead, [np.searchsorted(ahead[:, _POSITION], at)])
            expected = np.concatenate([expected, taken])
            return taken[:, _POSITION] - start

        for rows in reader.rows(task, choose):
            own, expected = np.split(expected, [len(rows.dates)])
            # Had the rows moved between the passes, one person could be counted many times.
            _require(np.array_equal(_identities(rows), own[:, _IDENTITY]))
            yield rows, own[:, _ROWS]
        _require(at == end)


def _require(unchanged: bool) -> None:
    if not unchanged:
        raise DataError("The rows changed while they were being read. Run again once they are written.")


def _identities(rows: CodedRows) -> np.ndarray:
    """A number for each person and date."""
    assert rows.units is not None
    identities = rows.units.view(np.int64) + rows.dates * 0x1E3779B97F4A7C15
    identities[np.isnan(rows.units) | (rows.dates < 0)] = _NOBODY
    return identities


def _blocks(labels: Iterator[CodedRows], step: int) -> Iterator[np.ndarray]:
    held: list[np.ndarray] = []
    count = 0
    for rows in labels:
        held.append(_identities(rows))
        count += len(rows.dates)
        if count >= step:
            *full, rest = np.split(np.concatenate(held), range(step, count + 1, step))
            yield from full
            held, count = [rest], len(rest)
    if count:
        yield np.concatenate(held)


def _odd(random: np.random.Generator) -> np.uint64:
    """A secret multiplier, so that no choice of identifiers can crowd one bucket or one slot."""
    return np.uint64(random.bit_generator.random_raw() | 1)


def one_each(candidates: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """One candidate for each identity, in order of first appearance, which stands for all of its rows."""
    return _reservoirs(candidates, random.random(len(candidates)), _odd(random))


@compiled
def _reservoirs(candidates: np.ndarray, draws: np.ndarray, odd: np.uint64) -> np.ndarray:
    bits = 1
    while 1 << bits < 2 * len(candidates):
        bits += 1
    slots = np.full(1 << bits, -1, np.int32)
    kept, count = np.empty_like(candidates), 0
    for at in range(len(candidates)):
        identity, rows = candidates[at, _IDENTITY], candidates[at, _ROWS]
        if identity == _NOBODY:
            continue
        slot = np.int64((np.uint64(identity ^ (identity >> 32)) * odd) >> np.uint64(64 - bits))
        while slots[slot] >= 0 and kept[slots[slot], _IDENTITY] != identity:
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] < 0:
            slots[slot], kept[count, _IDENTITY], kept[count, _ROWS] = count, identity, 0
            count += 1
        own = slots[slot]
        kept[own, _ROWS] += rows
        if draws[at] * kept[own, _ROWS] < rows:
            kept[own, _POSITION] = candidates[at, _POSITION]
    return kept[:count]
