"""One spelling for each category or identifier, whatever type stores it.

Otherwise a person who is 7 in one sample and 7.00 in the other would count as two records, and two samples
of the same categories would differ.
"""

import datetime
import re
import uuid
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpstats._data.cells.text import MISSING, is_text, matching, spelled, tidy

SCIENTIFIC = r"-?\d(?:\.\d+[eE][+-]?|[eE][+-])\d\d?"  # Not 1e5, which may be a code.
_UUID = r"(?i)\{?[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}\}?"
_NEEDLESS_TIME = r"(?: 00:00:00)?(?:\.0+)?$|(\.\d*[1-9])0+$"
# In text, those that a typed whole number or time does not keep. The codes 1.1 and 1.10 stay apart.
_NEEDLESS_ZEROS = (
    r"^(?:(\d{4}-\d\d-\d\d) 00:00:00(?:\.0+)?|(\d{4}-\d\d-\d\d [\d:]{8})(?:\.0+|(\.\d*[1-9])0+)"
    r"|-(0)(?:\.0+)?|(-?\d+)\.0+)$"
)


def spell_cells(cells: pa.Array, spells_gaps: bool = False) -> pa.Array:
    """The spelling of each of some plain cells, as bytes. Null stands for a missing one."""
    kind, types = cells.type, pa.types
    if is_text(cells):
        cells = _spell_text(cells)
        cells = pc.if_else(spelled(cells, MISSING), None, cells) if spells_gaps else cells
    elif types.is_floating(kind):
        cells = _spell_floats(cells)
    elif types.is_timestamp(kind):
        text = cells.cast(pa.timestamp(kind.unit)).cast(pa.string())
        cells = pc.replace_substring_regex(text, _NEEDLESS_TIME, r"\1")
    elif types.is_time(kind) or types.is_duration(kind):
        micro = pa.time64("us") if types.is_time(kind) else pa.duration("us")
        cells = spell_objects(cells.cast(micro, safe=False).to_pylist())
    elif types.is_decimal(kind) or isinstance(kind, pa.BaseExtensionType):
        cells = spell_objects(cells.to_pylist())
    elif "binary" in str(kind):
        cells = spell_objects(cells.to_pylist())
        cells = _spell_text(cells) if is_text(cells) else cells
    if "binary" not in str(cells.type):
        cells = cells.cast(pa.large_string())
    return cells.cast(pa.large_binary())


def spell_objects(cells: Sequence[Any]) -> pa.Array:
    """Python objects, of which None is missing, as Arrow cells that have the same spellings."""
    with suppress(UnicodeEncodeError):
        if set(map(type, cells)) <= {str, type(None)}:
            return pa.array(cells, pa.large_string())
    cells = [_as_text(cell) if isinstance(cell, bytes) else cell for cell in cells]
    words = [None if cell is None or isinstance(cell, bytes) else _spell(cell) for cell in cells]
    text = pa.array(words, pa.large_string())
    if not any(isinstance(cell, bytes) for cell in cells):
        return text
    # Other bytes are their own spelling, so the text beside them must be spelled before it joins them.
    raw = pa.array([cell if isinstance(cell, bytes) else None for cell in cells], pa.large_binary())
    return pc.coalesce(raw, spell_cells(text))


def _as_text(cell: bytes) -> str | bytes:
    """Bytes that are text are that text, and any other 16 are a UUID, whichever type holds them."""
    with suppress(UnicodeDecodeError):
        if cell and "".join((text := cell.decode()).split()).isprintable():
            return text
    return str(uuid.UUID(bytes=cell)) if len(cell) == 16 else cell


def _spell_text(text: pa.Array) -> pa.Array:
    """1.0 or 1e+00 is spelled as the integer 1 is, TRUE or t as a boolean, and a UUID in lower case."""
    text = pc.replace_substring_regex(tidy(text, "NFC"), _NEEDLESS_ZEROS, r"\1\2\3\4\5")
    if (found := matching(text, SCIENTIFIC)).any():
        numbers = _spell_floats(text.filter(found).cast(pa.float64()))
        text = pc.replace_with_mask(text, pa.array(found), numbers.cast(text.type))
    if (found := matching(text, _UUID)).any():
        text = pc.if_else(found, pc.ascii_trim(pc.ascii_lower(text), "{}"), text)
    text = pc.replace_substring_regex(text, "^(?:t|(?i:true))$", "true")
    return pc.replace_substring_regex(text, "^(?:f|(?i:false))$", "false")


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
        cell = whole_float_text(number) if whole else pa.scalar(float(str(cell))).cast(pa.string())
    elif isinstance(cell, Decimal):
        cell = re.sub(r"\.0+$", "", f"{cell:zf}")
    elif isinstance(cell, datetime.timedelta):
        cell = str(datetime.timedelta(cell.days, cell.seconds, cell.microseconds))  # Not as pandas spells it.
    elif isinstance(cell, datetime.datetime):
        cell = re.sub(_NEEDLESS_TIME, r"\1", str(in_utc(cell)))
    return str(cell).encode(errors="backslashreplace")  # Half of a surrogate pair is not UTF-8.


def whole_float_text(number: float) -> str:
    """As an integer. One that may have lost digits keeps its `.0`, by which it is refused as a unit."""
    return str(int(number)) + (".0" if abs(number) >= 2**53 else "")


def in_utc(moment: datetime.datetime) -> datetime.datetime:
    """Without its time zone, if it has one."""
    return moment if moment.tzinfo is None else moment.astimezone(datetime.UTC).replace(tzinfo=None)
