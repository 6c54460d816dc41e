"""Zarr stores: a group's one-dimensional variables as columns, decoded as xarray does, or a plain array."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import zarr

from dpstats._data.arrays.packing import Packing, number_rows
from dpstats._data.arrays.zarr_rows import ZarrRows
from dpstats._data.arrays.zarr_stores import zarr_node
from dpstats._data.cells.dates import read_dates
from dpstats._execution.rows import spans
from dpstats.errors import DataError
from dpstats.extension import Kind
from dpstats_pipeline._sources.files.npy import arrow_cells, kind_of_dtype, row_pieces, storage_of_dtype
from dpstats_pipeline._sources.listing import File
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import BATCH_CELLS, Batch, FileSource, Piece, numbered_from
from dpstats_pipeline._storage import reaching

_MICROSECONDS = {"day": 86_400e6, "hour": 3600e6, "minute": 60e6, "second": 1e6}
_MICROSECONDS |= {"millisecond": 1e3, "microsecond": 1.0, "nanosecond": 1e-3}
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def open_node(file: File) -> zarr.Array | zarr.Group:
    with reaching(file.listed_by):
        try:
            return zarr_node(file.fs, file.path)
        except (ValueError, KeyError, TypeError) as error:
            raise DataError(f"{file} is not a readable Zarr store: {error}. Restore or rewrite it.") from None


def _axis(array: zarr.Array) -> Hashable:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    return (str(names[0]) if isinstance(names, list | tuple) else None), array.shape[0]


class _Variable:
    """One column, under the CF conventions."""

    def __init__(self, array: zarr.Array, where: str, options: ReadOptions) -> None:
        self.rows = ZarrRows(array, allow_missing_chunks=options.allow_missing_chunks)
        self._packing = packing = Packing(array)
        self.kind: Kind = "categorical" if packing.is_boolean else kind_of_dtype(array.dtype, where)
        self.storage = storage_of_dtype(np.dtype(bool) if packing.is_boolean else array.dtype)
        self._tick = (
            _MICROSECONDS.get(packing.tick or "") if packing.is_time and self.kind == "numeric" else None
        )
        self._origin = 0
        if self._tick is not None and packing.origin is not None:
            origin = read_dates(pa.array([packing.origin]), "dmy", strict=False)[0][0]
            if str(array.attrs.get("calendar", "standard")).lower() in _CALENDARS and not math.isnan(origin):
                self._origin, self.kind = round(origin * 86_400e6), "datetime"
            else:  # Times on a model's calendar are no dates, and stay the numbers that they are.
                self._tick = None

    def cells(self, start: int, stop: int) -> pa.Array:
        stored = self.rows.read(start, stop).ravel()
        absent, values = self._packing.absent(stored), self._packing.values(stored)
        if self._tick is not None:
            ticks = self._origin + values.astype(np.float64) * self._tick
            absent |= ~(np.abs(ticks) < 2.0**62)
            values = np.where(absent, 0, ticks).round().astype(np.int64)
            values = values.view("datetime64[us]" if self.kind == "datetime" else "timedelta64[us]")
        cells = arrow_cells(values)
        return pc.if_else(absent, None, cells) if absent.any() else cells


class ZarrStore(FileSource):
    format = "Zarr"
    spells_gaps = True

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        node = open_node(file)
        self._is_plain = isinstance(node, zarr.Array)
        if isinstance(node, zarr.Array):
            if not node.shape or node.dtype.kind not in "biuf" or not math.prod(node.shape[1:]):
                raise DataError(f"{file} holds no rows of numbers. Save columns of other types as a group.")
            self._rows = number_rows(node, options.allow_missing_chunks)
            self.name_columns([str(index) for index in range(self._rows.width)])
            self.kinds = ["numeric"] * len(self.names)
            self.storage = dict.fromkeys(self.names, "float32" if self._rows.dtype == np.float32 else "")
            self._count, self._grain = self._rows.count, self._rows.grain
            return
        with reaching(file.listed_by):
            arrays = dict(sorted(node.arrays()))
        axes = {name: _axis(array) for name, array in arrays.items() if array.ndim == 1}
        ranking = Counter(axes.values()).most_common(2)
        if not ranking or (len(ranking) == 2 and ranking[0][1] == ranking[1][1]):
            raise DataError(
                f"{file} is a Zarr group, but no table: that needs one-dimensional arrays of one length. "
                f"Name one of its arrays, as in {file}/{next(iter(arrays), 'NAME')}."
            )
        # `index` is what xarray calls the row labels of a data frame.
        names = [name for name, axis in axes.items() if axis == ranking[0][0] and name != "index"]
        if others := [name for name in arrays if name not in names]:
            self.details["left_out"] = ", ".join(others)
            if set(others) != {"index"}:
                self.cautions.append(
                    f"{file}: left out {', '.join(others)}, which lack one value for each row."
                )
        self._variables = [_Variable(arrays[name], f"{name!r} in {file}", options) for name in names]
        self.name_columns(names)
        self.kinds = [variable.kind for variable in self._variables]
        self.storage = {
            name: variable.storage for name, variable in zip(self.names, self._variables, strict=True)
        }
        self._count = next(arrays[name].shape[0] for name in axes if axes[name] == ranking[0][0])
        self._grain = max((variable.rows.grain for variable in self._variables), default=1)

    @classmethod
    def is_array(cls, file: File, options: ReadOptions) -> bool:
        return isinstance(open_node(file), zarr.Array)

    def pieces(self) -> list[Piece]:
        return row_pieces(self._count, len(self.names), self._grain)

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        # Whole chunks where they fit, since a chunk is decoded whole for any of its rows.
        fitting = max(8 * BATCH_CELLS // len(self.names), 1)
        step = fitting - fitting % self._grain or fitting
        for start, stop in spans(piece.stop or 0, step, piece.start):
            count, place = stop - start, numbered_from(start)
            if self._is_plain:
                cells = arrow_cells(self._rows.read(start, stop).T[list(wanted)].ravel())
                yield Batch.of_block(cells, count, place)
            else:
                yield Batch.of_columns(
                    [self._variables[at].cells(start, stop) for at in wanted], count, place
                )
