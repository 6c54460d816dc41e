"""A workspace within one task, for a job so small that scheduling its own tasks would cost more."""

import numpy as np

from dpstats._execution.engine import Resources, Staged, Workspace
from dpstats._execution.local_scratch import in_memory
from dpstats._execution.work import Sums, Work, add_up


class InTask(Workspace):
    """It has no engine: work runs here and now, and scratch is memory."""

    def __init__(self, resources: Resources) -> None:
        self.resources, self.scratch = resources, _Memory()

    def total(self, work: Work) -> Sums:
        return add_up(map(work.run, range(len(work))))


class _Memory:
    def create(self, count: int, width: int, dtype: np.dtype, chunk_rows: int) -> Staged:
        return in_memory(count, width, dtype, chunk_rows)
