"""A stored table as the data frame that an audited function takes."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import pyarrow as pa

from dpstats._data.cells.coding import MIXED, plain_cells
from dpstats._execution.threads import ThreadEngine
from dpstats.errors import DataError, OptionError
from dpstats_pipeline.extension import Table, stage_table

_MOST_ROWS = 1_000_000


def frame_of(table: Table) -> Any:
    """The table as a pandas frame. Numbers that are stored as text become numbers."""
    if find_spec("pandas") is None:
        raise OptionError("An audit of a table hands its function a pandas frame. Run: pip install pandas")
    if not 0 < table.estimated_rows() <= _MOST_ROWS:
        raise DataError(
            f"The table is empty or too large. An audit runs its function on it thousands of times, so "
            f"give one with 1 to {_MOST_ROWS:,} rows."
        )
    with ThreadEngine().workspace() as workspace:
        sample = stage_table(table, workspace)
        coded, columns = np.array(sample.rows.read(0, sample.rows.count)), {}
    for values, column in zip(coded.T, sample.columns or (), strict=True):
        stored = pa.chunked_array(
            [plain_cells(one.field("text") if one.type == MIXED else one) for one in table.cells(column.name)]
        )
        if stored.type not in (pa.string(), pa.large_string()):
            columns[column.name] = stored
        elif column.kind == "numeric":
            is_whole = (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
            columns[column.name] = pa.array(values.astype(np.int64) if is_whole else values)
        else:
            columns[column.name] = pa.array(stored.to_pylist(), mask=np.isnan(values))
    return pa.table(columns).to_pandas()
