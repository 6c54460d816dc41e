"""Text files as blocks of whole lines in UTF-8, whatever their encoding."""

import codecs
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import fsspec

from dpstats.errors import DataError
from dpstats_pipeline._sources.files import File
from dpstats_pipeline._sources.source import MAX_LINE, PIECE_BYTES, Piece

BLOCK_BYTES = 2**22
HEAD_BYTES = 2**16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def count_lines(block: bytes) -> int:
    return block.count(b"\n") + (block.count(b"\r") - block.count(b"\r\n") if b"\r" in block else 0)


@dataclass(frozen=True)
class Text:
    """A text file. Offsets count the bytes of its UTF-8 form."""

    file: File
    encoding: str | None  # None for the bytes as they are, which `decode` reads.

    @classmethod
    def detect(cls, file: File, declared: str | None) -> "Text":
        with file.open() as content:
            start = content.read(512)
        encoding = declared or next((name for mark, name in _MARKS if start.startswith(mark)), None)
        if encoding is None and start.count(0) > len(start) / 4:
            even, odd = start[::2].count(0), start[1::2].count(0)
            encoding = None if min(even, odd) > 8 else "utf-16-be" if even > odd else "utf-16-le"
        return cls(file, encoding)

    def head(self, lines: int) -> tuple[bytes, bool]:
        """The first whole lines, `lines` of them if they fit a block, and whether the file ends there."""
        head = b""
        for block in self.blocks(0, None, HEAD_BYTES):
            found = count_lines(head)
            if len(head) > HEAD_BYTES / 2 and (found >= lines or (found >= 3 and len(head) > BLOCK_BYTES)):
                return head, False
            head += block
        return head, True

    def pieces(self, start: int, row_bytes: float, divisible: bool) -> list[Piece]:
        """Byte ranges from `start`. Each holds the lines that begin within it."""
        size = self._estimated_size()
        if size <= PIECE_BYTES or self.encoding or self.file.compression or not divisible:
            return [Piece(round(max(size - start, 0) / row_bytes), start, exact=False)]
        edges = [*range(start, size, PIECE_BYTES), size]
        return [
            Piece(round((high - low) / row_bytes), low, high, exact=False)
            for low, high in itertools.pairwise(edges)
        ]

    def _estimated_size(self) -> int:
        size = self.file.size
        if self.file.compression:
            with self.file.fs.open(self.file.path, "rb") as raw:
                content = fsspec.compression.compr[self.file.compression](raw, mode="rb")
                size = size * len(content.read(BLOCK_BYTES)) // max(raw.tell(), 1)
        return size // {"utf-16": 2, "utf-32": 4}.get((self.encoding or "")[:6], 1)

    def blocks(self, start: int, stop: int | None, size: int = BLOCK_BYTES) -> Iterator[bytes]:
        """The lines of a piece. With `stop`, `start` may lie within a line, which is the last piece's."""
        with self.file.open() as content:
            if stop is None:
                chunks = self._recoded(content, start, size)
            else:
                start, stop = self._next_line(content, start), self._next_line(content, stop)
                content.seek(start)
                chunks = (content.read(min(size, stop - at)) for at in range(start, stop, size))
            waiting: list[bytes] = []
            for chunk in chunks:
                # A last CR may be half of a CRLF.
                cut = (chunk.rfind(b"\n") + 1) or (chunk.rfind(b"\r", 0, -1) + 1)
                if cut:
                    block = b"".join([*waiting, memoryview(chunk)[:cut]])
                    yield block
                    start, waiting = start + len(block), []
                waiting.append(chunk[cut:])
                if sum(map(len, waiting)) > MAX_LINE:
                    raise self._too_long(start)
            if rest := b"".join(waiting):
                yield rest + b"\n"

    def _recoded(self, content: IO[bytes], skip: int, size: int) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self.encoding)() if self.encoding else None
        while True:
            raw = content.read(size)
            chunk = decoder.decode(raw, final=not raw).encode() if decoder else raw
            yield chunk[skip:]
            skip = max(skip - len(chunk), 0)
            if not raw:
                return

    def _next_line(self, content: IO[bytes], offset: int) -> int:
        """Where the first line that begins at `offset` or later does."""
        if not offset:
            return 0
        content.seek(offset - 1)
        for at in range(offset, offset + MAX_LINE, HEAD_BYTES):
            if not (chunk := content.read(HEAD_BYTES)):
                return self.file.size
            if (end := chunk.find(b"\n")) >= 0:
                return at + end
        raise self._too_long(offset)

    def lines_before(self, piece: Piece) -> int:
        """How many lines precede a piece. It reads them all, so it serves messages only."""
        offset = piece.start
        if piece.stop is not None:
            with self.file.open() as content:
                offset = self._next_line(content, offset)
        return self._lines_up_to(offset)

    def _lines_up_to(self, offset: int) -> int:
        lines, last = 0, b""
        with self.file.open() as content:
            for chunk in self._recoded(content, 0, min(BLOCK_BYTES, offset + 4)):
                lines += count_lines(last + chunk[:offset]) - count_lines(last)
                offset, last = offset - len(chunk), chunk[-1:]
                if offset <= 0:
                    break
        return lines

    def _too_long(self, offset: int) -> DataError:
        return DataError(
            f"{self.file}, line {self._lines_up_to(offset) + 1}: the line is longer than the limit of "
            f"{MAX_LINE >> 20} MiB. Give each record a line of its own, or use Parquet."
        )
