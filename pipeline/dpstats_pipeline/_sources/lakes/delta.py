"""A Delta table at one version. The driver reads its log with `deltalake`, and the workers its files."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, Self
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from dpstats._data.cells.coding import kind_of
from dpstats.errors import DataError, RunError
from dpstats_pipeline._extras import require
from dpstats_pipeline._sources.dates import Dates
from dpstats_pipeline._sources.files.parquet import groups_within
from dpstats_pipeline._sources.files.parquet_sizes import bounded_batches, leaves_of
from dpstats_pipeline._sources.files.schemas import head_of_open_columns, take_schema
from dpstats_pipeline._sources.lakes.folders import s3_settings
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import BATCH_CELLS, Batch, Piece, Source, numbered_from
from dpstats_pipeline._storage import is_local, resolve

# Those that change nothing in how a file is read, and two that are refused only once they are in use.
_READER_FEATURES = {
    "timestampNtz",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
    "columnMapping",
    "deletionVectors",
}
_S3_NAMES = {
    "key": "aws_access_key_id",
    "secret": "aws_secret_access_key",
    "token": "aws_session_token",
    "endpoint_url": "aws_endpoint_url",
    "region_name": "aws_region",
    "anon": "aws_skip_signature",
}


class DeltaSource(Source):
    format = "Delta"

    def __init__(self, url: str, options: ReadOptions) -> None:
        require("delta", "A Delta table", "deltalake")
        from deltalake import DeltaTable
        from deltalake.exceptions import DeltaError

        self._fs, folder = resolve(url, options.storage_options)
        self._folder = folder.rstrip("/")
        super().__init__(self._folder.rpartition("/")[2], options)
        settings = s3_settings(options.storage_options, _S3_NAMES if "s3" in self._fs.protocol else {})
        if settings.get("aws_endpoint_url", "").startswith("http://"):
            settings["aws_allow_http"] = "true"
        try:
            table = (
                DeltaTable(self._folder) if is_local(self._fs) else DeltaTable(url, storage_options=settings)
            )
            self._refuse_features(table)
            self._schema = pa.schema(table.schema().to_arrow())
            self._files = self._listing(pa.table(table.get_add_actions(flatten=True)))
        except DeltaError as error:
            raise DataError(
                f"The log of the Delta table {self} cannot be read: {str(error).splitlines()[0]}"
            ) from None
        self.version = f"{table.metadata().id} {table.version()}"
        self.details["version"] = str(table.version())
        take_schema(self, self._schema)
        self._range: tuple[str, Dates] | None = None

    def _refuse_features(self, table: Any) -> None:
        features = set(table.protocol().reader_features or ())
        if unknown := sorted(features - _READER_FEATURES):
            raise self._refusal(f"the reader feature {unknown[0]}")
        if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
            raise self._refusal("column mapping (columnMapping), by which columns are renamed and dropped")
        if "deletionVectors" in features and any(batch.num_rows for batch in table.deletion_vectors()):
            remedy = "Apply them to the files with REORG TABLE … APPLY (PURGE)"
            raise self._refusal("deletion vectors (deletionVectors)", remedy)

    def _refusal(self, feature: str, remedy: str = "Copy its rows to a table without that") -> DataError:
        return DataError(f"The Delta table {self} uses {feature}, which dpstats does not read. {remedy}.")

    def _listing(self, actions: pa.Table) -> pa.Table:
        """A row for each file, without the statistics of any column but the dates': they are cells."""
        if any(path.startswith("/") or ":/" in path for path in actions["path"].to_pylist()):
            raise self._refusal("files outside its folder, as a shallow clone does")
        kept = [name for name in actions.column_names if name.startswith("partition.")]
        column = (self.options.date_column or "").strip().lower()
        kept += [name for name in actions.column_names if name.lower() in (f"min.{column}", f"max.{column}")]
        return actions.select(["path", "size_bytes", "num_records", *kept]).sort_by("path")

    def within(self, column: int, dates: Dates) -> Self:
        name, narrowed = self._schema.names[column], copy.copy(self)
        narrowed._range = name, dates
        for ends in ([f"partition.{name}"] * 2, [f"min.{name}", f"max.{name}"]):
            if set(ends) <= set(self._files.column_names):
                kept = map(dates.may_lie_between, *(self._files[end].to_pylist() for end in ends))
                narrowed._files = self._files.filter(pa.array(kept, pa.bool_()))
                break
        return narrowed

    def pieces(self) -> list[Piece]:
        counts, sizes = (self._files[name].to_pylist() for name in ("num_records", "size_bytes"))
        pieces = [
            Piece(size // len(self.names) if rows is None else rows, at, at + 1, exact=rows is not None)
            for at, (rows, size) in enumerate(zip(counts, sizes, strict=True))
        ]
        return pieces or [Piece(0, 0, 0)]

    def head(self, wanted: Sequence[int]) -> Batch | None:
        return head_of_open_columns(self._schema, wanted, lambda lists: self.batches(self.pieces()[0], lists))

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        fields = [self._schema.field(at) for at in wanted]
        for field in fields:
            kind_of(field)
        for file in self._files[piece.start : piece.stop].to_pylist():
            try:
                with self._fs.open(f"{self._folder}/{unquote(file['path'])}", "rb") as content:
                    yield from self._batches_of(content, file, fields)
            except FileNotFoundError:
                raise RunError(
                    f"A file of the Delta table {self} is gone. If a VACUUM removed it meanwhile, run again."
                ) from None

    def _batches_of(self, content: Any, file: dict[str, Any], fields: list[pa.Field]) -> Iterator[Batch]:
        """A partition's value comes from the log. A column that is newer than the file is missing in it."""
        reader = pq.ParquetFile(content, coerce_int96_timestamp_unit="us")
        stored = {name.lower(): name for name in reader.schema_arrow.names if f"partition.{name}" not in file}
        names = [stored[field.name.lower()] for field in fields if field.name.lower() in stored]
        groups = list(range(reader.num_row_groups))
        if self._range is not None and self._range[0] in stored.values():
            own, declared = (schema.field(self._range[0]) for schema in (reader.schema_arrow, self._schema))
            if own.type == declared.type:  # Otherwise a file may store instants without their zone.
                groups = groups_within(reader.metadata, *self._range)
        first, most, every = 0, max(BATCH_CELLS // len(fields), 64), leaves_of(reader.schema_arrow)
        leaves = {name: every[name] for name in names}
        for batch in bounded_batches(
            content, reader.metadata, groups, leaves, most, file["size_bytes"], self
        ):
            columns = [
                _as_declared(batch[stored[field.name.lower()]], field.type)
                if field.name.lower() in stored
                else pa.repeat(pa.scalar(file.get(f"partition.{field.name}"), field.type), len(batch))
                for field in fields
            ]
            yield Batch.of_columns(columns, len(batch), numbered_from(first))
            first += len(batch)


def _as_declared(cells: pa.Array, declared: pa.DataType) -> pa.Array:
    """A dictionary stays one, since a repeated text would take its room in each row."""
    if pa.types.is_dictionary(cells.type):
        declared = pa.dictionary(cells.type.index_type, declared)
    return cells.cast(declared, safe=False)
