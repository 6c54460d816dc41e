"""Where the rows of a .npy file lie. Arrays and tables both read them by this, and it needs no Arrow."""

import math
from typing import IO

import numpy as np
from numpy.lib import format as npy_format


class NpyLayout:
    def __init__(self, content: IO[bytes]) -> None:
        """Raises `ValueError` if the content does not begin with a .npy header."""
        first_version = npy_format.read_magic(content) == (1, 0)
        read = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
        self.shape, self._by_column, self.dtype = read(content, max_header_size=2**24)
        self.offset, self.width = content.tell(), math.prod(self.shape[1:])

    def read(self, content: IO[bytes], start: int, stop: int) -> np.ndarray:
        """Some rows, with shape `(rows, width)`."""

        def values(first: int, count: int) -> np.ndarray:
            content.seek(self.offset + first * self.dtype.itemsize)
            raw = content.read(count * self.dtype.itemsize)
            if len(raw) < count * self.dtype.itemsize:
                raise EOFError("it ends before its last row")
            return np.frombuffer(raw, self.dtype)

        rows = stop - start
        if not self._by_column:
            return values(start * self.width, rows * self.width).reshape(rows, self.width)
        columns = np.array([values(at * self.shape[0] + start, rows) for at in range(self.width)])
        return columns.reshape(*self.shape[:0:-1], rows).T.reshape(rows, self.width)
