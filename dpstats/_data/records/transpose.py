"""Records staged column by column, so that a test of one column reads no other."""

from dataclasses import dataclass

import numpy as np

from dpstats._data.records.deal import block_rows
from dpstats._execution.engine import Staged, Workspace
from dpstats._execution.rows import Derived, Rows
from dpstats._execution.work import Sums, Work


def split_columns(workspace: Workspace, rows: Rows, columns: int, slots: int) -> list[Rows]:
    """The records of each column alone, from one pass. With several `slots` they keep their count of rows."""
    if not rows.count:
        return [rows] * columns
    step, width = block_rows(workspace, rows), slots + (slots > 1)
    staged = workspace.scratch.create(columns * rows.count, width, rows.dtype, columns * step)
    workspace.total(_Transpose(rows, staged, step, columns, slots))
    return [_Column(staged, rows.count, step, column) for column in range(columns)]


@dataclass(frozen=True, repr=False)
class _Transpose(Work):
    """Each block of rows becomes a chunk that holds its columns in turn."""

    label = "columns"
    rows: Rows
    staged: Staged
    step: int
    columns: int
    slots: int

    def __len__(self) -> int:
        return -(-self.rows.count // self.step)

    def run(self, index: int) -> Sums:
        block = self.rows.read(index * self.step, min((index + 1) * self.step, self.rows.count))
        values = np.empty((self.columns, len(block), self.staged.width), block.dtype)
        for slot in range(self.slots):
            values[:, :, slot] = block[:, slot * self.columns : (slot + 1) * self.columns].T
        values[:, :, self.slots :] = block[:, self.slots * self.columns :]
        self.staged.write(index, values.reshape(-1, self.staged.width))
        return {}


class _Column(Derived):
    def __init__(self, staged: Staged, count: int, step: int, column: int) -> None:
        super().__init__(staged)
        self.count, self.grain = count, 1
        self._step, self._column, self._columns = step, column, staged.count // count

    def read(self, start: int, stop: int) -> np.ndarray:
        pieces = [np.empty((0, self.width), self.dtype)]
        for first in range(start - start % self._step, stop, self._step):
            length = min(self._step, self.count - first)
            offset = first * (self._columns - 1) + self._column * length
            pieces.append(self.parts[0].read(offset + max(start, first), offset + min(stop, first + length)))
        return np.concatenate(pieces)

    def _identity(self) -> object:
        return self._step, self._column
