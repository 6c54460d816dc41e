"""Arrow cells as float64, each coded without looking at any other cell.

Numbers stay as they are, dates become days since 1970, and a category becomes a 61-bit hash of its text,
which is only ever compared for equality. A missing cell, or a number that is not finite, becomes NaN.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dpstats._backends.cpu.compiled import compiled
from dpstats._data.sample import Column, Kind
from dpstats._data.spelling import spell_cells
from dpstats.errors import DataError

_TICKS_PER_DAY = {"s": 86_400, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}


def kind_of(field: pa.Field) -> Kind:
    """The kind of column that an Arrow type declares."""
    kind, types = field.type, pa.types
    stored = kind.value_type if types.is_dictionary(kind) else kind
    stored = getattr(stored, "storage_type", stored)
    if types.is_nested(stored) or types.is_interval(stored):
        raise DataError(f"Column {field.name!r} holds nested values ({kind}). Flatten it or leave it out.")
    if types.is_timestamp(kind) or types.is_date(kind):
        return "datetime"
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        return "numeric"
    if types.is_duration(kind) or types.is_time(kind) or types.is_null(kind):
        return "numeric"
    return "categorical"


def code_table(table: pa.Table | pa.RecordBatch, columns: Sequence[Column]) -> np.ndarray:
    """The cells of `table`, whose columns are `columns` in order, with shape `(rows, columns)`."""
    coded = np.empty((len(columns), table.num_rows))
    for index, column in enumerate(columns):
        cells, start = table.column(index), 0
        for chunk in cells.chunks if isinstance(cells, pa.ChunkedArray) else [cells]:
            code = _categories if column.kind == "categorical" else _numbers
            coded[index, start : start + len(chunk)] = code(chunk)
            start += len(chunk)
    return coded.T


def _numbers(cells: pa.Array) -> np.ndarray:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    ticks = 1.0
    if pa.types.is_temporal(cells.type):
        ticks = _TICKS_PER_DAY[cells.type.unit]
        cells = cells.view(pa.int32() if cells.type.bit_width == 32 else pa.int64())
    values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) / ticks
    values[np.isinf(values)] = np.nan
    return values


def _categories(cells: pa.Array) -> np.ndarray:
    if pa.types.is_dictionary(cells.type):
        codes = np.append(_categories(cells.dictionary), np.nan)
        return codes[cells.indices.cast(pa.int64()).fill_null(-1).to_numpy()]
    text = spell_cells(cells)
    if not len(text):
        return np.empty(0)
    _, offsets, content = text.buffers()
    edges = np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text) + 1].copy()
    codes = _hashes(np.frombuffer(memoryview(content or b"").toreadonly(), np.uint8), edges).view(np.float64)
    if text.null_count:
        codes[text.is_null().to_numpy(zero_copy_only=False)] = np.nan
    return codes


@compiled
def _hashes(content: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """A multiply-and-fold hash of each string, as the bits of a finite, positive, normal float64."""
    hashes = np.empty(len(edges) - 1, np.uint64)
    for index in range(len(hashes)):
        state = np.uint64(0x243F6A8885A308D3)
        for position in range(edges[index], edges[index + 1]):
            state = (state ^ np.uint64(content[position])) * np.uint64(0x9E3779B97F4A7C15)
            state ^= state >> np.uint64(29)
        hashes[index] = (state >> np.uint64(3)) | np.uint64(1 << 61)
    return hashes
