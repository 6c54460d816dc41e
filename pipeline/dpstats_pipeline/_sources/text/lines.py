"""Text files as blocks of whole lines in UTF-8, whatever their encoding."""

import codecs
import itertools
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import IO

from dpstats.errors import DataError
from dpstats_pipeline._sources.listing import File
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import MAX_LINE, PIECE_BYTES, Piece, check_expansion, expands_too_far

BLOCK_BYTES = 2**22
HEAD_BYTES = 2**16
_PACKED = re.compile(rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|\x04\x22\x4d\x18|7z\xbc\xaf|.{4}sNaPpY")


def count_lines(block: bytes) -> int:
    return block.count(b"\n") + (block.count(b"\r") - block.count(b"\r\n") if b"\r" in block else 0)


@dataclass(frozen=True)
class Text:
    """A text file. Offsets count the bytes of its UTF-8 form."""

    file: File
    encoding: str | None  # None for the bytes as they are, which `decode` reads.
    lenient: bool = False  # Bad bytes are replaced, and a line that is too long is left out.

    @classmethod
    def detect(cls, file: File, options: ReadOptions) -> "Text":
        with file.open() as content:
            start = content.read(512)
        if _PACKED.match(start):
            raise DataError(
                f"{file} is compressed, so it is not delimited text as it stands. Give it the ending of its "
                "compression (.gz, .bz2, .xz, .zst, .lz4), or unpack it."
            )
        if options.encoding or start[:4].isascii():
            return cls(file, options.encoding, options.lenient)
        from bs4.dammit import EncodingDetector

        marked = EncodingDetector.strip_byte_order_mark(start)[1] or "utf-8"
        # The mark tells the byte order.
        return cls(file, None if marked == "utf-8" else marked[:6], options.lenient)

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
            with self.file.stored() as raw:
                _, unpacked, stored = next(self._unpacked(raw, BLOCK_BYTES))
                size = size * unpacked // max(stored, 1)
        return size // {"utf-16": 2, "utf-32": 4}.get((self.encoding or "")[:6], 1)

    def blocks(self, start: int, stop: int | None, size: int = BLOCK_BYTES) -> Iterator[bytes]:
        """The lines of a piece. With `stop`, `start` may lie within a line, which is the last piece's."""
        with closing(self.chunks(start, size) if stop is None else self._range(start, stop, size)) as chunks:
            waiting: list[bytes] = []
            is_skipping = False
            for chunk in chunks:
                if is_skipping:
                    _, end, chunk = chunk.partition(b"\n")
                    chunk, is_skipping = end + chunk, not end
                # A last CR may be half of a CRLF.
                cut = (chunk.rfind(b"\n") + 1) or (chunk.rfind(b"\r", 0, -1) + 1)
                if cut:
                    block = b"".join([*waiting, memoryview(chunk)[:cut]])
                    yield block
                    start, waiting = start + len(block), []
                waiting.append(chunk[cut:])
                if sum(map(len, waiting)) > MAX_LINE:
                    if not self.lenient:
                        raise self._too_long(start)
                    waiting, is_skipping = [], True
            if rest := b"".join(waiting):
                yield rest + b"\n"

    def _range(self, start: int, stop: int, size: int) -> Generator[bytes, None, None]:
        with self.file.open() as content:
            start, stop = self._next_line(content, start), self._next_line(content, stop)
            content.seek(start)
            yield from (content.read(min(size, stop - at)) for at in range(start, stop, size))

    def chunks(self, skip: int, size: int) -> Generator[bytes, None, None]:
        """The whole text after `skip` bytes, cut anywhere."""
        errors = "replace" if self.lenient else "strict"
        decoder = codecs.getincrementaldecoder(self.encoding)(errors) if self.encoding else None
        with self.file.stored() as raw:
            for part in (part for parts, _, _ in self._unpacked(raw, size) for part in parts):
                chunk = decoder.decode(part, final=not part).encode() if decoder else part
                yield chunk[skip:]
                skip = max(skip - len(chunk), 0)

    def _unpacked(self, raw: IO[bytes], size: int) -> Iterator[tuple[list[bytes], int, int]]:
        """Stretches of the content, with their bytes unpacked and stored. The last part is empty.

        A stretch that expands too far is held back, so that it is refused before any of it is parsed.
        """
        content, parts, unpacked, start = self.file.unpacked(raw), [], 0, 0
        while True:
            parts.append(part := content.read(size))
            unpacked, stored = unpacked + len(part), raw.tell() - start
            check_expansion(unpacked, stored, self.file, "decompress it first")
            if not (part and expands_too_far(unpacked, stored)):
                yield parts, unpacked, stored
                parts, unpacked, start = [], 0, start + stored
            if not part:
                return

    def _next_line(self, content: IO[bytes], offset: int) -> int:
        """Where the first line that begins at `offset` or later does."""
        if not offset:
            return 0
        content.seek(offset - 1)
        for at in range(
            offset, self.file.size + HEAD_BYTES if self.lenient else offset + MAX_LINE, HEAD_BYTES
        ):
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
        with closing(self.chunks(0, min(BLOCK_BYTES, offset + 4))) as chunks:
            for chunk in chunks:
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
