"""Parquet files, in pieces of whole row groups."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from dpstats.extension import Kind, is_row_label, kind_of
from dpstats_pipeline._sources.files import File
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import BATCH_CELLS, Batch, FileSource, Piece, numbered_from


def _kind(field: pa.Field) -> Kind | None:
    if pa.types.is_null(field.type) or pa.types.is_nested(field.type):
        return None  # A nested column is an error only if it is read.
    return kind_of(field)


class Parquet(FileSource):
    format = "Parquet"

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        with file.open() as content:
            reader = pq.ParquetFile(content)
            metadata, schema = reader.metadata, reader.schema_arrow
        self._fields = [field for field in schema if not is_row_label(field.name)]
        if len(self._fields) < len(schema):
            self.details["left_out"] = "the unnamed index, as row labels"
        self._groups = [metadata.row_group(index).num_rows for index in range(metadata.num_row_groups)]
        self.name_columns([field.name for field in self._fields])
        self.kinds = [_kind(field) for field in self._fields]

    def pieces(self) -> list[Piece]:
        pieces, start, rows = [], 0, 0
        for stop, count in enumerate(self._groups, 1):
            rows += count
            if rows * len(self.names) >= 8 * BATCH_CELLS or stop == len(self._groups):
                pieces.append(Piece(rows, start, stop))
                start, rows = stop, 0
        return pieces or [Piece(0, 0, 0)]

    def head(self, wanted: Sequence[int]) -> Batch | None:
        return None

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        fields = [self._fields[index] for index in wanted]
        for field in fields:
            kind_of(field)
        names, first = [field.name for field in fields], sum(self._groups[: piece.start])
        if not piece.rows:
            return
        with self.file.open() as content:
            # Buffered, so that a large row group is not held whole.
            reader = pq.ParquetFile(content, buffer_size=2**16, pre_buffer=False)
            groups = range(piece.start, piece.stop or 0)
            step = max(BATCH_CELLS // max(len(names), 1), 64)
            for batch in reader.iter_batches(step, groups, names, use_threads=False):
                columns = dict(zip(batch.schema.names, batch.columns, strict=True))
                if batch.num_rows:
                    yield Batch.of_columns(
                        [columns[name] for name in names], len(batch), numbered_from(first)
                    )
                first += batch.num_rows
