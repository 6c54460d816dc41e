"""The usual start of a text file, recognised in a hundredth of the time that full detection takes.

It is a header of words on the first line, and then rows of as many cells, with a column of plain numbers.
Each condition here rules out one way in which `dialect.py` and `header.py` could decide otherwise, so a file
reads the same with and without this shortcut. Nothing is taken over from another file.
"""

import csv
import functools
import re
from collections.abc import Sequence

import numpy as np

from dpstats.extension import decode
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import MAX_COLUMNS
from dpstats_pipeline._sources.text.header import (
    LOOKED_AT,
    Header,
    header_from,
    read_head,
    short_year_cautions,
)

_NUMBERS = re.compile(r"(?:-?[0-9]+(?:\.[0-9]+)?(?:e-?[0-9][0-9]?)?\n)+")
# A date with a year of two digits has one of these.
_DATE_MARKS = ("/", "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def plain_head(
    raw: Sequence[bytes], marks: str, options: ReadOptions, where: str
) -> tuple[str, Header, list[str]] | None:
    """The delimiter among `marks`, the layout and the cautions, if a file's first lines are plain."""
    if len(raw) < 2 or options.skip_rows or options.no_header or options.names is not None:
        return None
    if len(raw[0]) > MAX_COLUMNS:  # It may have to be refused before it is cut into cells.
        return None
    text = decode(b"".join(raw)).lstrip("\ufeff")
    lines = text.split("\n")  # The last is empty, and an open quote would swallow it.
    # A mark that cuts every line alike, from the first on, loses only to one that is in the first too.
    found = [mark for mark in marks if mark in lines[0]]
    if len(lines) != len(raw) + 1 or len(found) != 1 or options.delimiter not in (None, found[0]):
        return None
    try:
        *rows, last = csv.reader(lines, delimiter=found[0], skipinitialspace=True)
    except csv.Error:
        return None
    if last or len(rows) != len(raw) or len(set(map(len, rows))) > 1:
        return None
    header = tuple(cell.strip() for cell in rows[0])
    # pandas leaves the first name out. With fewer than three others, they could be a title.
    names = slice(int(len(header) > 3 and not header[0]), LOOKED_AT)
    if len(header) < 2 or not all(header[1:]) or header[0].startswith(("# ", "```")):
        return None
    # Such a column has a word above its numbers, no second header, and no blank row.
    columns = list(zip(*rows[1:], strict=True))[names]
    if not any(_are_numbers(column, options.na_values) for column in columns):
        return None
    if not _are_words(header[names], options.na_values):
        return None
    body = text[len(lines[0]) :].lower()
    may_have_dates = not body.isascii() or any(mark in body for mark in _DATE_MARKS)
    cautions = short_year_cautions(list(enumerate(rows[1:], 2)), where) if may_have_dates else []
    return found[0], header_from((1, list(header)), 0, options), cautions


def _are_numbers(cells: Sequence[str], na_values: Sequence[str]) -> bool:
    return bool(_NUMBERS.fullmatch("\n".join(cells) + "\n")) and set(na_values).isdisjoint(cells)


@functools.lru_cache(16)
def _are_words(cells: tuple[str, ...], na_values: tuple[str, ...]) -> bool:
    return bool(read_head(np.array(cells, dtype=object), na_values)[2].all())
