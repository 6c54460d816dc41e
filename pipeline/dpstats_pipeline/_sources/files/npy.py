"""NumPy files. The fields of a structured array are columns; a plain array's are named by position."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from dpstats._data.cells.text import decode
from dpstats._data.sample import Storage
from dpstats._execution.rows import spans
from dpstats.errors import DataError
from dpstats.extension import Kind
from dpstats_pipeline._sources.files.arrays import NpyLayout
from dpstats_pipeline._sources.listing import File
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import (
    BATCH_BYTES,
    BATCH_CELLS,
    Batch,
    FileSource,
    Piece,
    check_expansion,
    check_width,
    numbered_from,
    reading,
)


def kind_of_dtype(dtype: np.dtype, where: str) -> Kind:
    if dtype.kind in "cV":
        raise DataError(f"{where} holds values of type {dtype}. Save numbers, text or dates instead.")
    return "numeric" if dtype.kind in "iufm" else "datetime" if dtype.kind == "M" else "categorical"


def storage_of_dtype(dtype: np.dtype) -> Storage:
    if dtype.kind in "SUTO":
        return "text"
    return "boolean" if dtype.kind == "b" else "float32" if dtype.kind == "f" and dtype.itemsize == 4 else ""


def arrow_cells(values: np.ndarray) -> pa.Array:
    """A one-dimensional array of any type that `kind_of_dtype` accepts."""
    kind = values.dtype.kind
    if kind in "SUTO":
        cells = values.tolist()
        return pa.array([decode(cell) if isinstance(cell, bytes) else cell for cell in cells], pa.string())
    if kind in "Mm" and np.datetime_data(values.dtype)[0] not in ("s", "ms", "us", "ns"):
        values = values.astype(f"{kind}8[us]")
    if kind == "f" and values.itemsize not in (4, 8):
        values = values.astype(np.float64)
    return pa.array(values.astype(values.dtype.newbyteorder("="), copy=False))


def row_pieces(count: int, width: int, grain: int = 1) -> list[Piece]:
    step = math.ceil(8 * BATCH_CELLS / max(width, 1) / grain) * grain
    return [Piece(stop - start, start, stop) for start, stop in spans(count, step)] or [Piece(0, 0, 0)]


def _layout(file: File) -> NpyLayout:
    with file.open() as content:
        try:
            return NpyLayout(content)
        except ValueError:
            raise DataError(f"{file} is not a .npy file, or is damaged. Save it again.") from None


class Npy(FileSource):
    format = "NumPy"
    spells_gaps = True

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._layout = layout = _layout(file)
        dtype, width = layout.dtype, layout.width
        if dtype.hasobject or not layout.shape or not width or (dtype.names and width > 1):
            raise DataError(f"{file} holds Python objects, or no rows of cells. Save a plain array or table.")
        check_width(width, file)
        self._row_bytes = max(width * dtype.itemsize, 1)
        if file.compression:
            check_expansion(layout.shape[0] * self._row_bytes, file.size, file, "decompress it first")
        self.name_columns(dtype.names or [str(index) for index in range(width)])
        if dtype.names:
            self.kinds = [kind_of_dtype(dtype[name], f"{name!r} in {file}") for name in dtype.names]
            self.storage = {
                own: storage_of_dtype(dtype[name]) for own, name in zip(self.names, dtype.names, strict=True)
            }
        else:
            self.kinds = ["numeric" if dtype.kind == "b" else kind_of_dtype(dtype, str(file))] * width
            self.storage = dict.fromkeys(self.names, "" if dtype.kind == "b" else storage_of_dtype(dtype))

    @classmethod
    def is_array(cls, file: File, options: ReadOptions) -> bool:
        with reading(file):
            return not file.compression and _layout(file).dtype.kind in "biuf"

    def pieces(self) -> list[Piece]:
        return row_pieces(self._layout.shape[0], len(self.names))

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        with self.file.open() as content:
            step = max(min(BATCH_CELLS // len(self.names), BATCH_BYTES // self._row_bytes), 1)
            for start, stop in spans(piece.stop or 0, step, piece.start):
                rows, place = self._layout.read(content, start, stop), numbered_from(start)
                if fields := self._layout.dtype.names:
                    columns = [arrow_cells(rows[fields[index]].ravel()) for index in wanted]
                    yield Batch.of_columns(columns, stop - start, place)
                else:
                    yield Batch.of_block(arrow_cells(rows.T[list(wanted)].ravel()), stop - start, place)
