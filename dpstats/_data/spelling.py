"""One spelling for each category or identifier, whatever type stores it.

Otherwise a person who is 7 in one sample and 7.00 in the other would count as two records, and two samples
of the same categories would differ.
"""

import datetime
import re
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_DAY = datetime.timedelta(1)
_NEEDLESS_TIME = r"(?: 00:00:00)?(?:\.0+)?$|(\.\d*[1-9])0+$"


def spell_cells(cells: pa.Array) -> pa.Array:
    """Each cell's spelling, as bytes."""
    kind, types = cells.type, pa.types
    if isinstance(kind, pa.BaseExtensionType) and kind.extension_name != "arrow.uuid":
        return spell_cells(cells.storage)
    if types.is_floating(kind):
        cells = _spell_floats(cells)
    elif types.is_timestamp(kind):
        text = cells.cast(pa.timestamp(kind.unit)).cast(pa.string())
        cells = pc.replace_substring_regex(text, _NEEDLESS_TIME, r"\1")
    elif types.is_time(kind) or types.is_duration(kind):
        micro = pa.time64("us") if types.is_time(kind) else pa.duration("us")
        cells = spell_objects(cells.cast(micro, safe=False).to_pylist())
    elif types.is_decimal(kind) or isinstance(kind, pa.BaseExtensionType):
        cells = spell_objects(cells.to_pylist())
    if "binary" not in str(cells.type):
        cells = cells.cast(pa.large_string())
    return cells.cast(pa.large_binary())


def spell_objects(cells: Any) -> pa.Array:
    """The same for Python objects, of which None is missing."""
    spelled = (cell if cell is None or isinstance(cell, bytes) else _spell(cell) for cell in cells)
    return pa.array(spelled, pa.large_binary())


def _spell_floats(cells: pa.Array) -> pa.Array:
    """Whole ones as integers, since a gap turns a column of codes into floats."""
    wide = cells.cast(pa.float64())
    whole = pc.and_(pc.equal(pc.floor(wide), wide), pc.less(pc.abs(wide), 2.0**63))
    integers = pc.if_else(whole, wide, 0.0).cast(pa.int64(), safe=False).cast(pa.string())
    shortest = (cells if cells.type == pa.float32() else wide).cast(pa.string())
    return pc.if_else(whole, integers, pc.if_else(pc.is_nan(wide), None, shortest))


def _spell(cell: Any) -> bytes:
    if isinstance(cell, np.datetime64 | np.timedelta64):
        cell = cell.astype(f"{cell.dtype.kind}8[us]").item()
    if isinstance(cell, bool | np.bool_):
        cell = "true" if cell else "false"
    elif isinstance(cell, float | np.floating):
        number = float(cell)
        whole = abs(number) < 2**63 and number.is_integer()
        cell = int(number) if whole else pa.scalar(float(str(cell))).cast(pa.string())
    elif isinstance(cell, Decimal):
        cell = re.sub(r"\.0+$|(\.\d*[1-9])0+$", r"\1", f"{cell:zf}")
    elif isinstance(cell, datetime.timedelta):
        cell = f"{cell / _DAY!r} days"
    elif isinstance(cell, datetime.datetime):
        cell = re.sub(_NEEDLESS_TIME, r"\1", str(in_utc(cell)))
    return str(cell).encode(errors="surrogatepass")


def in_utc(moment: datetime.datetime) -> datetime.datetime:
    """Without its time zone, if it has one."""
    return moment if moment.tzinfo is None else moment.astimezone(datetime.UTC).replace(tzinfo=None)
