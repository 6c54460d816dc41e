"""Records of whole numbers, sent through scratch to buckets by a hash of their first. Equal ones meet."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dpstats._execution.engine import Staged, Workspace
from dpstats._execution.work import Sums, Work
from dpstats._privacy.secret import Secret
from dpstats._summaries.reader import CodedRows, RowReader
from dpstats.errors import AssumptionWarning

NOBODY = -1  # The bits of a NaN, which no unit has.
_BLOCK_ROWS = 2**20
_LEFT_OUT = "Some rows have an empty unit column. They belong to nobody, so they are left out."


def identities(units: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """A number for each code and date."""
    found = units.view(np.int64) + dates * 0x1E3779B97F4A7C15
    found[np.isnan(units) | (dates < 0)] = NOBODY
    return found


def odd(random: np.random.Generator) -> np.uint64:
    """A secret multiplier, so that no choice of identifiers can crowd one bucket or one slot."""
    return np.uint64(random.bit_generator.random_raw() | 1)


def buckets_of(keys: np.ndarray, secret: Secret, buckets: int) -> np.ndarray:
    high = (keys.view(np.uint64) * odd(secret.stream("buckets")) >> np.uint64(32)).view(np.int64)
    return high * buckets >> 32


def room(workspace: Workspace, chunks: int, rows: int, width: int) -> Staged:
    return workspace.scratch.create(max(chunks, 1) * rows, width, np.dtype(np.int64), rows)


def send(staged: Staged, chunk: int, records: np.ndarray, parts: np.ndarray, count: int) -> Sums:
    order = np.argsort(parts.astype(np.min_scalar_type(count)), kind="stable")
    staged.write(chunk, records.take(order, axis=0))
    return {chunk: np.append(0, np.bincount(parts, minlength=count).cumsum())}


@dataclass(frozen=True, repr=False)
class Spill:
    """Chunks of records, each of which one task has sorted into parts."""

    staged: Staged
    edges: np.ndarray  # Where each part begins within each chunk.

    @classmethod
    def of(cls, staged: Staged, found: Sums, chunks: int, parts: int) -> "Spill":
        edges = [found.get(chunk, np.zeros(parts + 1)) for chunk in range(chunks)]
        return cls(staged, np.array(edges, np.int64).reshape(chunks, parts + 1))

    @property
    def parts(self) -> int:
        return self.edges.shape[1] - 1

    @property
    def largest(self) -> int:
        """The records of the fullest part, and at least 1."""
        return max(int(np.diff(self.edges.sum(axis=0)).max()), 1)

    def read(self, part: int) -> np.ndarray:
        bounds = self.edges[:, part : part + 2] + self.staged.chunk_rows * np.arange(len(self.edges))[:, None]
        runs = (self.staged.read(low, high) for low, high in bounds.tolist() if high > low)
        return np.concatenate([np.empty((0, self.staged.width), np.int64), *runs])


class Sender(ABC):
    """What is sent of a reader's rows."""

    width: int

    def read(self, reader: RowReader, task: int) -> Iterator[CodedRows]:
        return reader.rows(task, None)

    @abstractmethod
    def records(self, read: Iterator[CodedRows]) -> Iterator[np.ndarray]:
        """One for each row, in order."""

    @abstractmethod
    def sent(self, records: np.ndarray, block: int, first: int) -> np.ndarray:
        """Of a numbered block of them, whose rows have the positions from `first` on."""


class Sent(NamedTuple):
    spill: Spill
    firsts: Sequence[int]  # The first block of each task.
    counts: Sequence[int]  # The rows of each task.
    step: int  # The rows of a block.


def to_buckets(workspace: Workspace, reader: RowReader, sender: Sender, secret: Secret) -> Sent:
    sizes = list(reader.sizes)
    while True:
        step = min(max(*sizes, 1), _BLOCK_ROWS)
        firsts = np.cumsum([0, *(-(-size // step) for size in sizes)]).tolist()
        staged, buckets = room(workspace, firsts[-1], step, sender.width), sum(sizes) // _BLOCK_ROWS + 1
        found = reader.total(workspace, _Sending(reader, sender, secret, firsts, buckets, staged))
        counted = [int(found["rows", task]) for task in range(len(sizes))]
        if all(count <= size for count, size in zip(counted, sizes, strict=True)):
            if found.get("without a unit"):
                warnings.warn(_LEFT_OUT, AssumptionWarning, stacklevel=2)
            return Sent(Spill.of(staged, found, firsts[-1], buckets), firsts, counted, step)
        sizes = counted


@dataclass(frozen=True, repr=False)
class _Sending(Work):
    label = "people"
    reader: RowReader
    sender: Sender
    secret: Secret
    firsts: Sequence[int]
    buckets: int
    staged: Staged

    def __len__(self) -> int:
        return len(self.reader.sizes)

    def run(self, index: int) -> Sums:
        found: Sums = {"without a unit": np.array(0)}

        def noted(rows: CodedRows) -> CodedRows:
            if rows.units is not None:
                found["without a unit"] += np.count_nonzero(np.isnan(rows.units) & (rows.dates >= 0))
            return rows

        count, step = 0, self.staged.chunk_rows
        blocks = _blocks(self.sender.records(map(noted, self.sender.read(self.reader, index))), step)
        for block, records in enumerate(blocks, self.firsts[index]):
            count += len(records)
            if block < self.firsts[index + 1]:
                sent = self.sender.sent(records, block, block * step)
                found |= send(
                    self.staged, block, sent, buckets_of(sent[:, 0], self.secret, self.buckets), self.buckets
                )
        return found | {("rows", index): np.array(count)}


def _blocks(records: Iterator[np.ndarray], step: int) -> Iterator[np.ndarray]:
    held: list[np.ndarray] = []
    count = 0
    for some in records:
        held.append(some)
        count += len(some)
        if count >= step:
            *full, rest = np.split(np.concatenate(held), range(step, count + 1, step))
            yield from full
            held, count = [rest], len(rest)
    if count:
        yield np.concatenate(held)
