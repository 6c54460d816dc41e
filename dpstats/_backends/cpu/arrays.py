"""Arrays laid out as the compiled loops need them."""

import math

import numpy as np
from numpy.typing import DTypeLike

_LINE_BYTES = 64


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    memory = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + _LINE_BYTES, np.uint8)
    return np.ndarray(shape, dtype, memory, offset=-memory.ctypes.data % _LINE_BYTES)


def padded(array: np.ndarray, lanes: int, spare: int = 0) -> np.ndarray:
    """A copy whose rows are zero-filled to whole vectors, and then by `spare` entries more."""
    out = aligned_zeros((*array.shape[:-1], -(-array.shape[-1] // lanes) * lanes + spare), array.dtype)
    out[..., : array.shape[-1]] = array
    return out
