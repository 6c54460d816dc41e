"""Whatever a user passes as `x` or `y`, as a checked sample."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dpstats._data.arrays.tensors import SparseRows, without_tensor
from dpstats._data.sample import Sample
from dpstats._execution.rows import ArrayRows, Derived, Rows
from dpstats.errors import DataError

_EPOCH = np.datetime64("1970-01-01")


def as_sample(
    data: Any,
    name: str,
    unit: str | None = None,
    allow_missing_chunks: bool = False,
    may_be_empty: bool = False,
    reads: Sequence[str] = (),
) -> Sample:
    """Look at the shape and types of `data`. Its values are checked later, by the tasks that read them."""
    _refuse_distributed(data, name)
    if isinstance(data, Sample):
        sample = data
    elif _is_frame(data):
        from dpstats._data.arrays.frames import frame_sample

        sample = frame_sample(data, name, unit, reads)
    else:
        sample = Sample(_array_rows(data, name, allow_missing_chunks))
    if (sample.rows.count == 0 and not may_be_empty) or sample.rows.width == 0:
        raise DataError(f"{name} is empty: it has no {'columns' if sample.rows.count else 'rows'}.")
    if sample.columns is not None:
        return sample
    if sample.rows.dtype.kind not in "biuf":
        raise DataError(
            f"{name} holds values of type {sample.rows.dtype}, not real numbers. "
            "Pass a data frame to test categories or dates."
        )
    return replace(sample, rows=_Finite(sample.rows, name))


def labels_as_table(data: Any) -> Any:
    """A plain list or array of strings is a column of text."""
    if not (isinstance(data, list | tuple) or (isinstance(data, np.ndarray) and data.ndim == 1)):
        return data
    if not len(data) or not all(isinstance(label, str) for label in data):
        return data
    import pyarrow as pa

    return pa.array(list(map(str, data)), pa.string())


def booleans_as_table(data: Any) -> Any:
    """A plain array of booleans then has shares, where the tests take it as numbers."""
    if str(getattr(data, "dtype", "")).lower() != "bool" or getattr(data, "ndim", 1) != 1:
        return data
    import pyarrow as pa

    return pa.table({str(getattr(data, "name", None) or 0): np.asarray(data)})


def _refuse_distributed(data: Any, name: str) -> None:
    """Only its own engine can stage such a collection without bringing it all to the driver."""
    module = type(data).__module__
    if module.startswith("pyspark."):
        kind, engine = "Spark data", "SparkEngine(session)"
    elif module.startswith(("dask.dataframe", "dask_expr")):
        kind, engine = "a Dask DataFrame", "DaskEngine(client)"
    elif module.startswith("dask.array") and np.isnan(data.shape).any():
        kind, engine = "a Dask array of unknown shape", "DaskEngine(client)"
    elif module.startswith("polars.lazyframe"):
        raise DataError(f"{name} is a Polars LazyFrame. Pass {name}.collect().")
    else:
        return
    raise DataError(
        f"{name} is {kind}, which only its own engine can read. Pass engine=dpstats_pipeline.{engine} "
        "if the function takes one, or collect the data into memory first."
    )


def _is_frame(data: Any) -> bool:
    """A single column of numbers counts as an array; one of anything else, as a table."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    if not (
        hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__") or hasattr(data, "iloc")
    ):
        return False
    if hasattr(data, "columns") or hasattr(data, "schema"):
        return True
    kind = str(data.dtype if hasattr(data, "dtype") else data.type).lower()
    return not kind.startswith(("int", "uint", "float", "double", "halffloat", "bool")) or "interval" in kind


def _array_rows(data: Any, name: str, allow_missing_chunks: bool) -> Rows:
    if isinstance(data, str | os.PathLike):
        raise DataError(
            f"{name} is a path. Open it first (zarr.open_array(path, mode='r'), numpy.load or a data frame "
            "reader), or use the dpstats command."
        )
    if isinstance(data, np.ma.MaskedArray) and np.ma.is_masked(data):
        raise DataError(f"{name} has masked values. Fill them, or pass a data frame, which may have gaps.")
    if type(data).__module__.startswith("scipy.sparse"):
        return SparseRows(data)
    if hasattr(data, "data_vars") or hasattr(data, "array_keys"):
        raise DataError(
            f"{name} is a group of arrays. Pass one of them, or a data frame of its columns, such as "
            "xarray's to_dataframe() makes."
        )
    data = without_tensor(data)
    lazy = hasattr(data, "shape") and isinstance(getattr(data, "dtype", None), np.dtype)
    if not lazy or hasattr(data, "iloc") or data.dtype.kind in "OM":
        data = _convert(data, name)
    if len(data.shape) == 0:
        raise DataError(f"{name} is a single value. Pass an array with one record per row.")
    if type(data).__module__.partition(".")[0] == "zarr":
        from dpstats._data.arrays.packing import number_rows

        return number_rows(data, allow_missing_chunks)
    return ArrayRows(data)


def _convert(data: Any, name: str) -> np.ndarray:
    try:
        of_tensors = isinstance(data, list | tuple) and data and hasattr(data[0], "detach")
        array = np.asarray(list(map(without_tensor, data)) if of_tensors else data)
        if array.dtype.kind == "M":
            return (array - _EPOCH) / np.timedelta64(1, "D")
        if array.dtype != object:
            return array
        # Beside one plain number, every date would be read in ticks instead of days.
        if not {np.datetime64, np.timedelta64} & set(map(type, array.flat)):
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):  # NumPy's own message would quote a value.
        pass
    raise DataError(
        f"{name} is not a rectangular array of numbers. Pass one record per row, or a data frame."
    )


class _Finite(Derived):
    """An array's rows, refused as they are read if they hold NaN or infinity."""

    def __init__(self, source: Rows, name: str) -> None:
        super().__init__(source)
        self._name, self.resident = name, source.resident
        self.dtype = source.dtype if source.dtype in (np.uint8, np.float32) else np.dtype(np.float64)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._checked(self.parts[0].read(start, stop), range(start, stop))

    def take(self, rows: np.ndarray) -> np.ndarray:
        return self._checked(self.parts[0].take(rows), rows)

    def _checked(self, block: np.ndarray, rows: range | np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            block = block.astype(self.dtype, copy=False)
        if self.dtype.kind == "f" and not np.isfinite(block).all():
            row, column = np.argwhere(~np.isfinite(block))[0]
            fault = "NaN" if np.isnan(block[row, column]) else "an infinite value"
            raise DataError(
                f"{self._name} has {fault} in column {column} (row {rows[row]}, counting from 0). "
                "Replace it, or pass a table, such as series.to_frame(), whose missing cells are tested."
            )
        return block
