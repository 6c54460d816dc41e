"""Readers quote odd cells for the operator. A job's messages end up in logs, so those are taken out."""

import re

_QUOTED_CELL = re.compile(
    r"""(?<=: )(['"]).*\1(?= is not | in column )|(?<=starts with )(['"]).*\2(?=, so )"""
)
# A file that has lost its header has a record's cells for names.
_LISTED_NAMES = re.compile(r"((?:There is no column|but not in) .*?\.) Choose from ['\"].*", re.S)


def redacted(message: Exception | str) -> str:
    """The text of an error or a warning, without any cell, and without any name that may be a cell."""
    text = _QUOTED_CELL.sub("a cell", str(message))
    return _LISTED_NAMES.sub(r"\1 `dpstats inspect` lists the columns.", text)
