"""Dask arrays and DataFrames as samples."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import dask
import numpy as np
from distributed import Client

from dpstats._data.arrays.frame_rules import columns_of, frame_rules, open_columns, survey
from dpstats._data.arrays.frames import arrow_table
from dpstats._data.cells.coding import storage_of
from dpstats._data.views import as_read
from dpstats._execution.engine import Role
from dpstats._execution.rows import BLOCK_BYTES, spans
from dpstats._execution.work import add_up
from dpstats.errors import DataError
from dpstats.extension import Sample, Scratch
from dpstats_pipeline._engines.partitions import Assembled, coded_blocks, unordered_error, write_blocks


def stage_collection(data: Any, client: Client, scratch: Scratch, role: Role) -> Sample:
    is_frame = type(data).__module__.startswith("dask.dataframe")
    if not getattr(data, "ndim", 0) or 0 in (data._meta if is_frame else data).shape[1:]:
        raise DataError(f"{role.name} must have one record per row, and at least one column.")
    blocks: Callable[[Any], Iterable[np.ndarray]] = _array_blocks
    columns = None
    if is_frame:
        if role.paired and any("Shuffle" in type(step).__name__ for step in data.optimize(False).expr.walk()):
            raise unordered_error(role.name, "persist()")
        parts = data.to_delayed()
        if data.ndim == 2 or data.dtype.kind not in "biuf":
            schema = arrow_table(data._meta_nonempty, [role.unit] if role.unit else []).schema
            # A partition must not judge its own cells, or one would recode the rest.
            text = [field.name for field in schema if storage_of(field.type) == "text"]
            schema = as_read(schema.empty_table(), role.reads).schema
            positions = open_columns(schema, role.unit)
            read = partial(arrow_table, categorical=text, reads=role.reads)
            votes = add_up(
                _each(client, parts, lambda part: survey(read(part), positions)) if positions else ()
            )
            rules = frame_rules(schema, votes, role.name, role.unit)
            columns, blocks = columns_of(schema, rules), lambda part: coded_blocks([read(part)], rules)
    elif data.dtype.kind in "biuf":
        whole_rows = dict.fromkeys(range(1, data.ndim), -1)
        if max(data.numblocks[1:], default=1) > 1:
            data = data.rechunk(whole_rows | ({} if math.isnan(data.shape[0]) else {0: "auto"}))
        parts = data.to_delayed().ravel()
    else:
        raise DataError(f"{role.name} holds values of type {data.dtype}, not real numbers. Pass a DataFrame.")
    stored = _each(client, parts, lambda part: write_blocks(scratch, blocks(part)))
    return Sample(Assembled([block for some in stored for block in some], role.name), columns)


def _each(client: Client, parts: Sequence[Any], step: Callable[[Any], Any]) -> list[Any]:
    def attempt(part: Any) -> Any:
        try:
            return step(part)
        except Exception as error:  # Returned, since a worker logs the arguments of a task that raises.
            return error

    futures = client.compute([dask.delayed(attempt, pure=False)(part) for part in parts])
    try:
        outcomes = client.gather(futures)
    finally:
        client.cancel(futures)
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
    return outcomes


def _array_blocks(part: Any) -> Iterable[np.ndarray]:
    if np.ma.is_masked(part) and isinstance(part, np.ndarray):
        raise DataError("A Dask array has masked values. Fill them, or pass a DataFrame.")
    values = part.to_numpy(float, na_value=np.nan) if hasattr(part, "iloc") else np.asarray(part)
    values = values.reshape(len(values), math.prod(values.shape[1:]))
    step = max(1, BLOCK_BYTES // (values.itemsize * values.shape[1]))
    return (values[start:stop] for start, stop in spans(len(values), step))
