"""NumPy files. The fields of a structured array are columns; a plain array's are named by position."""

import math
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
import pyarrow as pa
from numpy.lib import format as npy_format

from dpstats.errors import DataError
from dpstats.extension import Kind, spans
from dpstats_pipeline._sources.files import File
from dpstats_pipeline._sources.names import check_width
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import BATCH_CELLS, Batch, Piece, Source, numbered_from
from dpstats_pipeline._sources.text import decode


def kind_of_dtype(dtype: np.dtype, where: str) -> Kind:
    if dtype.kind in "cV":
        raise DataError(f"{where} holds values of type {dtype}. Save numbers, text or dates instead.")
    return "numeric" if dtype.kind in "iufm" else "datetime" if dtype.kind == "M" else "categorical"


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


def _header(file: File) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """The shape, whether it is in Fortran order, the type, and where the values start."""
    with file.open() as content:
        try:
            old = npy_format.read_magic(content) == (1, 0)
            read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
            return *read(content, max_header_size=2**24), content.tell()
        except ValueError:
            raise DataError(f"{file} is not a .npy file, or is damaged. Save it again.") from None


class Npy(Source):
    format = "NumPy"

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._shape, self._by_column, self._dtype, self._offset = _header(file)
        dtype, width = self._dtype, math.prod(self._shape[1:])
        if dtype.hasobject or not self._shape or not width or (dtype.names and width > 1):
            raise DataError(f"{file} holds Python objects, or no rows of cells. Save a plain array or table.")
        check_width(width, file)
        self._name_columns(dtype.names or [str(index) for index in range(width)])
        if dtype.names:
            self.kinds = [kind_of_dtype(dtype[name], f"{name!r} in {file}") for name in dtype.names]
        else:
            self.kinds = ["numeric" if dtype.kind == "b" else kind_of_dtype(dtype, str(file))] * width

    @classmethod
    def is_array(cls, file: File, options: ReadOptions) -> bool:
        return not file.compression and _header(file)[2].kind in "biuf"

    def pieces(self) -> list[Piece]:
        return row_pieces(self._shape[0], len(self.names))

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        with self.file.open() as content:
            for start, stop in spans(piece.stop or 0, max(BATCH_CELLS // len(self.names), 1), piece.start):
                rows, place = self._read(content, start, stop), numbered_from(start)
                if fields := self._dtype.names:
                    columns = [arrow_cells(rows[fields[index]].ravel()) for index in wanted]
                    yield Batch.of_columns(columns, stop - start, place)
                else:
                    yield Batch.of_block(arrow_cells(rows.T[list(wanted)].ravel()), stop - start, place)

    def _read(self, content: IO[bytes], start: int, stop: int) -> np.ndarray:
        def run(first: int, count: int) -> np.ndarray:
            content.seek(self._offset + first * self._dtype.itemsize)
            raw = content.read(count * self._dtype.itemsize)
            if len(raw) < count * self._dtype.itemsize:
                raise EOFError("it ends before its last row")
            return np.frombuffer(raw, self._dtype)

        width = math.prod(self._shape[1:])
        if not self._by_column:
            return run(start * width, (stop - start) * width).reshape(-1, width)
        stored = np.arange(width).reshape(self._shape[1:], order="F").ravel()
        return np.stack([run(int(at) * self._shape[0] + start, stop - start) for at in stored], axis=1)
