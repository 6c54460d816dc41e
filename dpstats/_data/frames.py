"""Data frames (pandas, Arrow, Polars, or a structured NumPy array) as samples."""

import datetime
import numbers
import re
from collections import Counter
from collections.abc import Callable
from decimal import Decimal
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
    table, inferred = arrow_table(frame, lambda column: _is_unit(column, unit))
    repeated = [column for column, count in Counter(table.column_names).items() if count > 1]
    if repeated:
        raise DataError(f"{name} has more than one column named {repeated[0]!r}. Rename or drop one.")
    columns = tuple(
        Column(field.name, "categorical" if _is_unit(field.name, unit) else kind_of(field))
        for field in table.schema
    )
    return Sample(_FrameRows(table, columns), columns, inferred=inferred)


def arrow_table(frame: Any, is_category: Callable[[str], bool]) -> tuple[pa.Table, bool]:
    """The frame in Arrow, and whether any column's kind had to be guessed from its values."""
    if isinstance(frame, np.ndarray):
        return pa.table({name: np.ascontiguousarray(frame[name]) for name in frame.dtype.names or ()}), False
    if hasattr(frame, "iloc"):
        series = [frame] if frame.ndim == 1 else [frame.iloc[:, index] for index in range(frame.shape[1])]
        names = ["value"] if frame.ndim == 1 else [str(name) for name in frame.columns]
        known = list(map(is_category, names))
        guessed = any(c.dtype == object and not fixed for c, fixed in zip(series, known, strict=True))
        return pa.Table.from_arrays(list(map(_pandas_cells, series, known)), names), guessed
    if hasattr(frame, "to_arrow"):
        frame = frame.to_arrow()
    if isinstance(frame, pa.Array | pa.ChunkedArray):
        return pa.table({"value": frame}), False
    table = pa.table(frame)
    return table.select([at for at, name in enumerate(table.column_names) if not is_row_label(name)]), False


def is_row_label(name: str) -> bool:
    """Arrow keeps a pandas frame's unnamed index as a column, by which any two slices would differ."""
    return re.fullmatch(r"__index_level_\d+__", name) is not None


def _is_unit(name: str, unit: str | None) -> bool:
    return unit is not None and name.strip().casefold() == unit.strip().casefold()


def _pandas_cells(column: Any, is_category: bool) -> pa.Array:
    """Python objects are converted one at a time. Arrow would let one of them decide how all are read."""
    if column.dtype == "category":
        codes = column.cat.codes.to_numpy()
        names = pa.array(map(_text, column.cat.categories), pa.string())
        return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), names)
    if column.dtype != object:
        try:
            return pa.array(column, from_pandas=True)
        except (pa.ArrowException, TypeError):
            raise DataError(
                f"Column {column.name!r} has a type that cannot be tested, {column.dtype}."
            ) from None
    cells = [None if missing else cell for cell, missing in zip(column, column.isna(), strict=True)]
    types = set(map(type, cells)) - {type(None)}
    if any(issubclass(kind, list | tuple | dict | set | np.ndarray) for kind in types):
        raise DataError(f"Column {column.name!r} holds nested values. Flatten it or leave it out.")
    convert, target = _text, pa.string()
    types = set() if is_category else types
    if types and all(issubclass(kind, numbers.Real | Decimal) and kind is not bool for kind in types):
        convert, target = _number, pa.float64()
    elif types and all(issubclass(kind, datetime.date) for kind in types):
        convert, target = _moment, pa.timestamp("us")
    return pa.array([None if cell is None else convert(cell) for cell in cells], target)


def _text(cell: Any) -> Any:
    """Spelled as a typed column's cells are."""
    if isinstance(cell, bool | np.bool_):
        return "true" if cell else "false"
    if isinstance(cell, float | np.floating):
        number = float(cell)
        whole = abs(number) < 2**63 and number.is_integer()
        return str(int(number) if whole else pa.scalar(number).cast(pa.string()))
    return str(cell)


def _number(cell: Any) -> Any:
    """Whole numbers beyond float64 are missing, as infinite ones are."""
    return float(cell) if abs(cell) < 10**308 else None


def _moment(cell: datetime.date) -> Any:
    if not isinstance(cell, datetime.datetime):
        return datetime.datetime.combine(cell, datetime.time())
    return cell if cell.tzinfo is None else cell.astimezone(datetime.UTC).replace(tzinfo=None)
