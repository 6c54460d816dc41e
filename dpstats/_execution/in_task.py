"""A workspace within one task, for a job so small that scheduling its own tasks would cost more."""

import numpy as np

from dpstats._execution.engine import Resources, Staged, Workspace
from dpstats._execution.work import Sums, Work, add_up


class InTask(Workspace):
    """It has no engine: work runs here and now, and scratch is memory."""

    def __init__(self, resources: Resources) -> None:
        self.resources, self.scratch = resources, _Memory()

    def total(self, work: Work) -> Sums:
        return add_up(map(work.run, range(len(work))))


class _Memory:
    def create(self, count: int, width: int, dtype: np.dtype, chunk_rows: int) -> Staged:
        return _Held(count, width, dtype, chunk_rows)


class _Held(Staged):
    def __init__(self, count: int, width: int, dtype: np.dtype, chunk_rows: int) -> None:
        self.count, self.width, self.dtype, self.chunk_rows = count, width, dtype, chunk_rows
        self._values = np.empty((count, width), dtype)

    def write(self, chunk: int, values: np.ndarray) -> None:
        self._values[chunk * self.chunk_rows :][: len(values)] = values

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._values[start:stop]
