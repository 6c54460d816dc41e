"""Dask arrays and DataFrames as samples."""

import math
from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
from distributed import Client

from dpstats._data.arrays.frames import arrow_table, frame_sample
from dpstats._execution.engine import Role
from dpstats._execution.rows import BLOCK_BYTES, spans
from dpstats.errors import DataError
from dpstats.extension import Column, Sample, Scratch
from dpstats_pipeline._engines.partitions import (
    Assembled,
    StoredBlock,
    coded_blocks,
    unordered_error,
    write_blocks,
)


def stage_collection(data: Any, client: Client, scratch: Scratch, role: Role) -> Sample:
    is_frame = type(data).__module__.startswith("dask.dataframe")
    if not getattr(data, "ndim", 0) or 0 in (data._meta if is_frame else data).shape[1:]:
        raise DataError(f"{role.name} must have one record per row, and at least one column.")
    columns, inferred = None, False
    if is_frame:
        if role.paired and any("Shuffle" in type(step).__name__ for step in data.optimize(False).expr.walk()):
            raise unordered_error(role.name, "persist()")
        if data.ndim == 2 or data.dtype.kind not in "biuf":
            described = frame_sample(data._meta_nonempty, role.name, role.unit)
            columns, inferred = described.columns, described.inferred
        parts = data.to_delayed()
    elif data.dtype.kind in "biuf":
        whole_rows = dict.fromkeys(range(1, data.ndim), -1)
        if max(data.numblocks[1:], default=1) > 1:
            data = data.rechunk(whole_rows | ({} if math.isnan(data.shape[0]) else {0: "auto"}))
        parts = data.to_delayed().ravel()
    else:
        raise DataError(f"{role.name} holds values of type {data.dtype}, not real numbers. Pass a DataFrame.")
    futures = client.compute([dask.delayed(_stage, pure=False)(part, scratch, columns) for part in parts])
    try:
        outcomes = client.gather(futures)
    finally:
        client.cancel(futures)
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
    return Sample(
        Assembled([block for stored in outcomes for block in stored], role.name), columns, inferred=inferred
    )


def _stage(part: Any, scratch: Scratch, columns: Sequence[Column] | None) -> list[StoredBlock] | Exception:
    try:
        if columns is not None:
            # The kinds are settled. A partition must not judge its own cells, or one would recode the rest.
            categories = {column.name for column in columns if column.kind == "categorical"}
            return write_blocks(scratch, coded_blocks([arrow_table(part, categories)[0]], columns))
        if np.ma.is_masked(part) and isinstance(part, np.ndarray):
            raise DataError("A Dask array has masked values. Fill them, or pass a DataFrame.")
        values = part.to_numpy(float, na_value=np.nan) if hasattr(part, "iloc") else np.asarray(part)
        values = values.reshape(len(values), math.prod(values.shape[1:]))
        step = max(1, BLOCK_BYTES // (values.itemsize * values.shape[1]))
        return write_blocks(scratch, (values[start:stop] for start, stop in spans(len(values), step)))
    except Exception as error:  # Returned, since a worker logs the arguments of a task that raises.
        return error
