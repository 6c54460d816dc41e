"""CSV and its relatives.

Arrow reads each block of regular lines. The standard library reads the others (quotes after padding, line
breaks in cells, blank or ragged rows), and very wide ones, for which Arrow's cost per column would dominate.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dpstats._backends.cpu.compiled import hot
from dpstats._data.cells.text import MISSING, decode
from dpstats.errors import DataError
from dpstats_pipeline._sources.faults import Faults
from dpstats_pipeline._sources.listing import File
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import (
    MAX_CELL,
    MAX_LINE,
    Batch,
    FileSource,
    Piece,
    UnsafeCutError,
    numbered_from,
    reading,
)
from dpstats_pipeline._sources.text.dialect import (
    Dialect,
    OpenQuoteError,
    RecordError,
    detect_dialect,
    records,
)
from dpstats_pipeline._sources.text.header import check_last_row
from dpstats_pipeline._sources.text.lines import BLOCK_BYTES, HEAD_BYTES, Text, count_lines

_WIDE = 2000
_NULLS = sorted({"NaN", "NaT", *MISSING, *map(str.upper, MISSING)})
_SLOW_BYTES = 2**20  # Python's strings take many times the room of their text.

Place = Callable[[int], str]
Report = Callable[[int, object], None]  # Takes a line of a block, and why it cannot be read.


class Delimited(FileSource):
    format = "delimited text"
    spells_gaps = True

    def __init__(self, file: File, options: ReadOptions, like: Dialect | None = None) -> None:
        super().__init__(file, options)
        self._text = Text.detect(file, options)
        self._dialect = dialect = detect_dialect(self._text, options, like)
        self.name_columns(dialect.header.names)
        self.kinds = [None] * len(self.names)
        self.details = {"encoding": dialect.encoding, "delimiter": dialect.delimiter}
        self.cautions += dialect.cautions
        self.details |= dialect.header.details()

    def sibling(self, file: File) -> "Delimited":
        return Delimited(file, self.options, self._dialect)

    def pieces(self) -> list[Piece]:
        return self._text.pieces(self._dialect.start, self._dialect.row_bytes, self._dialect.divisible)

    def head(self, wanted: Sequence[int]) -> Batch | None:
        return next(self._batches(Piece(0, self._dialect.start), wanted, HEAD_BYTES), None)

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        return self._batches(piece, wanted, BLOCK_BYTES if self._suits_arrow else _SLOW_BYTES)

    @property
    def _suits_arrow(self) -> bool:
        return self._dialect.fields <= _WIDE and self._dialect.delimiter != " "

    def _place(self, piece: Piece, lines: int, line: int) -> str:
        return f"line {self._text.lines_before(piece) + lines + line + 1}"

    def _batches(self, piece: Piece, wanted: Sequence[int], size: int) -> Iterator[Batch]:
        fields = [index + self._dialect.header.offset for index in wanted]
        lines, unfinished, last, faults = 0, b"", None, Faults(self.options)
        is_last = piece.stop in (None, self.file.size)

        def report(line: int, cause: object) -> None:
            if piece.stop is not None and not faults.lenient:
                # The piece may have begun inside a quoted cell, and then its complaint means nothing.
                raise UnsafeCutError
            faults.report(lambda: [f"{self.file}, {self._place(piece, lines, line)}: {cause}"])

        for more in itertools.chain(self._text.blocks(piece.start, piece.stop, size), [b""]):
            if unfinished and not (more or is_last):
                raise UnsafeCutError
            block = unfinished + (more if more.isascii() else decode(more).encode())
            if not (unfinished or block.lstrip(f" \t\r\n{self._dialect.delimiter}".encode())):
                lines += count_lines(block)
                continue
            place = functools.partial(self._place, piece, lines)
            batch = self._regular(block, fields, place) if self._suits_arrow else None
            if batch is not None:
                used, unfinished = batch.count, b""
                final = self._last_cells(block)
            else:
                is_whole = not more or len(unfinished) > MAX_LINE
                batch, used, unfinished, final = self._irregular(block, fields, place, report, is_whole)
            lines += used
            if batch is not None:
                last = final, batch.place, batch.count - 1
                yield batch
        if last is not None and is_last:
            self._check_last_row(last[0], lambda: last[1](last[2]))

    def _last_cells(self, block: bytes) -> list[str]:
        line = block[block.rfind(b"\n", 0, -1) + 1 :].decode()
        return [cell.strip().strip('"') for cell in line.split(self._dialect.delimiter)]

    def _check_last_row(self, cells: Sequence[str], place: Callable[[], str]) -> None:
        names = [self.names[0]] * self._dialect.header.offset + self.names
        check_last_row(cells, names, self.options, lambda: f"{self.file}, {place()}")

    @property
    def line_format(self) -> tuple[str, int, int, int] | None:
        """Equal for small files whose lines Arrow can read in one call."""
        dialect = self._dialect
        if not self._suits_arrow or self.file.size > BLOCK_BYTES:
            return None
        return dialect.delimiter, dialect.fields, dialect.header.width, dialect.header.offset

    @staticmethod
    def together(files: "Sequence[Delimited]", wanted: Sequence[int]) -> tuple[Batch, list[int]] | None:
        """The rows of files of one `line_format`, and how many each has. None unless all are regular.

        Arrow takes longer to set out on a small file than to read it. A fault is left for `batches` to name.
        """
        blocks: list[bytes] = []
        try:
            for one in files:
                with reading(one):  # A last line without its line break is a second block.
                    own = list(itertools.islice(one._text.blocks(one._dialect.start, None), 3))
                block = b"".join(own)
                if (
                    own[2:]
                    or not block.endswith(b"\n")
                    or sum(map(len, blocks)) + len(block) > 2 * BLOCK_BYTES
                ):
                    return None
                blocks.append(block if block.isascii() else decode(block).encode())
                one._check_last_row(one._last_cells(blocks[-1]), lambda: "at its end")
        except DataError:
            return None
        fields = [index + files[0]._dialect.header.offset for index in wanted]
        batch = files[0]._regular(b"".join(blocks), fields, numbered_from(0))
        return None if batch is None else (batch, [block.count(b"\n") for block in blocks])

    def _regular(self, block: bytes, fields: Sequence[int], place: Place) -> Batch | None:
        """The block as Arrow reads it, if each of its lines is one whole record."""
        dialect = self._dialect
        content = np.frombuffer(block, np.uint8)
        ends = np.flatnonzero(content == ord("\n"))
        if not len(ends) or ends[-1] != len(block) - 1 or np.diff(ends, prepend=0).max() > MAX_CELL:
            return None
        if _has_blank_row(content, ends, dialect.delimiter) or block.startswith(b"\xef\xbb\xbf"):
            return None
        if b'"' in block and _has_padded_quote(block, dialect.delimiter):
            return None
        spare = range(dialect.header.width, dialect.fields)
        included = (*fields, *spare) or (0,)
        # An open quote on the last line swallows the extra record, which gives it away.
        block += dialect.delimiter.encode() * (dialect.fields - 1) + b'""\n'
        try:
            options = _arrow_options(dialect.delimiter, dialect.fields, included, len(block).bit_length())
            table = pyarrow.csv.read_csv(pa.BufferReader(block), *options)
        except pa.ArrowInvalid:
            return None
        if table.num_rows != len(ends) + 1:
            return None
        if any(table[str(index)].null_count < table.num_rows for index in spare):
            return None
        columns = [cells.chunk(0) for cells in table.combine_chunks().columns[: len(fields)]]
        return Batch.of_columns([cells[: len(ends)] for cells in columns], len(ends), place)

    def _irregular(
        self, block: bytes, fields: Sequence[int], place: Place, report: Report, is_whole: bool
    ) -> tuple[Batch | None, int, bytes, list[str]]:
        """The block's whole records, the lines they took, the bytes left over and the last record."""
        width, raw = self._dialect.header.width, block.splitlines(keepends=True)
        used, starts, cells = len(raw), [], []
        lines, delimiter = [line.decode() for line in raw], self._dialect.delimiter
        for start, record in records(lines, delimiter, self.options.multiline, is_whole):
            if isinstance(record, OpenQuoteError) and not is_whole:
                used = start
                continue
            if isinstance(record, RecordError):
                report(start, record)
                record = [""] * width
            elif len(record) < width or any(map(str.strip, record[width:])):
                if len(record) == 1 and record[0].strip() in ("", "\x1a"):
                    continue
                report(start, _ragged(len(record), width, delimiter))
                record = [""] * width
            starts.append(start)
            cells += record[:width]
        if not starts:
            return None, used, b"".join(raw[used:]), []
        order = np.add.outer(np.array(fields, np.int64), width * np.arange(len(starts))).ravel()
        text = pa.array(cells, pa.string()).take(order)
        text = pc.if_else(pc.is_in(text, value_set=pa.array(_NULLS)), None, text)
        batch = Batch.of_block(text, len(starts), lambda row: place(starts[row]))
        return batch, used, b"".join(raw[used:]), cells[-width:]


@functools.lru_cache(16)
def _arrow_options(delimiter: str, fields: int, included: tuple[int, ...], bits: int) -> tuple[Any, Any, Any]:
    """To read fewer than 2 ** `bits` bytes as one block, with every cell as text."""
    names = list(map(str, included))
    return (
        pyarrow.csv.ReadOptions(
            column_names=list(map(str, range(fields))), use_threads=False, block_size=1 << bits
        ),
        pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            check_utf8=False,
            column_types=dict.fromkeys(names, pa.string()),
            include_columns=names,
            null_values=_NULLS,
            strings_can_be_null=True,
        ),
    )


def _ragged(found: int, width: int, delimiter: str) -> str:
    advice = f"Quote any cell that holds {delimiter!r}" if found > width else "Complete or delete the line"
    return (
        f"found {found} {'cell' if found == 1 else 'cells'} where the table has {width} "
        f"{'column' if width == 1 else 'columns'}. {advice}, or set --delimiter, --names or --skip-rows."
    )


def _has_blank_row(content: np.ndarray, ends: np.ndarray, delimiter: str) -> bool:
    """Whether a line may hold nothing but delimiters, quotes and white space."""
    filler = np.zeros(256, bool)
    filler[list(f'{delimiter}" \t\r\v\f\x1c\x1d\x1e\x1f'.encode())] = True
    # The bytes of the no-break and other Unicode spaces too; a false alarm only costs time.
    filler[0x80:0xC3] = filler[0xE1:0xE4] = True
    cursors = np.concatenate([[0], ends[:-1] + 1])
    while len(cursors):
        found = content[cursors]
        if (found == ord("\n")).any():
            return True
        cursors = cursors[filler[found]] + 1
    return False


def _has_padded_quote(block: bytes, delimiter: str) -> bool:
    pattern = rf'(^|[\n\r\x{ord(delimiter):02x}]) +"'
    spaced = _has_pair(np.frombuffer(block, np.uint8), ord(" "), ord('"'))
    return spaced and pc.match_substring_regex(pa.scalar(block), pattern).as_py()


@hot
def _has_pair(content: np.ndarray, first: int, second: int) -> bool:
    """Python's own search is slow for two common bytes, and holds the GIL."""
    found, a, b = False, np.uint8(first), np.uint8(second)
    for at in range(len(content) - 1):
        found |= (content[at] == a) & (content[at + 1] == b)
    return found
