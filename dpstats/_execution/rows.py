"""Lazy two-dimensional row sources. Tasks carry these, and read only the rows they need."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

BLOCK_BYTES = 2**24


def spans(count: int, step: int, start: int = 0) -> Iterator[tuple[int, int]]:
    """Cut `range(start, count)` into consecutive `(start, stop)` pairs of at most `step`."""
    return ((low, min(low + step, count)) for low in range(start, count, step))


class Rows(ABC):
    """`count` rows of `width` values.

    A portable source pickles to a small handle that any worker can read. Others are copied to scratch
    before a cluster sees them.
    """

    count: int
    width: int
    dtype: np.dtype
    portable: bool = False
    grain: int = 1  # Rows that the storage reads at once; reads aligned to it waste nothing.
    resident: bool = False  # In this process's memory, so that `take` is as quick as `read`.

    @abstractmethod
    def read(self, start: int, stop: int) -> np.ndarray:
        """Rows `start` to `stop`, with shape `(stop - start, width)`. Callers never write to it."""

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, np.ndarray]]:
        """The rows in blocks that fit `BLOCK_BYTES`, each with the number of its first row."""
        stop = self.count if stop is None else min(stop, self.count)
        return ((span[0], self.read(*span)) for span in spans(stop, self.rows_within(BLOCK_BYTES), start))

    def take(self, rows: np.ndarray) -> np.ndarray:
        """Any rows of a resident source."""
        raise TypeError(f"{self!r} is not in memory.")

    def snapshot(self) -> str | None:
        """A cheap token that changes when the stored rows do, or None if the storage offers none."""
        return None

    def digest(self) -> str:
        """A token for the rows' content, which reads them all only where there is no snapshot."""
        if (snapshot := self.snapshot()) is not None:
            return snapshot
        content = hashlib.sha256()
        for _, block in self.blocks():
            content.update(block.tobytes())
        return content.hexdigest()

    def rows_within(self, size: int) -> int:
        """How many rows fit in `size` bytes as float64, in whole grains where one fits."""
        rows = max(1, size // (8 * max(self.width, 1)))
        return rows - rows % self.grain if rows >= self.grain else rows

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.count} x {self.width}>"


class ArrayRows(Rows):
    """Any array-like that can be sliced along its first axis. Further axes are flattened."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self.count = int(array.shape[0])
        self.width = math.prod(array.shape[1:])
        self.dtype = np.dtype(array.dtype)
        self.resident = type(array) is np.ndarray and array.flags.c_contiguous

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.asarray(self._array[start:stop]).reshape(stop - start, self.width)

    def take(self, rows: np.ndarray) -> np.ndarray:
        return self._array.take(rows, axis=0).reshape(len(rows), self.width)


class Shape(Rows):
    """Rows that are yet to be staged."""

    def __init__(self, count: int, width: int) -> None:
        self.count, self.width, self.dtype = count, width, np.dtype(np.float64)

    def read(self, start: int, stop: int) -> np.ndarray:
        raise TypeError("A shape has no values.")


class Derived(Rows):
    """Rows computed from other sources, whose portability and snapshots they inherit."""

    def __init__(self, *parts: Rows) -> None:
        self.parts = parts
        self.count, self.width = parts[0].count, parts[0].width
        self.dtype = np.result_type(*{part.dtype for part in parts})
        self.portable = all(part.portable for part in parts)
        self.grain = max(part.grain for part in parts)

    def snapshot(self) -> str | None:
        snapshots = [part.snapshot() for part in dict.fromkeys(self.parts)]
        if None in snapshots:
            return None
        return hashlib.sha256(repr((snapshots, self._identity())).encode()).hexdigest()

    def _identity(self) -> object:
        return type(self).__name__, self.count, self.width


class Stacked(Derived):
    """Sources of one width, one below another."""

    def __init__(self, *parts: Rows) -> None:
        super().__init__(*parts)
        self._edges = np.cumsum([0, *(part.count for part in parts)])
        self.count = int(self._edges[-1])

    def read(self, start: int, stop: int) -> np.ndarray:
        pieces = []
        for index in range(int(np.searchsorted(self._edges, start, side="right")) - 1, len(self.parts)):
            low, high = int(self._edges[index]), int(self._edges[index + 1])
            if low >= stop:
                break
            if high > low:
                pieces.append(self.parts[index].read(max(start, low) - low, min(stop, high) - low))
        if len(pieces) == 1:
            return pieces[0].astype(self.dtype, copy=False)
        return np.concatenate([np.empty((0, self.width), self.dtype), *pieces], dtype=self.dtype)


class Paired(Derived):
    """Sources of one length, side by side."""

    def __init__(self, *parts: Rows) -> None:
        super().__init__(*parts)
        self.width = sum(part.width for part in parts)

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.concatenate([part.read(start, stop) for part in self.parts], axis=1, dtype=self.dtype)


class Window(Derived):
    """A run of consecutive rows of a source."""

    def __init__(self, source: Rows, start: int, stop: int) -> None:
        super().__init__(source)
        self._start, self.count = start, stop - start

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.parts[0].read(self._start + start, self._start + stop)

    def _identity(self) -> object:
        return self._start, self.count


class Projected(Derived):
    """Some columns of a source, in a given order."""

    def __init__(self, source: Rows, indices: Sequence[int]) -> None:
        super().__init__(source)
        self._indices, self.width = np.array(indices, dtype=np.intp), len(indices)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.parts[0].read(start, stop)[:, self._indices]

    def rows_within(self, size: int) -> int:
        return self.parts[0].rows_within(size)

    def _identity(self) -> object:
        return self._indices.tolist()
