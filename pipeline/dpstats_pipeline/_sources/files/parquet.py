"""Parquet files, in pieces of whole row groups."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from dpstats._data.cells.coding import kind_of
from dpstats._data.cells.periods import periods_as_dates
from dpstats.errors import DataError
from dpstats_pipeline._sources.dates import Dates
from dpstats_pipeline._sources.files.parquet_sizes import bounded_batches, leaves_of
from dpstats_pipeline._sources.files.schemas import head_of_open_columns, take_schema
from dpstats_pipeline._sources.listing import File
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import BATCH_CELLS, Batch, FileSource, Piece, numbered_from

_HEAD_ROWS = 64
_SIGNATURE_BYTES = 28
_WHOLE_BYTES = 2**16  # Arrow reads so much in search of the footer anyway.


@contextmanager
def _opened(file: File) -> Iterator[IO[bytes]]:
    """Arrow needs the GIL for each read from a Python file, but not for one from a buffer."""
    with file.open() as content:
        is_small = file.size <= _WHOLE_BYTES and not file.compression
        yield pa.BufferReader(content.read(file.size)) if is_small else content


class Parquet(FileSource):
    format = "Parquet"

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        with _opened(file) as content:
            content.seek(-min(file.size, 8), os.SEEK_END)
            length, mark = int.from_bytes(content.read(4), "little"), content.read(4)
            # Arrow aborts the process at an encrypted column. A plain footer of such a file has a signature.
            if (
                mark == b"PARE"
                or length - (reader := pq.ParquetFile(content)).metadata.serialized_size == _SIGNATURE_BYTES
            ):
                raise DataError(f"{file} is encrypted. Decrypt it with its keys, and test that copy.")
            metadata, schema = reader.metadata, reader.schema_arrow
        all_named = len(options.names or ()) == len(schema)
        self._fields = [field for field in schema if all_named or not options.leaves_out(field.name)]
        self._leaves = leaves_of(schema)
        if len(self._fields) < len(schema):
            self.details["left_out"] = "the unnamed index, as row labels"
        self._groups = [metadata.row_group(index).num_rows for index in range(metadata.num_row_groups)]
        take_schema(self, self._fields)

    def pieces(self) -> list[Piece]:
        pieces, start, rows = [], 0, 0
        for stop, count in enumerate(self._groups, 1):
            rows += count
            if rows * len(self.names) >= 8 * BATCH_CELLS or stop == len(self._groups):
                pieces.append(Piece(rows, start, stop))
                start, rows = stop, 0
        return pieces or [Piece(0, 0, 0)]

    def head(self, wanted: Sequence[int]) -> Batch | None:
        return head_of_open_columns(
            self._fields, wanted, lambda lists: self._batches(self.pieces()[0], lists, _HEAD_ROWS)
        )

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        return self._batches(piece, wanted, max(BATCH_CELLS // max(len(wanted), 1), 64))

    def _batches(self, piece: Piece, wanted: Sequence[int], most: int) -> Iterator[Batch]:
        fields = [self._fields[index] for index in wanted]
        for index in wanted:
            if self.kinds[index] is None:
                kind_of(self._fields[index])
        names = [field.name for field in fields]
        dates = [at for at, index in enumerate(wanted) if self.kinds[index] == "datetime"]
        leaves, first = {name: self._leaves[name] for name in names}, sum(self._groups[: piece.start])
        if not piece.rows:
            return
        with _opened(self.file) as content:
            footer, groups = pq.read_metadata(content), range(piece.start, piece.stop or 0)
            for batch in bounded_batches(content, footer, groups, leaves, most, self.file.size, self.file):
                stored = dict(zip(batch.schema.names, batch.columns, strict=True))
                columns = [stored[name] for name in names]
                for at in dates:
                    columns[at] = periods_as_dates(fields[at], columns[at])
                yield Batch.of_columns(columns, len(batch), numbered_from(first))
                first += len(batch)


def groups_within(footer: pq.FileMetaData, column: str, dates: Dates) -> list[int]:
    leaves = [footer.schema.column(at).path for at in range(footer.num_columns)]
    groups = range(footer.num_row_groups)
    if leaves.count(column) != 1:
        return list(groups)
    at = leaves.index(column)
    return [group for group in groups if _may_hold(footer.row_group(group).column(at).statistics, dates)]


def _may_hold(statistics: pq.Statistics | None, dates: Dates) -> bool:
    if statistics is not None and statistics.has_min_max:
        with suppress(OverflowError, ValueError):  # An extreme that Python's dates cannot hold.
            return dates.may_lie_between(statistics.min, statistics.max)
    return True
