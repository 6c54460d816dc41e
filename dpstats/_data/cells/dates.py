"""Dates and times as days since 1970 in UTC. A time without a numeric offset is taken as it stands."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpstats._data.cells.text import NO_VALUE, Seen, as_mask, matching, spelled, tidy

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NAMES = [*_MONTHS, *(month[:3] for month in _MONTHS)]
_NAME = rf"(?P<name>{'|'.join(_MONTH_NAMES)})t?\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_TIME = (
    r"(?:(?:t|,? +)(?P<hour>\d\d?)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?)?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|[a-z]{2,3}t)?"
    r"(?:(?P<sign>[+-])(?P<ahead>\d\d)(?::?(?P<ahead_minutes>\d\d))?)?)?"
)
# In the layouts with `first`, that and `day` are the day and the month in either order.
_LAYOUTS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<first>\d\d?)[-/.](?P<day>\d\d?)[-/.](?P<year>\d{4})",
    r"(?P<first>\d\d?)/(?P<day>\d\d?)/(?P<year>\d\d)",
    rf"{_WEEKDAY}(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- /]?{_NAME},?[- /]?(?P<year>\d{{4}}|\d\d)",
    rf"{_WEEKDAY}{_NAME}[- ](?P<day>\d\d?)(?:st|nd|rd|th)?,?[- ](?P<year>\d{{4}})",
)
# The timestamps of other systems, and how to put each in one of those layouts.
_RESPELLINGS = (
    (r"^(\d{4})(\d\d)(\d\d)t(\d{4})", r"\1-\2-\3t\4"),  # ISO 8601's basic format
    (r"^(\d\d?/?[a-z]{3}/?\d{2,4}):", r"\1 "),  # SAS, and web servers' logs
    (r"(\d)[ -](\d\d?)\.(\d\d)\.(\d\d)\b", r"\1 \2:\3:\4"),  # Oracle and Db2
    (r"^(\d\d?:\d\d:\d\d) +(.+)$", r"\2 \1"),  # The time first
    (r"^([a-z]{3} [a-z]{3}) +(\d\d?) ([\d:]{8}(?: utc| gmt| [+-]\d{4})?) (\d{4})$", r"\1 \2 \4 \3"),  # ctime
    (r"([+-]\d{4}) utc$", r"\1"),  # Go
)


def read_dates(text: pa.Array, order: str, strict: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's value, or NaN, and what it looked like.

    `order` settles cells such as 01/02/2024. If `strict`, cells that need the other order are words.
    """
    text = pc.ascii_lower(tidy(text))
    values = np.full(len(text), np.nan)
    seen = np.where(spelled(text, NO_VALUE), Seen.MISSING, Seen.WORD).astype(np.uint8)
    _read_layouts(text, np.arange(len(text)), values, seen, order, strict)
    if len(rest := np.flatnonzero((seen == Seen.WORD) & matching(text, r".*\d[:.t]\d\d.*"))):
        text = text.take(rest)
        for pattern, replacement in _RESPELLINGS:
            text = pc.replace_substring_regex(text, pattern, replacement)
        _read_layouts(text, rest, values, seen, order, strict)
    return values, seen


def _read_layouts(
    text: pa.Array, places: np.ndarray, values: np.ndarray, seen: np.ndarray, order: str, strict: bool
) -> None:
    for layout in _LAYOUTS:
        pattern = f"^{layout}{_TIME}$"
        if (found := matching(text, pattern) & (seen[places] != Seen.MISSING)).any():
            parts = pc.extract_regex(text.filter(found), pattern)
            values[places[found]], seen[places[found]] = _instants(parts, order, strict)


def _instants(parts: pa.StructArray, order: str, strict: bool) -> tuple[np.ndarray, np.ndarray]:
    def number(name: str) -> np.ndarray:
        return pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.int64()).to_numpy()

    def says(name: str, word: str) -> np.ndarray:
        return as_mask(pc.equal(parts.field(name), word))

    groups = {group.name for group in parts.type}
    year, day, seen = number("year"), number("day"), np.full(len(parts), Seen.DATE, np.uint8)
    short = pc.binary_length(parts.field("year")).to_numpy() == 2
    year = year + short * np.where(year < 69, 2000, 1900)  # The pivot of POSIX `strptime`.
    if "first" in groups:
        first, day_first = number("first"), np.full(len(parts), order == "dmy")
        if not strict:
            seen[first != day] = Seen.EITHER_ORDER
            seen[first > 12], seen[day > 12] = Seen.DAY_FIRST, Seen.MONTH_FIRST
            day_first = (first > 12) | (day_first & (day <= 12))
        day, month = np.where(day_first, (first, day), (day, first))
    elif "name" in groups:
        month = pc.index_in(parts.field("name"), value_set=pa.array(_MONTH_NAMES)).to_numpy() % 12 + 1
    else:
        month = number("month")
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1)
    hour, minute, second = number("hour"), number("minute"), number("second")
    valid = (month >= 1) & (month <= 12) & (dates.astype("datetime64[M]") == months)
    valid &= (hour <= np.where(says("half", ""), 24, 12)) & (minute < 60) & (second <= 60)
    hour = np.where(says("half", ""), hour, hour % 12 + 12 * says("half", "pm"))
    offset = np.where(says("sign", "-"), -1, 1) * (60 * number("ahead") + number("ahead_minutes"))
    seconds = ((dates.astype(np.int64) * 24 + hour) * 60 + minute - offset) * 60 + second
    digits = pc.utf8_slice_codeunits(pc.utf8_rpad(parts.field("part"), 6, "0"), 0, 6)
    microseconds = seconds * 10**6 + digits.cast(pa.int64()).to_numpy()
    return np.where(valid, microseconds / 86_400e6, np.nan), np.where(valid, seen, Seen.WORD)
