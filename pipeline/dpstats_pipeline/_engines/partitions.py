"""The partitions of a distributed collection, written to scratch by the tasks that hold them.

Every attempt at a partition writes arrays of its own. A repeated attempt may see its rows in another order,
and a mixture of two would hold some records twice.
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dpstats._data.cells.coding import Rule, code_table
from dpstats._execution.rows import BLOCK_BYTES, spans
from dpstats.errors import DataError
from dpstats.extension import Rows, Scratch, Stacked


class StoredBlock(NamedTuple):
    rows: Rows
    digest: str


def write_blocks(scratch: Scratch, blocks: Iterable[np.ndarray]) -> list[StoredBlock]:
    stored = []
    for block in _regrouped(blocks):
        staged = scratch.create(len(block), block.shape[1], block.dtype, len(block))
        staged.write(0, block)
        stored.append(StoredBlock(staged, hashlib.sha256(np.ascontiguousarray(block).data).hexdigest()))
    return stored


def coded_blocks(tables: Iterable[pa.Table | pa.RecordBatch], rules: Sequence[Rule]) -> Iterator[np.ndarray]:
    width = sum(max(rule.length, 1) for rule in rules)
    for table in tables:
        for start, stop in spans(table.num_rows, max(1, BLOCK_BYTES // (8 * width))):
            yield code_table(table.slice(start, stop - start), rules)


def _regrouped(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    held, size = [], 0
    for block in blocks:
        held.append(block)
        size += block.nbytes
        if size >= BLOCK_BYTES:
            yield np.concatenate(held)
            held, size = [], 0
    if size:
        yield np.concatenate(held)


class Assembled(Stacked):
    def __init__(self, stored: Sequence[StoredBlock], name: str) -> None:
        if not stored:
            raise DataError(f"{name} is empty: it has no rows.")
        super().__init__(*(block.rows for block in stored))
        self._digest = hashlib.sha256("".join(block.digest for block in stored).encode()).hexdigest()

    def snapshot(self) -> str:
        return self._digest


def unordered_error(name: str, remedy: str) -> DataError:
    return DataError(
        f"{name} comes out of a shuffle, so its rows need not line up with the other side's. Fix their "
        f"order first, with frame = frame.{remedy}, and select both sides from that."
    )
