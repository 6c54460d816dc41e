"""From what a database driver gives, to Arrow."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from dpstats._data.cells.embeddings import is_embedding
from dpstats_pipeline._sources.source import BATCH_BYTES
from dpstats_pipeline._sources.text.mixed import mixed_cells

_ROWS = 2**16
_CELLS = 2**17  # Python's objects take far more room than Arrow's cells.
# The methods by which a cursor streams Arrow: DuckDB's, ADBC's and Snowflake's.
_ARROW = "to_arrow_reader", "fetch_record_batch", "fetch_arrow_batches"
_TYPES = (
    (sa.Boolean, pa.bool_()),
    (sa.Integer | sa.Numeric | sa.Float, pa.float64()),
    (sa.Date, pa.date32()),
    (sa.Time | sa.Interval, pa.duration("us")),
    (sa.String, pa.string()),
    (sa.LargeBinary | sa.BINARY | sa.VARBINARY | sa.Uuid, pa.binary()),
)


def declared_type(own: Any, is_mysql: bool) -> pa.DataType:
    """It gives a column's kind. Null leaves that to the cells."""
    name = type(own).__name__  # Some dialects' timestamps are of no type that SQLAlchemy knows.
    if isinstance(own, sa.DateTime) or name.startswith("TIMESTAMP_"):
        is_zoned = name in ("TIMESTAMP_TZ", "TIMESTAMP_LTZ", "DATETIMEOFFSET", *["TIMESTAMP"] * is_mysql)
        return pa.timestamp("us", "UTC" if is_zoned or getattr(own, "timezone", False) else None)
    if name == "TINYINT" and getattr(own, "display_width", None) == 1:  # MySQL's BOOLEAN.
        return pa.bool_()
    return next((arrow for kind, arrow in _TYPES if isinstance(own, kind)), pa.null())


def as_instants(cells: pa.Array, declared: pa.DataType) -> pa.Array:
    """MySQL gives its instants without their zone, which is the connection's."""
    return (
        cells.cast(declared) if getattr(declared, "tz", None) and cells.type == pa.timestamp("us") else cells
    )


def has_arrow(cursor: Any) -> bool:
    return any(hasattr(cursor, method) for method in (*_ARROW, "fetchmany_arrow"))


def arrow_batches(cursor: Any) -> Any:
    if hasattr(cursor, "fetchmany_arrow"):  # Databricks'.
        return iter(lambda: cursor.fetchmany_arrow(_ROWS) or None, None)
    method = next(name for name in _ARROW if hasattr(cursor, name))
    return getattr(cursor, method)(*[_ROWS] * (method == _ARROW[0]))


def columns_of_arrow(cursor: Any) -> Iterator[Sequence[pa.Array]]:
    for some in arrow_batches(cursor):
        yield from (
            list(map(in_days, batch.columns)) for batch in pa.table(some).combine_chunks().to_batches()
        )


def in_days(cells: pa.Array) -> pa.Array:
    """An interval as a number, in which a month has 30 days. An infinite date is missing."""
    if pa.types.is_date32(cells.type) or pa.types.is_timestamp(cells.type):
        bits = cells.type.bit_width  # DuckDB gives infinity as the largest number.
        counts, most = cells.view(f"int{bits}"), 2 ** (bits - 1) - 1
        return pc.if_else(pc.is_in(counts, pa.array([-most, most], counts.type)), None, cells)
    if not pa.types.is_interval(cells.type):
        return cells
    parts = np.frombuffer(cells.buffers()[1] or b"", "i4,i4,i8", len(cells), 16 * cells.offset)
    days = 30.0 * parts["f0"] + parts["f1"] + parts["f2"] / 86_400e9
    return pa.array(days, mask=cells.is_null().to_numpy(zero_copy_only=False))


def columns_of_rows(result: Any) -> Iterator[Sequence[pa.Array]]:
    """Batches start small, and grow while their cells are short."""
    step = 8
    while rows := result.fetchmany(step):
        yield (columns := list(map(_cells, zip(*rows, strict=True))))
        fitting = step * BATCH_BYTES // (4 * sum(cells.nbytes for cells in columns) + 1)
        step = max(min(4 * step, fitting, _CELLS // len(columns)), 1)


def _cells(values: Sequence[Any]) -> pa.Array:
    """A cell is coded alike under either type, so an odd one changes no other."""
    with suppress(pa.ArrowException, OverflowError, TypeError, ValueError):
        cells = pa.array(values)
        if is_embedding(cells.type) or not pa.types.is_nested(cells.type):
            return cells
    return mixed_cells(values)
