"""Parquet files, in pieces of whole row groups."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dpstats.extension import Kind, is_embedding, kind_of, periods_as_dates
from dpstats_pipeline._sources.files import File
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.parquet_sizes import check_groups, leaves_of, plan_group
from dpstats_pipeline._sources.source import BATCH_CELLS, Batch, FileSource, Piece, numbered_from

_HEAD_ROWS = 64


def _is_unreadable(field: pa.Field) -> bool:
    return pa.types.is_nested(getattr(field.type, "storage_type", field.type)) and not is_embedding(
        field.type
    )


def _kind(field: pa.Field) -> Kind | None:
    if pa.types.is_null(field.type) or _is_unreadable(field):
        return None  # A nested column is an error only if it is read.
    return kind_of(field)


class Parquet(FileSource):
    format = "Parquet"

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        with file.open() as content:
            reader = pq.ParquetFile(content)
            metadata, schema = reader.metadata, reader.schema_arrow
        all_named = len(options.names or ()) == len(schema)
        self._fields = [field for field in schema if all_named or not options.leaves_out(field.name)]
        self._leaves = leaves_of(schema)
        if len(self._fields) < len(schema):
            self.details["left_out"] = "the unnamed index, as row labels"
        self._groups = [metadata.row_group(index).num_rows for index in range(metadata.num_row_groups)]
        self.name_columns([field.name for field in self._fields])
        self.kinds = [_kind(field) for field in self._fields]
        self.has_embeddings = any(is_embedding(field.type) for field in self._fields)
        self.nested = [
            name for name, field in zip(self.names, self._fields, strict=True) if _is_unreadable(field)
        ]

    def pieces(self) -> list[Piece]:
        pieces, start, rows = [], 0, 0
        for stop, count in enumerate(self._groups, 1):
            rows += count
            if rows * len(self.names) >= 8 * BATCH_CELLS or stop == len(self._groups):
                pieces.append(Piece(rows, start, stop))
                start, rows = stop, 0
        return pieces or [Piece(0, 0, 0)]

    def head(self, wanted: Sequence[int]) -> Batch | None:
        """Only the embeddings, since the schema says all about the other columns."""
        lists = np.flatnonzero([is_embedding(self._fields[index].type) for index in wanted])
        if not len(lists):
            return None
        batch = next(self._batches(self.pieces()[0], [wanted[at] for at in lists.tolist()], _HEAD_ROWS), None)
        return batch and replace(batch, blocks=[(lists[at], cells) for at, cells in batch.blocks])

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        return self._batches(piece, wanted, max(BATCH_CELLS // max(len(wanted), 1), 64))

    def _batches(self, piece: Piece, wanted: Sequence[int], most: int) -> Iterator[Batch]:
        fields = [self._fields[index] for index in wanted]
        for field in fields:
            kind_of(field)
        leaves, first = {f.name: self._leaves[f.name] for f in fields}, sum(self._groups[: piece.start])
        if not piece.rows:
            return
        with self.file.open() as content:
            footer, size = pq.read_metadata(content), self.file.size
            groups = [at for at in range(piece.start, piece.stop or 0) if self._groups[at]]
            check_groups(footer, list(leaves.values()), size, self.file)
            plans = [plan_group(content, footer, group, leaves, size, self.file) for group in groups]
            for dictionaries, alike in itertools.groupby(
                zip(groups, plans, strict=True), lambda pair: pair[1].dictionaries
            ):
                run, own = zip(*alike, strict=True)
                reader = pq.ParquetFile(
                    content,
                    metadata=footer,
                    read_dictionary=dictionaries,
                    buffer_size=2**16,  # So that a large row group is not held whole.
                    pre_buffer=False,
                    coerce_int96_timestamp_unit="us",  # Nanoseconds would wrap around after 2262.
                )
                step = min(most, *(plan.rows for plan in own))
                for batch in reader.iter_batches(step, run, list(leaves), use_threads=False):
                    stored = dict(zip(batch.schema.names, batch.columns, strict=True))
                    if batch.num_rows:
                        columns = [periods_as_dates(field, stored[field.name]) for field in fields]
                        yield Batch.of_columns(columns, len(batch), numbered_from(first))
                    first += batch.num_rows
