"""What a cell of text can look like, and the spellings of a missing one."""

import unicodedata
from collections.abc import Collection
from enum import IntEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


class Seen(IntEnum):
    """What a cell looked like. Counts of these settle kinds, decimal marks and date orders."""

    MISSING = 0
    NUMBER = 1
    POINT = 2  # 1.5 or 1,234.5
    COMMA = 3  # 1,5 or 1.234,5
    EITHER_POINT = 4  # 1.234
    EITHER_COMMA = 5  # 1,234
    DATE = 6
    DAY_FIRST = 7
    MONTH_FIRST = 8
    EITHER_ORDER = 9  # 01/02/2024
    WORD = 10
    MEASURE = 11  # 12 kg
    LIST = 12  # [1, 2]
    PLACEHOLDER = 13  # A category such as "none", which is missing among numbers or dates


NUMBERS = list(Seen)[Seen.NUMBER : Seen.DATE]
DATES = list(Seen)[Seen.DATE : Seen.WORD]
WORDS = [Seen.WORD, Seen.MEASURE]

# Missing in every column of a format that has no null of its own, in any letter case.
MISSING = frozenset(
    ["", "?", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "\\n"]
)
# Missing among numbers and dates, but a possible category: "none" is an answer.
NO_VALUE = MISSING | {
    *("none", "nil", "missing", "(null)", ".", "..", "-", "--", "---", "–", "—"),
    *("0000-00-00", "0000-00-00 00:00:00"),
    *(sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "nan")),
    *("#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"),
}


def decode(content: bytes) -> str:
    """UTF-8, or else Windows-1252. Each line is judged alone, so that no record changes how another reads."""
    try:
        return content.decode()
    except UnicodeDecodeError:
        from bs4 import UnicodeDammit

    if len(lines := content.splitlines(keepends=True)) > 1:
        return "".join(map(decode, lines))
    # Latin-1 fits any bytes, so the library never goes on to the guess of an installed chardet.
    return UnicodeDammit(content, ["utf-8", "windows-1252", "latin-1"]).unicode_markup or ""


def is_text(cells: pa.Array) -> bool:
    return pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)


def as_mask(flags: pa.Array) -> np.ndarray:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def matching(text: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match a regular expression from end to end."""
    return as_mask(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def spelled(text: pa.Array, spellings: Collection[str]) -> np.ndarray:
    """Which cells are null, or one of some lower-case spellings."""
    known = pa.array([*spellings, None], text.type)
    return as_mask(pc.is_in(pc.ascii_lower(text), value_set=known))


def tidy(text: pa.Array, form: str = "NFKC") -> pa.Array:
    """Text without padding, in one Unicode form."""
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        cells = text.to_pylist()
        if form == "NFKC":  # Which would turn 10² into 102.
            cells = pc.replace_substring_regex(text, "[¹²³⁰-⁹]", r"^\0").to_pylist()
        plain = (cell and unicodedata.normalize(form, cell).replace("\xa0", " ") for cell in cells)  # type: ignore[arg-type]
        text = pa.array(plain, text.type)
    return pc.utf8_trim_whitespace(text)


def cast_or_none(text: pa.Array, target: pa.DataType) -> pa.Array | None:
    """Arrow's strict and fast conversion, or None if any cell fails it."""
    try:
        text[:32].cast(target)  # Failures are slow, so look for them in a few cells first.
        return text.cast(target)
    except pa.ArrowInvalid:
        return None
