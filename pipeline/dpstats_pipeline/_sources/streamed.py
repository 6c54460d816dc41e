"""A source that gives its rows once, in an order of its own. Every pass reads a local copy of that stream."""

import copy
import os
import tempfile
import weakref
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Self

import pyarrow as pa

from dpstats.errors import DataError, RunError
from dpstats_pipeline._sources.dates import Dates
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import Batch, Piece, Source, cut_into_batches

_Span = tuple[int, int]  # A length, and an offset in the file.


class _Spool:
    """One file for all of a table's dates. It has no name, so nothing is left however the process ends."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def put(self, cells: pa.Array) -> _Span:
        cells = cells.cast(pa.large_string()) if cells.type == pa.string_view() else cells
        start, batch = self._file.tell(), pa.record_batch([cells], [""])
        try:
            with pa.ipc.new_stream(self._file, batch.schema) as stream:
                stream.write_batch(batch)
            self._file.flush()
        except OSError as error:
            raise RunError(
                f"Cannot keep the rows in {tempfile.gettempdir()}: {error.strerror}. Free some space, or set "
                "TMPDIR."
            ) from None
        return self._file.tell() - start, start

    def get(self, span: _Span) -> pa.Array:
        return pa.ipc.open_stream(os.pread(self._file.fileno(), *span)).read_next_batch().column(0)


class StreamedSource(Source):
    """One query gives all the columns of a date, so no second one must find the same rows in one order."""

    stays_on_driver = True
    version: str | None = None  # A database has no mark of a table's state, so no checkpoint trusts it.

    def __init__(self, location: str, options: ReadOptions) -> None:
        super().__init__(location, options)
        self._spool = _Spool()
        self._range: tuple[int, Dates] | None = None  # The date column, and the dates to ask for.
        self._kept: list[tuple[int, dict[int, _Span]]] | None = None  # Each batch's rows and columns.

    @abstractmethod
    def stream(self, columns: Sequence[int], dates: tuple[int, Dates] | None) -> Iterator[Sequence[pa.Array]]:
        """These columns, some rows at a time. With `dates`, rows of other dates may be left out."""

    def within(self, column: int, dates: Dates) -> Self:
        narrowed = copy.copy(self)
        narrowed._range, narrowed._kept = (column, dates), None
        return narrowed

    def _fetched(self) -> list[tuple[int, dict[int, _Span]]]:
        if self._kept is None:
            columns = [at for at, name in enumerate(self.names) if name not in self.nested]
            self._kept = [
                (len(cells[0]), dict(zip(columns, map(self._spool.put, cells), strict=True)))
                for cells in (self.stream(columns, self._range) if columns else ())
            ]
        return self._kept

    def pieces(self) -> list[Piece]:
        return [Piece(sum(rows for rows, _ in self._fetched()))]

    def head(self, wanted: Sequence[int]) -> Batch | None:
        return None

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        for name in (self.names[at] for at in wanted if self.names[at] in self.nested):
            raise DataError(f"Column {name!r} holds nested values. Flatten it or leave it out.")
        first = 0
        for rows, spans in self._fetched():
            yield from cut_into_batches([self._spool.get(spans[at]) for at in wanted], first)
            first += rows
