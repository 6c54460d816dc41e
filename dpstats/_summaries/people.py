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
from dpstats._summaries.spill import NOBODY, Sender, Spill, identities, odd, room, send, to_buckets
from dpstats.errors import DataError

_WIDTH = 3
_IDENTITY, _POSITION, _ROWS = range(_WIDTH)


def choose_rows(workspace: Workspace, reader: RowReader, secret: Secret) -> "ChosenRows":
    """The choice lasts as long as the workspace."""
    candidates, firsts, counts, step = to_buckets(workspace, reader, _Nominating(secret), secret)
    staged = room(workspace, candidates.parts, candidates.largest, _WIDTH)
    found = reader.total(workspace, _Electing(candidates, secret, staged))
    return ChosenRows(Spill.of(staged, found, candidates.parts, firsts[-1]), firsts, counts, step)


@dataclass(frozen=True, repr=False)
class _Nominating(Sender):
    width = _WIDTH
    secret: Secret

    def read(self, reader: RowReader, task: int) -> Iterator[CodedRows]:
        return reader.labels(task)

    def records(self, read: Iterator[CodedRows]) -> Iterator[np.ndarray]:
        return map(_identities, read)

    def sent(self, records: np.ndarray, block: int, first: int) -> np.ndarray:
        rows = np.ones((len(records), _WIDTH), np.int64)
        rows[:, _IDENTITY], rows[:, _POSITION] = records, first + np.arange(len(records))
        return one_each(rows, self.secret.stream("rows of a block", block))


@dataclass(frozen=True, repr=False)
class _Electing(Work):
    label = "people"
    candidates: Spill
    secret: Secret
    staged: Staged

    def __len__(self) -> int:
        return self.candidates.parts

    def run(self, index: int) -> Sums:
        kept = one_each(self.candidates.read(index), self.secret.stream("rows of a bucket", index))
        blocks = kept[:, _POSITION] // self.candidates.staged.chunk_rows
        return send(self.staged, index, kept, blocks, len(self.candidates.edges))


@dataclass(frozen=True, repr=False)
class ChosenRows:
    """Where each person's row is."""

    spill: Spill
    firsts: Sequence[int]
    counts: Sequence[int]  # The rows of each task.
    step: int

    def rows(self, reader: RowReader, task: int) -> Iterator[tuple[CodedRows, np.ndarray]]:
        """A task's chosen rows, and for each the number of its person's rows."""
        block = self.firsts[task]
        at = block * self.step
        end = at + self.counts[task]
        ahead = expected = np.empty((0, _WIDTH), np.int64)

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
    assert rows.units is not None
    return identities(rows.units, rows.dates)


def one_each(candidates: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """One candidate for each identity, in order of first appearance, which stands for all of its rows."""
    return _reservoirs(candidates, random.random(len(candidates)), odd(random))


@compiled
def _reservoirs(candidates: np.ndarray, draws: np.ndarray, spread: np.uint64) -> np.ndarray:
    bits = 1
    while 1 << bits < 2 * len(candidates):
        bits += 1
    slots = np.full(1 << bits, -1, np.int32)
    kept, count = np.empty_like(candidates), 0
    for at in range(len(candidates)):
        identity, rows = candidates[at, _IDENTITY], candidates[at, _ROWS]
        if identity == NOBODY:
            continue
        slot = np.int64((np.uint64(identity ^ (identity >> 32)) * spread) >> np.uint64(64 - bits))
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
