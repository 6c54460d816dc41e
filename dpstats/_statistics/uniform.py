"""Uniform permutations, drawn in batches by tasks and kept in scratch, never on the driver."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dpstats._backends.cpu.arrays import padded
from dpstats._backends.cpu.forms import WORD
from dpstats._data.records.shuffle import permutation
from dpstats._execution.engine import Staged, Workspace
from dpstats._execution.work import Sums, Work
from dpstats._privacy.secret import Secret
from dpstats._statistics.cost import DRAW, Cost
from dpstats.errors import OptionError

BATCH = 64


def batches(permutations: int) -> int:
    return -(-(permutations + 1) // BATCH)


def draw_batch(count: int, batch: int, secret: Secret) -> Iterator[np.ndarray]:
    """`BATCH` permutations of `range(count)`. The very first is the identity."""
    random = secret.stream("permutations", batch)
    for index in range(BATCH):
        yield np.arange(count, dtype=np.uint32) if batch == index == 0 else permutation(random, count)


def _drawing_cost(records: int, permutations: int, stored: float, held: int) -> Cost:
    """`stored` bytes for each record and permutation, and `held` for each record within a task."""
    count = batches(permutations)
    drawn = count * BATCH * records
    return Cost(count, 1, drawn * DRAW, scratch_bytes=int(drawn * stored), task_bytes=records * held)


def require_memory(workspace: Workspace, needed: int) -> None:
    if needed > workspace.resources.memory // 2:
        raise OptionError(
            f'permutations="uniform" needs {2 * needed / 2**20:,.0f} MiB a task at this size, and a task has '
            f'{workspace.resources.memory / 2**20:,.0f} MiB. Use permutations="auto", or larger workers.'
        )


@dataclass(frozen=True, repr=False)
class Labels(Work):
    """For each permutation, which of the pooled records fall in the first sample: one bit each."""

    label = "permutations"
    n: int
    m: int
    secret: Secret
    bits: Staged  # A chunk per batch, with a row per 64 records and a word per permutation.

    @classmethod
    def stage(cls, workspace: Workspace, n: int, m: int, permutations: int, secret: Secret) -> "Labels":
        require_memory(workspace, (n + m) * 32)
        words = -(-(n + m) // WORD)
        labels = cls(
            n,
            m,
            secret,
            workspace.scratch.create(batches(permutations) * words, BATCH, np.dtype("<u8"), words),
        )
        workspace.total(labels)
        return labels

    @staticmethod
    def cost(records: int, permutations: int) -> Cost:
        return _drawing_cost(-(-records // WORD) * WORD, permutations, 1 / 8, 2 * (BATCH + 32))

    def __len__(self) -> int:
        return self.bits.count // self.bits.chunk_rows

    def run(self, index: int) -> Sums:
        orders = draw_batch(self.n + self.m, index, self.secret)
        packed = np.array([np.packbits(order < self.n, bitorder="little") for order in orders])
        self.bits.write(index, padded(packed, WORD // 8).view("<u8").T)
        return {}

    def words(self, start: int, stop: int, first_batch: int, last_batch: int) -> np.ndarray:
        """The words that cover these records, with a column for each permutation."""
        bases = [batch * self.bits.chunk_rows for batch in range(first_batch, last_batch)]
        return np.hstack([self.bits.read(base + start // WORD, base - (-stop // WORD)) for base in bases])

    def weights(self, start: int, stop: int, first_batch: int, last_batch: int) -> np.ndarray:
        """1/n or -1/m, with a row for each permutation and a column for each of these records."""
        packed = self.words(start, stop, first_batch, last_batch).T.copy().view(np.uint8)
        first = np.unpackbits(packed, axis=1, bitorder="little")[:, start % WORD :][:, : stop - start]
        return np.where(first, 1 / self.n, -1 / self.m)


@dataclass(frozen=True, repr=False)
class Orders(Work):
    """Whole permutations, one a row."""

    label = "permutations"
    secret: Secret
    rows: Staged

    @classmethod
    def stage(cls, workspace: Workspace, n: int, permutations: int, secret: Secret) -> "Orders":
        require_memory(workspace, n * BATCH * 8)
        dtype = np.dtype(np.uint16 if n <= 2**16 else np.uint32)
        orders = cls(secret, workspace.scratch.create(batches(permutations) * BATCH, n, dtype, BATCH))
        workspace.total(orders)
        return orders

    @staticmethod
    def cost(n: int, permutations: int) -> Cost:
        return _drawing_cost(n, permutations, 2 if n <= 2**16 else 4, 16 * BATCH)

    def __len__(self) -> int:
        return self.rows.count // BATCH

    def run(self, index: int) -> Sums:
        orders = [order.astype(self.rows.dtype) for order in draw_batch(self.rows.width, index, self.secret)]
        self.rows.write(index, np.array(orders))
        return {}
