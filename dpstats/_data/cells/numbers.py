"""Numbers as people write them: 1.5, 1,5, 1 234,5, (12), 12-, −12, $12, 12%, and durations."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dpstats._data.cells.durations import read_durations
from dpstats._data.cells.text import NO_VALUE, Seen, matching, spelled, tidy


def _written_with(mark: str, separator: str) -> str:
    threes = "|".join(rf"(?:[{between}]\d{{3}})+" for between in (separator, " ", "'"))
    indian = rf"[1-9]\d?(?:[{separator}]\d\d)+[{separator}]\d{{3}}"
    grouped = rf"[1-9]\d{{0,2}}(?:{threes})|{indian}"
    return rf"[+-]?(?:(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eE][+-]?\d+)?|(?:{grouped})(?:[{mark}]\d*)?)"


_WITH_POINT, _WITH_COMMA = _written_with(".", ","), _written_with(",", ".")
_MEASURE = r"[+-]?\d[\d.,]*(?: [\pL°][\pL/°\d]{0,7}|[kmcμ]?[gmsl]|°[CF]?)"
_ORNAMENTS = (
    ("[−–]", "-"),
    ("’", "'"),
    (r"^\((.*)\)$", r"-\1"),
    (r"^([+-]?)[$€£¥₹] ?| ?[$€£¥₹%]$", r"\1"),
    (r"^([\d.,' ]+)-$", r"-\1"),
)


def read_numbers(text: pa.Array, decimal: str, strict: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's value, or NaN, and what it looked like.

    `decimal` settles cells such as 1,234. If `strict`, cells that need the other mark are words.
    """
    text = written = tidy(text)
    missing = spelled(text, NO_VALUE)
    point, comma = matching(text, _WITH_POINT), matching(text, _WITH_COMMA)
    seen = np.where(missing, Seen.MISSING, Seen.WORD).astype(np.uint8)
    if (odd := ~(missing | point | comma)).any():
        rest = text.filter(odd)
        seen[np.flatnonzero(odd)[matching(rest, _MEASURE)]] = Seen.MEASURE
        for pattern, replacement in _ORNAMENTS:
            rest = pc.replace_substring_regex(rest, pattern, replacement)
        point[odd], comma[odd] = matching(rest, _WITH_POINT), matching(rest, _WITH_COMMA)
        text = pc.replace_with_mask(text, pa.array(odd), rest)
    if strict:
        point, comma = point & (decimal == "."), comma & (decimal == ",")
        seen[point | comma] = Seen.NUMBER
    else:
        seen[point], seen[comma] = Seen.POINT, Seen.COMMA
        both = point & comma
        seen[both] = Seen.NUMBER
        seen[both & matching(text, r".*\..*")] = Seen.EITHER_POINT
        seen[both & matching(text, ".*,.*")] = Seen.EITHER_COMMA
        (comma if decimal == "." else point)[both] = False
    values = np.full(len(text), np.nan)
    for chosen, separator in ((point, ","), (comma, ".")):
        digits = text.filter(chosen)
        for old, new in ((separator, ""), (" ", ""), ("'", ""), (",", ".")):
            digits = pc.replace_substring(digits, old, new)
        values[chosen] = digits.cast(pa.float64()).to_numpy()
    values[odd] /= np.where(matching(written.filter(odd), r".*%\)?"), 100, 1)  # As a workbook stores them.
    if (words := seen >= Seen.WORD).any():
        values[words] = read_durations(written.filter(words))
        seen[words & ~np.isnan(values)] = Seen.NUMBER
    return values, seen
