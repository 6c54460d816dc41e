"""Durations and times of day, in days: 10:30:00, 9:15 PM, 2 days 01:00:00 and P2DT1H.

10:30 is read as hours and minutes. If it means minutes and seconds, the cells still keep their order.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpstats._data.cells.text import as_mask, matching

_SECONDS = r"(?P<second>[0-5]\d)(?:\.(?P<part>\d+))?"
_LAYOUTS = (
    rf"(?:(?P<days>-?\d{{1,7}}) days?,? )?(?P<sign>[+-]?)(?P<hour>\d{{1,6}}):(?P<minute>[0-5]\d)"
    rf"(?::{_SECONDS})?",
    r"(?P<days>-?\d{1,7}) days?",
    rf"(?P<hour>0?[1-9]|1[0-2]):(?P<minute>[0-5]\d)(?::{_SECONDS})? ?(?P<half>[ap]m)",
    r"(?P<sign>-?)p(?:(?P<days>\d{1,7})d)?t(?:(?P<hour>\d{1,6})h)?(?:(?P<minute>\d{1,9})m)?"
    r"(?:(?P<second>\d{1,10})(?:\.(?P<part>\d+))?s)?",
)


def read_durations(text: pa.Array) -> np.ndarray:
    """The value of each of some tidy cells, or NaN."""
    values = np.full(len(text), np.nan)
    likely = np.flatnonzero(matching(text, r"(?i).*\d(?::\d| day).*|-?p.*t.*\d[hms]"))
    text = pc.ascii_lower(text.take(likely))
    for layout in _LAYOUTS if len(likely) else ():
        if (found := matching(text, layout)).any():
            parts = pc.extract_regex(text.filter(found), f"^{layout}$")
            values[likely[found]] = _days(parts, signs_all=layout is _LAYOUTS[-1])
    return values


def _days(parts: pa.StructArray, signs_all: bool) -> np.ndarray:
    """In `-1 days +02:00:00` each part has a sign of its own. In ISO 8601 there is one for the whole."""
    groups = {group.name: parts.field(group.name) for group in parts.type}
    blank = pa.repeat("", len(parts))

    def number(name: str) -> np.ndarray:
        return pc.utf8_lpad(groups.get(name, blank), 1, "0").cast(pa.int64()).to_numpy()

    def says(name: str, word: str) -> np.ndarray:
        return as_mask(pc.equal(groups.get(name, blank), word))

    hour = number("hour") % 12 + 12 * says("half", "pm") if "half" in groups else number("hour")
    digits = pc.utf8_slice_codeunits(pc.utf8_rpad(groups.get("part", blank), 6, "0"), 0, 6)
    clock = ((hour * 60 + number("minute")) * 60 + number("second")) * 10**6
    clock += digits.cast(pa.int64()).to_numpy()
    sign = np.where(says("sign", "-"), -1, 1)
    return ((sign if signs_all else 1) * number("days") * 86_400_000_000 + sign * clock) / 86_400e6
