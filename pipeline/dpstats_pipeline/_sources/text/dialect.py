"""The delimiter of a text file, and its records as the standard library reads them."""

import codecs
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dpstats._data.cells.text import MISSING, decode
from dpstats.errors import DataError
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import MAX_CELL, MAX_COLUMNS, check_width
from dpstats_pipeline._sources.text.header import HEAD_ROWS, Header, Row, cautions_about, find_header
from dpstats_pipeline._sources.text.lines import Text

_CANDIDATES = "\t;,|"  # In order of preference: 1,5;2,5 is two cells.
_NUMERIC_LINE = re.compile(r"(?:[-+.\deE \t]|nan|NaN|NA)*")

csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL))

_SWALLOWED = (
    "a quote opens here and closes on a later line, yet both lines look like whole rows. "
    "Remove or double the stray quotes, or pass --multiline if the line break belongs to the cell."
)
_OPEN_QUOTE = "a quote opens here and is never closed. Close it, or remove it."
_LONG_CELL = (
    f"a cell is longer than the limit of {MAX_CELL:,} characters. Look for a quote that is not closed."
)
_NUMBER = re.compile(r"[-+]?[.,]?\d[-\d.,:/ eET]*")


class RecordError(Exception):
    """A record cannot be read."""


class OpenQuoteError(RecordError):
    """The lines end inside a quoted cell."""

    def __str__(self) -> str:
        return _OPEN_QUOTE


def records(
    lines: Sequence[str], delimiter: str, multiline: bool = False, is_whole: bool = True
) -> Iterator[tuple[int, list[str] | RecordError]]:
    """Each record that is not blank, or its fault, with the position of its first line.

    A fault costs only that line. Unless the text `is_whole`, an open quote ends it: more lines may close it.
    """
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
    start = 0
    while True:
        # An open quote swallows the extra line, which gives it away.
        first, rest = start, itertools.chain(map(lines.__getitem__, range(start, len(lines))), ["\n"])
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if (stop := first + reader.line_num) - start > 1:
                    if stop > len(lines):
                        raise OpenQuoteError
                    _check_quotes(lines[start:stop], delimiter)
                    # Two stray quotes would make one cell of all the rows between them.
                    if not multiline and _are_rows(lines[start:stop], delimiter, len(cells)):
                        raise RecordError(_SWALLOWED)
                # A lone "" is how a missing cell of a single column is saved.
                if any(map(str.strip, cells)) or (len(cells) == 1 and '"' in lines[start]):
                    yield start, cells
                start = stop
            return
        except (csv.Error, RecordError) as error:
            yield start, error if isinstance(error, RecordError) else RecordError(_LONG_CELL)
            if isinstance(error, OpenQuoteError) and not is_whole:
                return
            start += 1


def _are_rows(lines: Sequence[str], delimiter: str, width: int) -> bool:
    """Whether most of the later lines have a row's cells, or else the first and the last are alike."""
    if 2 * sum(line.count(delimiter) + 1 == width > 2 for line in lines[1:]) > max(len(lines), 4):
        return True
    first, last = lines[0], lines[-1]
    rows = [[cell.strip() for cell in line.split(delimiter)] for line in (first, last)]
    if min(map(len, rows)) < width:
        return False
    if max(map(len, rows)) > width:  # Other quotes may account for the extra delimiters.
        return any(line.count('"') > 1 for line in (first, last))
    return all(
        bool(_NUMBER.fullmatch(one)) == bool(_NUMBER.fullmatch(other))
        for one, other in zip(*rows, strict=True)
        if '"' not in one + other and not MISSING & {one.lower(), other.lower()}
    )


def _check_quotes(lines: Sequence[str], delimiter: str) -> None:
    """A stray quote would join the lines up to the next one into a single cell."""
    unpadded = (re.sub('" +', '"', line) if delimiter != " " else line for line in lines)
    try:
        list(csv.reader(unpadded, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        raise RecordError(_OPEN_QUOTE) from None


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    header: Header
    fields: int  # Cells in a usual line. Those beyond the header are empty.
    start: int  # The offset of the first record.
    row_bytes: float
    divisible: bool  # Whether each record seen so far is one line that ends in LF.
    encoding: str
    cautions: list[str]
    first_line: str


def detect_dialect(text: Text, options: ReadOptions, like: Dialect | None = None) -> Dialect:
    """A file that begins with the header line of the one that it is `like` needs no search for its own."""
    skipped = options.skip_rows or 0
    head, complete = text.head(skipped + HEAD_ROWS)
    raw = head.splitlines(keepends=True)
    if head.startswith(b"SQLite format 3\0"):
        raise DataError(f"{text.file} is a SQLite database. Name it as sqlite:///PATH, with --table.")
    if head[8:12] == b"DUCK" and 0 in head[12:20]:
        raise DataError(f"{text.file} is a DuckDB database. Name it as duckdb:///PATH, with --table.")
    if (b"".join(raw[:1]) if options.lenient else head)[:512].count(0) > 8 or head.startswith(
        (b"PK\x03\x04", b"PAR1\x15", b"\x93NUMPY")
    ):
        raise DataError(
            f"{text.file} is not delimited text. Give it the ending of its format (.parquet, .xlsx, .npy, "
            ".csv.gz), or set --encoding."
        )
    lines = [decode(line) for line in raw[: skipped + 10 * HEAD_ROWS]]
    lines[:1] = [line.lstrip("\ufeff") for line in lines[:1]]
    first_line = "".join(lines[:1])
    same = like if like and like.header.header_line == 1 and like.first_line == first_line else None
    delimiter = same.delimiter if same else options.delimiter
    if lines and (hint := re.fullmatch(r'"?sep=([ -~\t])"?\s*', lines[0], re.IGNORECASE)):
        delimiter, lines[0] = delimiter or hint[1], "\n"
    lines[:skipped] = ["\n"] * min(skipped, len(lines))
    for line in lines[skipped : skipped + (1 if options.lenient else 3)]:
        if len(line) > MAX_COLUMNS and '"' not in line:
            check_width(1 + max(map(line.count, delimiter or _CANDIDATES)), text.file)
    delimiter = delimiter or _detect_delimiter(lines, options.multiline)
    rows: list[Row] = []
    is_whole = complete and len(lines) == len(raw)
    for index, cells in itertools.islice(records(lines, delimiter, options.multiline), HEAD_ROWS):
        if not isinstance(cells, RecordError):
            if delimiter == " " and cells[0] == "#" and not rows:  # As `numpy.savetxt` writes a header.
                cells[:2] = [" ".join(cells[:2])]
            rows.append((index + 1, [cell.strip() for cell in cells]))
        elif not options.lenient:
            if isinstance(cells, OpenQuoteError) and rows and not is_whole:
                break
            raise DataError(f"{text.file}, line {index + 1}: {cells}")
    where = f"{text.file}, line"
    header = find_header(rows, options, where, on_top=same is not None)
    body = rows[header.first_row :]
    first = body[0][0] - 1 if body else len(raw) if complete else rows[-1][0]
    start = sum(map(len, raw[:first]))
    if not start and head.startswith(codecs.BOM_UTF8):
        start = len(codecs.BOM_UTF8)
    fields = Counter(len(cells) for _, cells in body).most_common(1)[0][0] if body else 0
    multiline = any("\n" in cell for _, cells in body for cell in cells)
    return Dialect(
        delimiter,
        header,
        fields=max(fields, header.width),
        start=start,
        row_bytes=max((len(head) - start) / max(len(raw) - first, 1), 1),
        divisible=b"\n" in head[:-1] and not multiline,
        encoding=text.encoding or ("utf-8" if decode(head).encode() == head else "cp1252"),
        cautions=cautions_about(body, options, where),
        first_line=first_line,
    )


def _detect_delimiter(lines: Sequence[str], multiline: bool) -> str:
    """The mark that cuts most lines into one number of cells, from the earliest line on."""
    filled = [line.strip() for line in lines[:HEAD_ROWS] if line.strip()]
    aligned = sum(bool(re.search(r"\S +\S", line) and _NUMERIC_LINE.fullmatch(line)) for line in filled)
    if 2 * aligned >= len(filled) > 0 and "\t" not in filled[0]:
        return " "  # Numbers in columns, as `numpy.savetxt` writes them.
    scores = {}
    for mark in _CANDIDATES:
        if not any(mark in line for line in lines):
            continue
        found = itertools.islice(records(lines, mark, multiline), HEAD_ROWS)
        widths = {at: len(row) for at, row in found if isinstance(row, list) and not row[0].startswith("# ")}
        several = Counter(width for width in widths.values() if width > 1)
        usual, count = several.most_common(1)[0] if several else (0, 0)
        # Most lines, or the last lines of a short table below a long title.
        if several and (2 * several.total() >= len(widths) or [*widths.values()][-1] == usual > 2):
            first = next(index for index, width in widths.items() if width >= usual - (usual > 2))
            scores[mark] = (-first, count / len(widths))
    return max(scores, key=lambda mark: scores[mark], default=",")
