"""Cells of workbooks and JSON, each of which has a type of its own."""

import datetime
import json
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from dpstats._data.cells.coding import MIXED
from dpstats._data.cells.spelling import whole_float_text


def cell_text(cell: Any) -> str | None:
    """A cell as a text file would spell it."""
    if cell is None or isinstance(cell, str):
        return cell
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**63:
        return whole_float_text(cell)
    if isinstance(cell, list | dict):
        return json.dumps(cell, sort_keys=True)
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return str(cell.date())
    return str(cell)


def _cell_number(cell: Any) -> float | None:
    if isinstance(cell, datetime.timedelta):
        return cell / datetime.timedelta(days=1)
    if type(cell) is int:
        return float(cell) if cell.bit_length() < 1024 else float("inf")
    return cell if type(cell) is float else None


def mixed_cells(cells: Sequence[Any]) -> pa.Array:
    try:
        text = pa.array([cell_text(cell) for cell in cells], pa.string())
    except UnicodeEncodeError:  # JSON can spell half of a surrogate pair.
        escaped = (word and word.encode(errors="backslashreplace") for word in map(cell_text, cells))
        text = pa.array(escaped, pa.string())
    numbers = pa.array([_cell_number(cell) for cell in cells], pa.float64())
    return pa.StructArray.from_arrays([text, numbers], fields=list(MIXED))
