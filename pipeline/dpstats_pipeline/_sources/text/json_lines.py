"""JSON records, one a line or in an array. In Arrow's reader, one cell's type can fail a whole column."""

import codecs
import functools
import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from dpstats._data.cells.text import decode
from dpstats._data.names import NameIndex, fold
from dpstats.errors import DataError
from dpstats_pipeline._sources.faults import Faults
from dpstats_pipeline._sources.listing import File
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import MAX_CELL, MAX_LINE, Batch, FileSource, Piece, check_width
from dpstats_pipeline._sources.text.lines import HEAD_BYTES, Text, count_lines
from dpstats_pipeline._sources.text.mixed import mixed_cells

_BLOCK_BYTES = 2**20
_HEAD_RECORDS = 1000
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_SPACE = re.compile(r"[\s\ufeff]*")
_NO_OBJECT = re.compile(r"[^{]*")
# By where the reader is: the marks that may come next, and where each leads.
_MARKS = {"start": {"[": "first"}, "first": {"]": "end"}, "after": {",": "item", "]": "end"}}


class JsonLines(FileSource):
    format = "JSON Lines"
    names_are_data = True

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        self._text = Text.detect(file, options)
        start = next((chunk for chunk in self._text.chunks(0, HEAD_BYTES) if chunk.strip()), b"")
        self._is_array = decode(start).lstrip("\ufeff").lstrip().startswith("[")
        if self._is_array:
            self.format = "JSON array"
            items = list(itertools.islice(self._items(), _HEAD_RECORDS))
            objects, size, self._divisible = [item for item, _ in items], sum(n for _, n in items), False
        else:
            head = self._text.head(_HEAD_RECORDS)[0]
            objects = list(self._objects(head, Piece(0), 0, Faults(options)).values())
            size, self._divisible = len(head), b"\n" in head[:-1]
        only = next(iter(objects)) if len(objects) == 1 and not (self._is_array or options.lenient) else {}
        if only and all(isinstance(cell, dict | list) for cell in only.values()):
            raise DataError(
                f"{file} is one JSON document of whole columns. Save one object a line: in pandas, "
                "to_json(orient='records', lines=True)."
            )
        keys: dict[str, list[str]] = {}
        layouts = Counter(map(tuple, objects))
        uses: Counter[str] = Counter()
        for record, count in layouts.most_common():
            # Spellings of a key are one column, unless one record holds them side by side.
            spellings: dict[str, list[str]] = {}
            for key in record:
                spellings.setdefault(fold(key), []).append(key.strip())
            uses.update(dict.fromkeys(spellings, count))
            keys |= {name: found for name, found in spellings.items() if len(found) > len(keys.get(name, ()))}
        # No single record adds a column: its key is new, which is an error outside a job.
        keys = {name: found for name, found in keys.items() if uses[name] >= min(len(objects), 2)}
        seen = [key for found in keys.values() for key in found if not options.leaves_out(key)]
        # Keys have no order, so --names chooses among them and does not rename them.
        self.names = list(options.names or options.pins.keys(seen))
        if options.names is None:  # Writers leave out null keys, so one record could add or remove a column.
            known = set(map(fold, self.names))
            self.names += [name for name in options.declared if fold(name) not in known]
            if not set(map(fold, self.names)).issuperset(map(fold, seen)):
                self.cautions.append(
                    f"{file} has a new key, which is not tested. To test it, add it to the dataset's kinds."
                )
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
        strict = not (self.options.names or self.options.lenient) and len(wanted) == len(self.names)
        return self._batches(piece, wanted, _BLOCK_BYTES, strict)

    def _batches(self, piece: Piece, wanted: Sequence[int], size: int, strict: bool) -> Iterator[Batch]:
        column_of = functools.cache(NameIndex(self.names, self.file).get)
        for objects in self._of_array(size) if self._is_array else self._of_lines(piece, size):
            rows = [{column_of(key): cell for key, cell in record.items()} for record in objects.values()]
            for line, row in zip(objects, rows, strict=True):
                if strict and None in row:
                    for key in objects[line]:
                        if column_of(key) is None and not self.options.leaves_out(key):
                            cause = f"the key {key!r} is new: too few of the first records have it. "
                            cause += "List the keys to read with --names."
                            raise DataError(*self._words(piece, line, cause))
            if rows:
                cells = mixed_cells([row.get(index) for index in wanted for row in rows])
                yield Batch.of_block(cells, len(rows), functools.partial(self._place, piece, list(objects)))

    def _of_lines(self, piece: Piece, size: int) -> Iterator[dict[int, dict[str, Any]]]:
        lines, faults = 0, Faults(self.options)
        for block in self._text.blocks(piece.start, piece.stop, size):
            yield {} if block.isspace() else self._objects(block, piece, lines, faults)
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
        faults = Faults(self.options)
        for number, (record, length) in enumerate(_array_items(self._text.chunks(0, _BLOCK_BYTES))):
            if cause := _fault(record, length):
                faults.report(functools.partial(self._words, Piece(0), number, cause))
            yield ({}, 0) if cause else (record, length)

    def _objects(self, block: bytes, piece: Piece, lines: int, faults: Faults) -> dict[int, dict[str, Any]]:
        objects: dict[int, Any] = {}
        for line, raw in enumerate(block.splitlines(), lines):
            if not (text := decode(raw).lstrip("\ufeff").strip()):
                continue
            try:
                record = json.loads(text)
            except (ValueError, RecursionError):
                record = None
            if cause := _fault(record, len(text)):
                faults.report(functools.partial(self._words, piece, line, cause))
            objects[line] = {} if cause else record
        return objects

    def _place(self, piece: Piece, lines: Sequence[int], row: int) -> str:
        if self._is_array:
            return f"record {lines[row] + 1}"
        return f"line {self._text.lines_before(piece) + lines[row] + 1}"

    def _words(self, piece: Piece, line: int, cause: str) -> list[str]:
        return [f"{self.file}, {self._place(piece, [line], 0)}: {cause}"]


def _fault(record: Any, length: int) -> str | None:
    if not isinstance(record, dict):
        found = "an array" if isinstance(record, list) else "no whole JSON object"
        return f"found {found}. Save one object a line (JSON Lines), or one array of objects."
    if length > MAX_CELL and any(len(str(cell)) > MAX_CELL for cell in record.values()):
        return f"a cell is over the limit of {MAX_CELL:,} characters. Shorten it, or remove its key."
    return None


def _array_items(chunks: Iterator[bytes]) -> Iterator[tuple[Any, int]]:
    """Each item with the length of its text. None stands for broken text, up to where an object may begin."""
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
        elif state == "broken":
            at = _NO_OBJECT.match(text, at).end()  # type: ignore[union-attr]
            state = "item" if text.startswith("{", at) else state
        elif state not in ("first", "item"):
            yield None, 0
            state = "broken"
        else:
            try:
                item, end = decoder.raw_decode(text, at)
            except (ValueError, RecursionError) as error:
                had = len(text) - at
                if had <= MAX_LINE and (
                    "Unterminated" in str(error) or getattr(error, "pos", 0) > len(text) - 16
                ):
                    # It may go on in the next chunks. Doubling keeps the retries few.
                    text, at = text[at:], 0
                    while len(text) <= 2 * had and (more := next(texts, "")):
                        text += more
                if len(text) - at == had:
                    yield None, 0
                    state, at = "broken", at + 1
            else:
                if _NOT_UTF8.search(text, at, end):  # One line may hold all the records.
                    item = json.loads(decode(text[at:end].encode(errors="surrogateescape")))
                yield item, end - at
                state, at = "after", end
    if state != "end":
        yield None, 0
