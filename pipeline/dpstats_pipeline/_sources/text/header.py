"""Finds the header among the first rows of a text file or a sheet, below any title."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dpstats._data.cells.dates import read_dates
from dpstats._data.cells.numbers import read_numbers
from dpstats._data.cells.text import Seen
from dpstats._data.names import fold
from dpstats.errors import DataError, Quote
from dpstats_pipeline._sources.faults import ReadingWarning
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import check_width

HEAD_ROWS = 100
_TITLE_ROWS = 30
_START_OF_2040 = 25_567
_LOOKED_AT = 256  # Columns. A header shows itself in the first few.
_TOTALS = re.compile(r"(grand )?totals?:?|sum:?|(sources?|notes?):.*", re.IGNORECASE)
_SHORT_YEAR = re.compile(r"\d\d?[-/ ]?(\d\d?|[a-z]+\.?)[-/ ]?\d\d([ t,].*)?", re.IGNORECASE)

# A row that is not blank: its line number and its cells, without padding.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Header:
    names: list[str]
    header_line: int | None
    first_row: int  # The position of the first record among the rows looked at.
    offset: int = 0  # How many first columns are row labels, and left out.

    @property
    def width(self) -> int:
        return self.offset + len(self.names)

    def details(self) -> dict[str, object]:
        labels = {"left_out": "the unnamed first column, as row labels"} if self.offset else {}
        return {"header_line": self.header_line, **labels}


def _extent(cells: Sequence[str]) -> int:
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1]), 0)


def find_header(rows: Sequence[Row], options: ReadOptions, where: str, on_top: bool = False) -> Header:
    """`where` names the file and the word for a row, as in "a.csv, line". `on_top`: it is the first row."""
    if not rows:
        raise DataError(f"{where.rpartition(',')[0]} has no rows. Check the file, or lower --skip-rows.")
    check_width(max(len(cells) for _, cells in rows), where.rpartition(",")[0])
    header = None if options.no_header else 0 if on_top else _Head(rows, options, where).header()
    if header is None:
        uncommented = (index for index, (_, cells) in enumerate(rows) if not cells[0].startswith("# "))
        first = next(uncommented, 0) if options.skip_rows is None else 0
        width = max(_extent(cells) for _, cells in rows[first:])
        width = max(width, min(len(options.names or ()), len(rows[first][1])))
        return Header([f"column_{index + 1}" for index in range(width)], None, first)
    line, cells = rows[header]
    width = max(min(_extent(row), len(cells)) for _, row in rows[header:])
    names = [" ".join(name.split()) or f"column_{index + 1}" for index, name in enumerate(cells[:width])]
    names[0] = names[0].removeprefix("# ")  # As `numpy.savetxt` writes a header.
    offset = 0
    while offset + 1 < width and len(options.names or ()) != width - offset:
        if not (options.leaves_out(cells[offset]) if cells[offset] else offset == 0):
            break
        offset += 1
    return Header(names[offset:], line, header + 1, offset)


def check_last_row(
    cells: Sequence[str], names: Sequence[str], options: ReadOptions, where: Callable[[], str]
) -> None:
    """Stop at a last row whose first filled cell calls it a total or a note.

    Under a declared kind no cell is an error. But that kind may be another table's, such as a synthetic
    one's, so only `categorical` vouches for the row without a warning.
    """
    label, name = next(
        ((cell.strip(), name) for cell, name in zip(cells, names, strict=False) if cell.strip()), ("", "")
    )
    if not _TOTALS.fullmatch(label) or options.lenient or fold(name) in map(fold, options.categorical):
        return
    found = (
        f"{where()}: the last row starts with ",
        Quote.of_cell(label),
        ", so it looks like totals or a note.",
    )
    if fold(name) not in map(fold, options.declared):
        raise DataError(*found, f" Delete it, or pass --categorical {name!r} if it is a record.")
    warnings.warn(ReadingWarning(*found, " It was read as a record. If it is none, delete it."), stacklevel=2)


def cautions_about(rows: Sequence[Row], options: ReadOptions, where: str) -> list[str]:
    """What the first records suggest is being misread, although it can be read."""
    found = []
    words = {len(cells[0].split()) if len(cells) == 1 else 0 for _, cells in rows}
    if options.delimiter is None and len(rows) > 2 and len(words) == 1 and words.pop() > 2:
        found.append(
            f"{where} {rows[0][0]}: the table is read as one column. Pass --delimiter space if spaces "
            "separate its columns, or --delimiter , if not."
        )
    return found + _short_year_cautions(rows, where)


def _short_year_cautions(rows: Sequence[Row], where: str) -> list[str]:
    cells = ((line, cell.strip()) for line, cells in rows for cell in cells[:_LOOKED_AT])
    short = [(line, cell) for line, cell in cells if _SHORT_YEAR.fullmatch(cell) and not cell.isdigit()]
    if not short:
        return []
    days = read_dates(pa.array([cell for _, cell in short], pa.string()), "dmy", strict=False)[0]
    if late := [line for (line, _), day in zip(short, days, strict=True) if day > _START_OF_2040]:
        return [
            f"{where} {late[0]}: a year of two digits is read as 2040 or later, since only 69 to 99 are "
            "taken for 19xx. Write years in full if that is wrong."
        ]
    return []


def _are_years(numbers: np.ndarray) -> np.ndarray:
    return (numbers >= 1900) & (numbers <= 2100) & (numbers % 1 == 0)


def _read_head(cells: np.ndarray, na_values: Sequence[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell as a number, whether it is a number or a date, and whether it is a word."""
    text = pa.array(cells, pa.string())
    numbers, seen = read_numbers(text, ".", strict=False)
    value = ~np.isnan(numbers) | ~np.isnan(read_dates(text, "dmy", strict=False)[0])
    absent = (seen == Seen.MISSING) | np.isin(cells, na_values)
    return numbers, value & ~absent, ~value & ~absent


class _Head:
    """The first rows. A header has words above the columns that otherwise hold numbers or dates."""

    def __init__(self, rows: Sequence[Row], options: ReadOptions, where: str) -> None:
        self._rows, self._options, self._where = rows, options, where
        width = min(max(len(cells) for _, cells in rows), _LOOKED_AT)
        self._cells = np.array([(cells[:width] + [""] * width)[:width] for _, cells in rows], dtype=object)
        text = self._cells.ravel()
        self._numbers, value, word = (one.reshape(-1, width) for one in _read_head(text, options.na_values))
        body = slice(len(rows) // 2, None)
        self._typed = value[body].sum(axis=0) > word[body].sum(axis=0)
        self._values, self._words = value[:, self._typed].sum(axis=1), word[:, self._typed].sum(axis=1)
        self._filled = (self._cells != "").sum(axis=1)

    def header(self) -> int | None:
        """The position of the header, or None if the first row is a record."""
        names, declared = self._options.names, self._options.skip_rows is not None
        if declared and names is None:
            return 0
        top = 0 if declared else self._below_titles()
        if names is not None and [*map(fold, names)] == [*map(fold, self._rows[top][1][: len(names)])]:
            return top
        words, values = self._words[top], self._values[top]
        if words > values:
            self._refuse_second_header(top)
            return top
        if names is None and self._typed.any() and self._is_numbering(top):
            return top
        if names is None and words:
            raise self._unclear(top, "has both words and numbers above columns of numbers")
        if not self._typed.any() and names is None:
            repeats = (self._cells[top + 1 :] == self._cells[top]).any(axis=0)
            if repeats.mean() <= 0.5:
                return top
        self._refuse_lone_titles(top)
        return None

    def _below_titles(self) -> int:
        """Titles fill fewer cells than the header below them, or are comments."""
        filled, cells = self._filled, self._rows
        usual = len(cells[-1][1])
        for index in range(min(len(cells) - 1, _TITLE_ROWS)):
            if cells[index][1][0].startswith(("# ", "```")) and (
                len(cells[index][1]) != usual or self._words[index + 1] > self._values[index + 1]
            ):
                filled[index] = 0
        best = int(np.argmax(filled[:_TITLE_ROWS] > 0))
        for index in range(best + 1, min(len(cells), _TITLE_ROWS)):
            above = filled[:index].max()
            if filled[index] <= above:
                continue
            worded = self._words[index] > self._values[index]
            narrow = all(len(row) < len(cells[index][1]) for _, row in cells[:index])
            lone = above == 1 and any(row[0] for _, row in cells[:index]) and not self._values[:index].any()
            if (worded and above <= max(2, filled[index] // 2)) or (lone and (narrow or filled[index] > 2)):
                best = index
        return best

    def _refuse_lone_titles(self, top: int) -> None:
        for line, cells in self._rows[:top]:
            if not cells[0].startswith("# "):
                raise DataError(
                    f"{self._where} {line}: this may be a title above rows with no header, or the header of "
                    f"one column. Pass --no-header --skip-rows {self._rows[top][0] - 1} for the first, "
                    "or --delimiter ';' for the second."
                )

    def _is_numbering(self, top: int) -> bool:
        """Whether the row reads 0, 1, 2, as a frame without names is saved, or has years above fractions."""
        labels = self._numbers[top][self._typed & (self._cells[top] != "")]
        below = self._numbers[top + 1 :, self._typed]
        years = labels[~np.isnan(labels)]
        if len(years) and _are_years(years).all():
            under = self._numbers[top + 1 :, self._typed & _are_years(self._numbers[top])]
            in_turn = len(years) > 1 and (np.abs(np.diff(years)) == 1).all()
            if in_turn and (under % 1 > 0).any() and _are_years(under).mean() < 0.1:
                return True
            words = self._cells[top:, ~self._typed & (self._cells[top] != "")]
            names_words = words.size > 0 and not (words[1:] == words[0]).any()
            if (len(labels) > 1 and not _are_years(below).any()) or (
                names_words and under.size and _are_years(under).mean() < 0.1
            ):
                raise self._unclear(top, "holds years, unlike the rows below")
        if not len(labels) or (np.diff(labels) != 1).any():
            return False
        whole = all(cell.isdigit() for cell in self._cells[top] if cell)
        if labels[0] == 0 and whole and (below % 1 > 0).any(axis=0).sum() >= len(labels):
            return True
        if (labels[0] == 0 and len(labels) > 3) or (_are_years(labels[0]) and len(labels) > 2):
            raise self._unclear(top, "holds consecutive numbers")
        return False

    def _unclear(self, top: int, cause: str) -> DataError:
        line = self._rows[top][0]
        return DataError(
            f"{self._where} {line}: the row {cause}, so it may be the header or a record. "
            f"Pass --skip-rows {line - 1} if it is the header, or --no-header if it is not."
        )

    def _refuse_second_header(self, top: int) -> None:
        below = top + 1
        if self._options.lenient:
            return
        if below + 1 >= len(self._rows) or self._values[below] or not self._values[below + 1]:
            return
        if {*map(fold, self._cells[top][self._typed])} & {*map(fold, self._options.declared)}:
            return  # Under a declared kind, a cell that does not parse is missing.
        bare = not any(self._cells[below][~self._typed])
        marks = any(self._cells[below][self._typed] == "-") or (self._words[below] and not self._typed.all())
        if (bare and marks) or (self._words[below] > 1 and self._words[below + 1 :].sum() == 0):
            line = self._rows[below][0]
            raise DataError(
                f"{self._where} {line}: the row looks like units or a second header. Pass --skip-rows "
                f"{line - 1} if it is the header, --skip-rows {line} with --names to leave it out, or "
                f"--skip-rows {self._rows[top][0] - 1} if it is a record."
            )
