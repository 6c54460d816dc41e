"""How columns move together, from random pairs of people.

Each person has a secret, independent, uniform priority. Those with the lowest are a uniform sample, and in
order of priority they are in uniformly random order, so pairing neighbours is a uniformly random pairing.
Its law is the same however the rows are cut into pieces. The pairings of two tables that differ in one person
can therefore be coupled to differ in at most one pair, though one secret does not give that coupling.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dpstats._execution.blas import single_threaded_blas
from dpstats._summaries.grid import MISSING_KEY


def most_pairs(columns: int) -> int:
    """More would show changes of Kendall's τ below 0.08, which holidays make and broken joins far exceed."""
    return min(max(2**20 // columns, 2**9), 2**14)


@dataclass(frozen=True, eq=False, repr=False)
class Drawn:
    """The people of lowest priority so far, in no order."""

    priorities: np.ndarray
    keys: np.ndarray  # With shape (columns, people).

    @classmethod
    def of(cls, priorities: np.ndarray, keys: np.ndarray) -> Self:
        most = 2 * most_pairs(len(keys))
        if len(priorities) <= most:
            return cls(priorities, keys)
        lowest = np.flatnonzero(priorities <= np.partition(priorities, most - 1)[most - 1])[:most]
        return cls(priorities[lowest], keys.take(lowest, axis=1))

    def __add__(self, other: Self) -> Self:
        return self.of(np.append(self.priorities, other.priorities), np.hstack([self.keys, other.keys]))

    def paired(self) -> tuple[int, np.ndarray]:
        """The number of pairs, and their summed products of signs. A missing cell's sign is 0."""
        pairs, order = len(self.priorities) // 2, np.argsort(self.priorities)
        first, second = (self.keys.take(order[at : 2 * pairs : 2], axis=1) for at in (0, 1))
        signs = (first > second).astype(np.float32) - (first < second)  # Its sums are exact below 2²⁴.
        signs *= np.minimum(first, second) != MISSING_KEY
        with single_threaded_blas():
            return pairs, (signs @ signs.T).astype(np.int64)
