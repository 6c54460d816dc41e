"""Move rows between tasks through scratch: each block is sorted into buckets, each bucket is gathered."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dpstats._execution.engine import Staged, Workspace
from dpstats._execution.rows import Rows
from dpstats._execution.work import Sums, Work

_KEY_BYTES = 8


class Route(Protocol):
    @property
    def buckets(self) -> int: ...

    def __call__(self, start: int, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For a block that begins at row `start`: which of its rows to send, their buckets, int64 keys."""


class Buckets(Protocol):
    @property
    def count(self) -> int: ...

    @property
    def largest(self) -> int:
        """No bucket has more rows than this."""

    def read(self, bucket: int) -> tuple[np.ndarray, np.ndarray]:
        """The keys and the rows that were sent to a bucket, in no particular order."""


def exchange(workspace: Workspace, rows: Rows, route: Route, step: int, most_sent: int) -> Buckets:
    """Route all rows, in blocks of `step` of which at most `most_sent` are sent."""
    if rows.count <= step and route.buckets == 1:
        return _OneBlock(rows, route)
    blocks = -(-rows.count // step)
    size = _KEY_BYTES + rows.width * rows.dtype.itemsize
    spill = workspace.scratch.create(blocks * most_sent, size, np.dtype(np.uint8), most_sent)
    sent = workspace.total(_Send(rows, route, step, spill))
    return _Spilled(spill, np.array([sent[block] for block in range(blocks)]), rows.dtype)


@dataclass(frozen=True, repr=False)
class _OneBlock:
    rows: Rows
    route: Route
    count = 1

    @property
    def largest(self) -> int:
        return self.rows.count

    def read(self, bucket: int) -> tuple[np.ndarray, np.ndarray]:
        block = self.rows.read(0, self.rows.count)
        chosen, _, keys = self.route(0, block)
        return keys, block[chosen]


@dataclass(frozen=True, repr=False)
class _Send(Work):
    label = "shuffle"
    rows: Rows
    route: Route
    step: int
    spill: Staged

    def __len__(self) -> int:
        return -(-self.rows.count // self.step)

    def run(self, index: int) -> Sums:
        start = index * self.step
        block = self.rows.read(start, min(start + self.step, self.rows.count))
        chosen, buckets, keys = self.route(start, block)
        order = np.argsort(buckets.astype(np.min_scalar_type(self.route.buckets)), kind="stable")
        packed = np.empty((len(order), self.spill.width), np.uint8)
        packed[:, :_KEY_BYTES] = keys[order, None].view(np.uint8)
        packed[:, _KEY_BYTES:] = np.ascontiguousarray(block.take(chosen[order], axis=0)).view(np.uint8)
        self.spill.write(index, packed)
        return {index: np.searchsorted(buckets[order], np.arange(self.route.buckets + 1))}


@dataclass(frozen=True, repr=False)
class _Spilled:
    spill: Staged
    edges: np.ndarray  # Where each bucket begins within each block's chunk.
    dtype: np.dtype

    @property
    def count(self) -> int:
        return self.edges.shape[1] - 1

    @property
    def largest(self) -> int:
        return int(np.diff(self.edges.sum(axis=0)).max())

    def read(self, bucket: int) -> tuple[np.ndarray, np.ndarray]:
        bounds = self.edges[:, bucket : bucket + 2]
        keys = np.empty((int(np.diff(bounds).sum()), _KEY_BYTES), np.uint8)
        rows = np.empty((len(keys), self.spill.width - _KEY_BYTES), np.uint8)
        filled = 0
        for block, (low, high) in enumerate(bounds.tolist()):
            if high > low:
                base = block * self.spill.chunk_rows
                piece, here = self.spill.read(base + low, base + high), slice(filled, filled + high - low)
                keys[here], rows[here] = piece[:, :_KEY_BYTES], piece[:, _KEY_BYTES:]
                filled = here.stop
        return keys.view(np.int64)[:, 0], rows.view(self.dtype)
