"""JSON records, one a line or in an array. In Arrow's reader, one cell's type can fail a whole column."""

import codecs
import functools
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from dpstats.errors import DataError
from dpstats.extension import NameIndex, decode, fold
from dpstats_pipeline._sources.listing import File
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import MAX_CELL, MAX_LINE, Batch, FileSource, Piece, check_width
from dpstats_pipeline._sources.text.lines import HEAD_BYTES, Text, count_lines
from dpstats_pipeline._sources.text.mixed import mixed_cells

_BLOCK_BYTES = 2**20
_HEAD_RECORDS = 1000
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_SPACE = re.compile(r"[\s\ufeff]*")
# By where the reader is: the marks that may come next, and where each leads.
_MARKS = {"start": {"[": "first"}, "first": {"]": "end"}, "after": {",": "item", "]": "end"}}


class JsonLines(FileSource):
    format = "JSON Lines"
    names_are_data = True

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._text = Text.detect(file, options.encoding)
        start = next((chunk for chunk in self._text.chunks(0, HEAD_BYTES) if chunk.strip()), b"")
        self._is_array = decode(start).lstrip("\ufeff").lstrip().startswith("[")
        if self._is_array:
            self.format = "JSON array"
            items = list(itertools.islice(self._items(), _HEAD_RECORDS))
            objects, size, self._divisible = [item for item, _ in items], sum(n for _, n in items), False
        else:
            head = self._text.head(_HEAD_RECORDS)[0]
            objects = list(self._objects(head, Piece(0), 0).values())
            size, self._divisible = len(head), b"\n" in head[:-1]
        only = next(iter(objects)) if len(objects) == 1 and not self._is_array else {}
        if only and all(isinstance(cell, dict | list) for cell in only.values()):
            raise DataError(
                f"{file} is one JSON document of whole columns. Save one object a line: in pandas, "
                "to_json(orient='records', lines=True)."
            )
        keys: dict[str, list[str]] = {}
        for record in dict.fromkeys(map(tuple, objects)):
            # Spellings of a key are one column, unless one record holds them side by side.
            spellings: dict[str, list[str]] = {}
            for key in record:
                spellings.setdefault(fold(key), []).append(key.strip())
            keys |= {name: found for name, found in spellings.items() if len(found) > len(keys.get(name, ()))}
        # Keys have no order, so --names chooses among them and does not rename them.
        self.names = list(
            options.names or (key for found in keys.values() for key in found if not options.leaves_out(key))
        )
        if options.names is None:  # Writers leave out null keys, so one record could add or remove a column.
            self.names += [name for name in options.declared if fold(name) not in keys]
        if not self.names:
            raise DataError(f"{file} has no records. Check that its export finished.")
        check_width(len(self.names), file)
        self.kinds = [None] * len(self.names)
        self.details = {"encoding": self._text.encoding or "utf-8"}
        self._row_bytes = max(size, 1) / max(len(objects), 1)

    def pieces(self) -> list[Piece]:
        return self._text.pieces(0, self._row_bytes, self._divisible)

    def head(self, wanted: Sequence[int]) -> Batch | None:
        return next(self._batches(Piece(0), wanted, HEAD_BYTES, strict=False), None)

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        strict = self.options.names is None and len(wanted) == len(self.names)
        return self._batches(piece, wanted, _BLOCK_BYTES, strict)

    def _batches(self, piece: Piece, wanted: Sequence[int], size: int, strict: bool) -> Iterator[Batch]:
        column_of = functools.cache(NameIndex(self.names, self.file).get)
        for objects in self._of_array(size) if self._is_array else self._of_lines(piece, size):
            rows = [{column_of(key): cell for key, cell in record.items()} for record in objects.values()]
            for line, row in zip(objects, rows, strict=True):
                if strict and None in row:
                    for key in objects[line]:
                        if column_of(key) is None and not self.options.leaves_out(key):
                            raise self._error(
                                piece, line, f"the key {key!r} is new. List the keys with --names."
                            )
            if rows:
                cells = mixed_cells([row.get(index) for index in wanted for row in rows])
                yield Batch.of_block(cells, len(rows), functools.partial(self._place, piece, list(objects)))

    def _of_lines(self, piece: Piece, size: int) -> Iterator[dict[int, dict[str, Any]]]:
        lines = 0
        for block in self._text.blocks(piece.start, piece.stop, size):
            yield {} if block.isspace() else self._objects(block, piece, lines)
            lines += count_lines(block)

    def _of_array(self, size: int) -> Iterator[dict[int, dict[str, Any]]]:
        objects, held = {}, 0
        for number, (record, length) in enumerate(self._items()):
            objects[number], held = record, held + length
            if held >= size:
                yield objects
                objects, held = {}, 0
        yield objects

    def _items(self) -> Iterator[tuple[dict[str, Any], int]]:
        number = 0
        try:
            for record, length in _array_items(self._text.chunks(0, _BLOCK_BYTES)):
                if not isinstance(record, dict):
                    break
                self._check_cells(record, length, Piece(0), number)
                yield record, length
                number += 1
            else:
                return
        except (_BrokenArrayError, RecursionError):
            pass
        cause = "found no whole JSON object. Save one array of objects, or one object a line (JSON Lines)."
        raise self._error(Piece(0), number, cause)

    def _check_cells(self, record: dict[str, Any], length: int, piece: Piece, line: int) -> None:
        if length > MAX_CELL and any(len(str(cell)) > MAX_CELL for cell in record.values()):
            raise self._error(piece, line, f"a cell is over the limit of {MAX_CELL:,} characters.")

    def _objects(self, block: bytes, piece: Piece, lines: int) -> dict[int, dict[str, Any]]:
        objects = {}
        for line, raw in enumerate(block.splitlines(), lines):
            if not (text := decode(raw).lstrip("\ufeff").strip()):
                continue
            try:
                record = json.loads(text)
            except (ValueError, RecursionError):
                record = None
            if not isinstance(record, dict):
                cause = "an array" if text.startswith("[") else "no whole JSON object"
                raise self._error(piece, line, f"found {cause}. Save one object a line (JSON Lines).")
            self._check_cells(record, len(text), piece, line)
            objects[line] = record
        return objects

    def _place(self, piece: Piece, lines: Sequence[int], row: int) -> str:
        if self._is_array:
            return f"record {lines[row] + 1}"
        return f"line {self._text.lines_before(piece) + lines[row] + 1}"

    def _error(self, piece: Piece, line: int, cause: str) -> DataError:
        return DataError(f"{self.file}, {self._place(piece, [line], 0)}: {cause}")


class _BrokenArrayError(Exception):
    """The text is not one whole JSON array."""


def _array_items(chunks: Iterator[bytes]) -> Iterator[tuple[Any, int]]:
    """Each item with the length of its text."""
    texts = codecs.iterdecode(chunks, "utf-8", "surrogateescape")
    decoder, text, at, state = json.JSONDecoder(), "", 0, "start"
    while True:
        at = _SPACE.match(text, at).end()  # type: ignore[union-attr]
        if at == len(text):
            text, at = next(texts, ""), 0
            if not text:
                break
        elif text[at] in _MARKS.get(state, ()):
            state, at = _MARKS[state][text[at]], at + 1
        elif state not in ("first", "item"):
            raise _BrokenArrayError
        else:
            try:
                item, end = decoder.raw_decode(text, at)
            except ValueError:  # It may go on in the next chunks. Doubling keeps the retries few.
                text, at, had = text[at:], 0, len(text) - at
                while len(text) <= 2 * had and (more := next(texts, "")):
                    text += more
                if len(text) == had or had > MAX_LINE:
                    raise _BrokenArrayError from None
            else:
                if _NOT_UTF8.search(text, at, end):  # One line may hold all the records.
                    item = json.loads(decode(text[at:end].encode(errors="surrogateescape")))
                yield item, end - at
                state, at = "after", end
    if state != "end":
        raise _BrokenArrayError
