"""What a summary asks of the rows that it counts, wherever they are stored."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dpstats._execution.engine import Workspace
from dpstats._execution.work import Sums, Work, add_up

Choose = Callable[[int], np.ndarray]  # Of so many more rows: the numbers of those that are wanted, ascending.


class CodedRows(NamedTuple):
    cells: np.ndarray  # With shape (columns, rows).
    units: np.ndarray | None
    dates: np.ndarray  # The place of each row's date among those that are summarised; -1 leaves the row out.


class RowReader(ABC):
    """Rows in shares that one task reads each. A share has the same rows, in one order, in every pass."""

    sizes: Sequence[int]  # For each share. One that proves larger costs a pass.
    stays_on_driver = False

    @abstractmethod
    def labels(self, task: int) -> Iterator[CodedRows]:
        """Every row's unit and date. The cells are not needed."""

    @abstractmethod
    def rows(self, task: int, choose: Choose | None) -> Iterator[CodedRows]:
        """The chosen rows, or all."""

    def total(self, workspace: Workspace, work: Work) -> Sums:
        """Run tasks that use this reader."""
        return add_up(map(work.run, range(len(work)))) if self.stays_on_driver else workspace.total(work)
