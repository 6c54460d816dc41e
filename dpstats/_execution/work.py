"""Work: numbered pure tasks whose results add up."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

# Arrays by key. Adding two of these adds the arrays that share a key and keeps the rest.
Sums = dict[Any, np.ndarray]


class Work(ABC):
    """A small picklable description of `len(work)` tasks.

    A task reads its own rows, draws no noise, and gives the same result however often it is run.
    """

    label: str  # What a progress bar calls it.
    resumable = False  # Its tasks write no scratch, so a checkpoint of their sums can stand in for them.

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def run(self, index: int) -> Sums: ...

    def __repr__(self) -> str:
        # Clusters log a failed task's repr, so it shows neither data nor secrets.
        return f"<{self.label}: {len(self)} tasks>"


def add_up(parts: Iterable[Sums]) -> Sums:
    """The sum of task results, which are left as they were."""
    total: Sums = {}
    for part in parts:
        for key, values in part.items():
            total[key] = total[key] + values if key in total else values
    return total
