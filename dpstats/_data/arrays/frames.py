"""Data frames (pandas, Arrow, Polars, or a structured NumPy array) as samples."""

import datetime
import numbers
from collections.abc import Collection, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from dpstats._data.arrays.frame_rules import columns_of, frame_rules, open_columns, survey
from dpstats._data.arrays.tensors import without_tensor
from dpstats._data.cells.coding import Rule, code_table
from dpstats._data.cells.periods import frequency_of, periods_as_dates
from dpstats._data.cells.spelling import in_utc, spell_objects
from dpstats._data.cells.text import decode
from dpstats._data.name_hints import is_row_label
from dpstats._data.names import NameIndex
from dpstats._data.sample import Sample
from dpstats._data.views import as_read
from dpstats._execution.rows import Rows
from dpstats.errors import DataError


class _FrameRows(Rows):
    def __init__(self, table: pa.Table, rules: list[Rule], width: int) -> None:
        self._table, self._rules = table, rules
        self.count, self.width, self.dtype = table.num_rows, width, np.dtype(np.float64)

    def read(self, start: int, stop: int) -> np.ndarray:
        return code_table(self._table.slice(start, stop - start), self._rules)


def frame_sample(frame: Any, name: str, unit: str | None, reads: Sequence[str] = ()) -> Sample:
    table = arrow_table(frame, [] if unit is None else [unit], reads)
    rules = frame_rules(table.schema, survey(table, open_columns(table.schema, unit)), name, unit)
    columns = columns_of(table.schema, rules)
    return Sample(_FrameRows(table, rules, len(columns)), columns)


def arrow_table(frame: Any, categorical: Collection[str], reads: Sequence[str] = ()) -> pa.Table:
    """In the columns that `categorical` names, Python objects are text whatever their type."""
    table = _converted(frame, categorical)
    for at, field in enumerate(table.schema):
        if frequency_of(field) is not None:
            table = table.set_column(
                at, field.name, periods_as_dates(field, table.column(at).combine_chunks())
            )
    kept = [at for at, name in enumerate(table.column_names) if name in categorical or not is_row_label(name)]
    return as_read(table.select(kept), reads)


def _converted(frame: Any, categorical: Collection[str]) -> pa.Table:
    if isinstance(frame, np.ndarray):
        names = list(frame.dtype.names or ())
        return _by_column([frame[name] for name in names], names, categorical)
    if hasattr(frame, "iloc"):
        series = [frame] if frame.ndim == 1 else [frame.iloc[:, index] for index in range(frame.shape[1])]
        names = ["value"] if frame.ndim == 1 else [str(name) for name in frame.columns]
        return _by_column(series, names, categorical)
    if hasattr(frame, "to_arrow") and hasattr(frame, "get_columns"):
        return _by_column(frame.get_columns(), frame.columns, categorical)
    if hasattr(frame, "to_arrow") and hasattr(frame, "dtype"):
        return _by_column([frame], ["value"], categorical)
    if isinstance(frame, pa.Array | pa.ChunkedArray):
        return pa.table({"value": frame})
    return pa.table(frame.to_arrow() if hasattr(frame, "to_arrow") else frame)


def _by_column(columns: list[Any], names: list[str], categorical: Collection[str]) -> pa.Table:
    declared = set(map(NameIndex(names, "the frame").get, categorical))
    known = [at in declared for at in range(len(names))]
    return pa.Table.from_arrays(list(map(_cells, columns, names, known)), names)


def _holds_objects(column: Any) -> bool:
    return str(column.dtype).lower() == "object"


def _cells(column: Any, name: str, is_category: bool) -> pa.Array:
    """A column of pandas or Polars, or a field of a structured array, whose masked cells are missing."""
    if hasattr(type(column), "to_arrow"):
        return _polars_cells(column, name, is_category)
    if column.dtype.name.startswith("Sparse"):
        column = column.sparse.to_dense()
    if column.dtype.name == "category":
        codes, levels = column.cat.codes.to_numpy(), column.cat.categories
        # Floats keep their type, which says how many digits they have.
        categories = pa.array(levels) if levels.dtype.kind == "f" else spell_objects(list(levels.array))
        return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), categories)
    if column.ndim > 1:
        return _lists(list(np.ma.filled(column.astype(float), np.nan)), name)
    if _holds_objects(column):
        missing = np.ma.getmaskarray(column) if isinstance(column, np.ndarray) else column.isna()
        cells = [None if gone or _is_gap(cell) else cell for cell, gone in zip(column, missing, strict=True)]
        return _objects(cells, name, is_category)
    if isinstance(column, np.ndarray) and column.dtype.kind == "S":  # NumPy's older type for text.
        if is_category:  # Identifiers, which may be any bytes.
            return spell_objects(column.tolist())
        return pa.array([None if cell is None else decode(cell) for cell in column.tolist()], pa.string())
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, TypeError):
        raise _untestable(column, name) from None


def _polars_cells(column: Any, name: str, is_category: bool) -> pa.Array:
    if _holds_objects(column):  # Polars would give Arrow their addresses in memory.
        return _objects([None if _is_gap(cell) else cell for cell in column.to_list()], name, is_category)
    try:
        return column.to_arrow()
    except Exception:  # Polars and Arrow each have errors of their own.
        raise _untestable(column, name) from None


def _untestable(column: Any, name: str) -> DataError:
    return DataError(
        f"Column {name!r} has a type that cannot be tested, {column.dtype}. Convert it or leave it out."
    )


def _lists(cells: list[Any], name: str) -> pa.Array:
    with suppress(pa.ArrowException, TypeError, ValueError, OverflowError):
        lists = [None if cell is None else np.asarray(without_tensor(cell)) for cell in cells]
        if all(one is None or (one.ndim == 1 and one.dtype.kind in "iufO") for one in lists):
            return pa.array(
                [None if one is None else one.astype(float) for one in lists], pa.large_list(pa.float64())
            )
    raise DataError(
        f"Column {name!r} holds nested values that are not lists of numbers. Flatten it or leave it out."
    )


def _is_gap(cell: Any) -> bool:
    """NaN and its kin differ from themselves, but for the NA of pandas."""
    if isinstance(cell, str):
        return False
    scalar = isinstance(cell, numbers.Real | Decimal | datetime.date | np.datetime64)
    return bool(cell != cell) if scalar else type(cell).__name__ == "NAType"


def _objects(cells: list[Any], name: str, is_category: bool) -> pa.Array:
    """Python objects are converted one at a time. Arrow would let one of them decide how all are read."""
    types = set(map(type, cells)) - {type(None)}
    if any(
        issubclass(kind, list | tuple | dict | set | np.ndarray) or hasattr(kind, "detach") for kind in types
    ):
        return _lists(cells, name)
    if not (types or is_category):
        return pa.nulls(len(cells))
    if not is_category:
        if all(
            issubclass(kind, numbers.Real | Decimal) and kind not in (bool, np.timedelta64) for kind in types
        ):
            return pa.array([None if cell is None else _number(cell) for cell in cells], pa.float64())
        if all(issubclass(kind, datetime.date) for kind in types):
            return pa.array([None if cell is None else _moment(cell) for cell in cells], pa.timestamp("us"))
        if all(issubclass(kind, datetime.timedelta) for kind in types):
            return pa.array(
                [None if cell is None else cell / datetime.timedelta(1) for cell in cells], pa.float64()
            )
        if all(issubclass(kind, datetime.time) for kind in types):
            return pa.array(cells, pa.time64("us"))
        if all(hasattr(kind, "start_time") for kind in types):  # pandas' periods.
            return _objects([None if cell is None else cell.start_time for cell in cells], name, False)
    return spell_objects(cells)


def _number(cell: Any) -> Any:
    """Whole numbers beyond float64 are missing, as infinite ones are."""
    return float(cell) if abs(cell) < 10**308 else None


def _moment(cell: datetime.date) -> Any:
    if not isinstance(cell, datetime.datetime):
        return datetime.datetime.combine(cell, datetime.time())
    return in_utc(cell)
