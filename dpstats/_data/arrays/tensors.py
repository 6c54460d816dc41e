"""The arrays of other libraries that NumPy cannot take as they are."""

from typing import Any

import numpy as np

from dpstats._execution.rows import Rows


def without_tensor(data: Any) -> Any:
    """A PyTorch tensor, or an array of one of the narrow float types, in NumPy. All else is unchanged."""
    is_narrow = any(name in str(getattr(data, "dtype", "")) for name in ("bfloat16", "float8"))
    if hasattr(data, "detach") and hasattr(data, "to_dense"):
        tensor = data.detach().cpu().to_dense()
        return (tensor.float() if is_narrow else tensor).numpy(force=True)
    return np.asarray(data).astype(np.float32) if is_narrow else data


class SparseRows(Rows):
    """A SciPy sparse matrix, made dense a block at a time."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = (matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix).tocsr()
        (self.count, self.width), self.dtype = self._matrix.shape, matrix.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._matrix[start:stop].toarray()
