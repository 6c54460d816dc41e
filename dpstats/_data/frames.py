"""Data frames (pandas, Arrow, Polars, or a structured NumPy array) as samples."""

import datetime
import numbers
import re
import warnings
from collections.abc import Collection
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from dpstats._data.cell_text import decode
from dpstats._data.cells import code_table, kind_of
from dpstats._data.names import NameIndex
from dpstats._data.sample import Column, Sample
from dpstats._data.spelling import in_utc, spell_objects
from dpstats._execution.rows import Rows
from dpstats.errors import AssumptionWarning, DataError

_DATE_OR_DECIMAL = re.compile(rb"\s*(\d{4}-\d\d-\d\d.*|\d\d?[./]\d\d?[./]\d\d.*|[-+]?\d*[.,]\d+)\s*")


class _FrameRows(Rows):
    def __init__(self, table: pa.Table, columns: tuple[Column, ...]) -> None:
        self._table, self._columns = table, columns
        self.count, self.width, self.dtype = table.num_rows, len(columns), np.dtype(np.float64)

    def read(self, start: int, stop: int) -> np.ndarray:
        return code_table(self._table.slice(start, stop - start), self._columns)


def frame_sample(frame: Any, name: str, unit: str | None) -> Sample:
    """Kinds come from the frame's types, but the `unit` column always holds identifiers."""
    table, inferred = arrow_table(frame, [] if unit is None else [unit])
    index = NameIndex(table.column_names, name)
    index.require_distinct("Rename or drop one.")
    unit_at = None if unit is None else index.get(unit)
    columns = tuple(
        Column(field.name, "categorical" if at == unit_at else kind_of(field))
        for at, field in enumerate(table.schema)
    )
    for at, column in enumerate(columns):
        if column.kind == "categorical" and at != unit_at:
            _doubt_text(table.column(at), f"Column {column.name!r} of {name}")
    untyped = frozenset(field.name for field in table.schema if pa.types.is_null(field.type))
    return Sample(_FrameRows(table, columns), columns, inferred=inferred, untyped=untyped)


def _doubt_text(cells: pa.ChunkedArray, column: str) -> None:
    """As categories, unparsed dates or numbers would set all records apart, and blind the test."""
    if pa.types.is_dictionary(cells.type) or not re.search("string|binary", str(cells.type)):
        return
    first = cells[:200].cast(pa.large_binary()).drop_null().to_pylist()
    if 2 * sum(_DATE_OR_DECIMAL.fullmatch(cell) is not None for cell in first) > len(first):
        warnings.warn(
            f"{column} holds dates or numbers as text, so they are tested as categories. Convert it to dates "
            "or numbers, or to a categorical if that is right.",
            AssumptionWarning,
            stacklevel=2,
        )


def arrow_table(frame: Any, categorical: Collection[str]) -> tuple[pa.Table, bool]:
    """The frame in Arrow, and whether any column's kind had to be guessed from its values.

    In the columns that `categorical` names, Python objects are categories whatever their type.
    """
    if isinstance(frame, np.ndarray):
        names = list(frame.dtype.names or ())
        return _by_column([frame[name] for name in names], names, categorical)
    if hasattr(frame, "iloc"):
        series = [frame] if frame.ndim == 1 else [frame.iloc[:, index] for index in range(frame.shape[1])]
        names = ["value"] if frame.ndim == 1 else [str(name) for name in frame.columns]
        return _by_column(series, names, categorical)
    if hasattr(frame, "to_arrow"):
        try:
            frame = frame.to_arrow()
        except Exception as error:  # Polars and Arrow each have errors of their own.
            raise DataError(f"A column has a type that cannot be tested ({error}). Convert it.") from None
    if isinstance(frame, pa.Array | pa.ChunkedArray):
        return pa.table({"value": frame}), False
    table = pa.table(frame)
    return table.select([at for at, name in enumerate(table.column_names) if not is_row_label(name)]), False


def is_row_label(name: str) -> bool:
    """Arrow keeps a pandas frame's unnamed index as a column, by which any two slices would differ."""
    return re.fullmatch(r"__index_level_\d+__", name) is not None


def _by_column(columns: list[Any], names: list[str], categorical: Collection[str]) -> tuple[pa.Table, bool]:
    declared = set(map(NameIndex(names, "the frame").get, categorical))
    known = [at in declared for at in range(len(names))]
    guessed = any(c.dtype == object and not fixed for c, fixed in zip(columns, known, strict=True))
    return pa.Table.from_arrays(list(map(_cells, columns, names, known)), names), guessed


def _cells(column: Any, name: str, is_category: bool) -> pa.Array:
    """A pandas column, or a field of a structured array, whose masked cells are missing."""
    if column.dtype.name == "category":
        codes = column.cat.codes.to_numpy()
        categories = spell_objects(list(column.cat.categories.array))
        return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), categories)
    if column.dtype == object:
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
        raise DataError(
            f"Column {name!r} has a type that cannot be tested, {column.dtype}. Convert it or leave it out."
        ) from None


def _is_gap(cell: Any) -> bool:
    """NaN and its kin differ from themselves, but for the NA of pandas."""
    scalar = isinstance(cell, numbers.Real | Decimal | datetime.date | np.datetime64)
    return bool(cell != cell) if scalar else type(cell).__name__ == "NAType"


def _objects(cells: list[Any], name: str, is_category: bool) -> pa.Array:
    """Python objects are converted one at a time. Arrow would let one of them decide how all are read."""
    types = set(map(type, cells)) - {type(None)}
    if any(issubclass(kind, list | tuple | dict | set | np.ndarray) for kind in types):
        raise DataError(f"Column {name!r} holds nested values. Flatten it or leave it out.")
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
    return spell_objects(cells)


def _number(cell: Any) -> Any:
    """Whole numbers beyond float64 are missing, as infinite ones are."""
    return float(cell) if abs(cell) < 10**308 else None


def _moment(cell: datetime.date) -> Any:
    if not isinstance(cell, datetime.datetime):
        return datetime.datetime.combine(cell, datetime.time())
    return in_utc(cell)
