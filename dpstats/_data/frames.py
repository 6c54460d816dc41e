"""Data frames (pandas, Arrow, Polars, or a structured NumPy array) as samples."""

from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa

from dpstats._data.cells import code_table, kind_of
from dpstats._data.rows import Rows
from dpstats._data.sample import Column, Sample
from dpstats.errors import DataError


class _FrameRows(Rows):
    def __init__(self, table: pa.Table, columns: tuple[Column, ...]) -> None:
        self._table, self._columns = table, columns
        self.count, self.width, self.dtype = table.num_rows, len(columns), np.dtype(np.float64)

    def read(self, start: int, stop: int) -> np.ndarray:
        return code_table(self._table.slice(start, stop - start), self._columns)


def frame_sample(frame: Any, name: str, unit: str | None) -> Sample:
    """Kinds come from the frame's types, but the `unit` column always holds identifiers."""
    table, inferred = _arrow_table(frame)
    repeated = [column for column, count in Counter(table.column_names).items() if count > 1]
    if repeated:
        raise DataError(f"{name} has more than one column named {repeated[0]!r}. Rename or drop one.")
    folded = None if unit is None else unit.strip().casefold()
    columns = tuple(
        Column(field.name, "categorical" if field.name.strip().casefold() == folded else kind_of(field))
        for field in table.schema
    )
    return Sample(_FrameRows(table, columns), columns, inferred=inferred)


def _arrow_table(frame: Any) -> tuple[pa.Table, bool]:
    """The frame in Arrow, and whether any column's kind had to be guessed from its values."""
    if isinstance(frame, np.ndarray):
        return pa.table({name: np.ascontiguousarray(frame[name]) for name in frame.dtype.names or ()}), False
    if hasattr(frame, "iloc"):
        series = [frame] if frame.ndim == 1 else [frame.iloc[:, index] for index in range(frame.shape[1])]
        names = ["value"] if frame.ndim == 1 else [str(name) for name in frame.columns]
        cells = [_pandas_cells(column) for column in series]
        pairs = zip(series, cells, strict=True)
        guessed = any(column.dtype == object and not pa.types.is_string(c.type) for column, c in pairs)
        return pa.Table.from_arrays(cells, names), guessed
    if hasattr(frame, "to_arrow"):
        frame = frame.to_arrow()
    if isinstance(frame, pa.Array | pa.ChunkedArray):
        return pa.table({"value": frame}), False
    return pa.table(frame), False


def _pandas_cells(column: Any) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Mixed Python objects are categories, by their text.
        return pa.array(list(map(str, column)), pa.string(), mask=column.isna().to_numpy())
