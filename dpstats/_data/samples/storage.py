"""Where one sample stores a column more coarsely, the other is brought to that. Storage is no change."""

from dataclasses import replace

import numpy as np

from dpstats._data.sample import Sample, Storage, in_float32
from dpstats._execution.rows import Derived, Rows

_COARSE: tuple[Storage, ...] = "boolean", "float32"


def stored_alike(x: Sample, y: Sample) -> tuple[Sample, Sample]:
    """For samples whose columns are matched."""
    return _as_coarse(x, y), _as_coarse(y, x)


def _storages(sample: Sample) -> np.ndarray:
    if sample.columns is None or sample.rows.dtype != np.float64:
        return np.full(sample.rows.width, "float32" if sample.rows.dtype != np.float64 else "")
    return np.array([column.storage for column in sample.columns])


def _as_coarse(sample: Sample, other: Sample) -> Sample:
    own, theirs = _storages(sample), _storages(other)
    booleans, singles = (np.flatnonzero((theirs == kind) & (own != kind)) for kind in _COARSE)
    if other.rows.dtype.kind != "f" or not (len(booleans) or len(singles)):
        return sample
    columns = sample.columns and tuple(
        replace(column, storage=kind) if kind in _COARSE else column
        for column, kind in zip(sample.columns, theirs.tolist(), strict=True)
    )
    return replace(sample, rows=_Coarser(sample.rows, booleans, singles), columns=columns)


class _Coarser(Derived):
    def __init__(self, rows: Rows, booleans: np.ndarray, singles: np.ndarray) -> None:
        super().__init__(rows)
        self._booleans, self._singles = booleans, singles

    def read(self, start: int, stop: int) -> np.ndarray:
        block = self.parts[0].read(start, stop).copy()
        block[:, self._singles] = in_float32(block[:, self._singles])
        if len(self._booleans):
            from dpstats._data.cells.coding import as_booleans  # It loads Arrow, which arrays do without.

            block[:, self._booleans] = as_booleans(block[:, self._booleans])
        return block
