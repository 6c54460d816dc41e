"""A Delta table at one version. The driver reads its log with `deltalake`, and the workers plain files."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Self
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from dpstats._data.cells.coding import kind_of
from dpstats.errors import RunError
from dpstats_pipeline._extras import require
from dpstats_pipeline._sources.dates import Dates
from dpstats_pipeline._sources.files.parquet import groups_within
from dpstats_pipeline._sources.files.parquet_sizes import bounded_batches, leaves_of
from dpstats_pipeline._sources.files.schemas import head_of_open_columns, take_schema
from dpstats_pipeline._sources.lakes.delta_scan import DeltaScan, blaming_delta
from dpstats_pipeline._sources.lakes.folders import s3_settings
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import BATCH_CELLS, Batch, Piece, Source, numbered_from
from dpstats_pipeline._storage import is_local, resolve

# Those that change nothing in how a file is read, and two that do only once they are in use.
_READER_FEATURES = {
    "timestampNtz",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
    "variantType-preview",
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


def open_delta(url: str, options: ReadOptions) -> Source:
    require("delta", "A Delta table", "deltalake")
    from deltalake import DeltaTable

    fs, folder = resolve(url, options.storage_options)
    folder, name = folder.rstrip("/"), folder.rstrip("/").rpartition("/")[2]
    settings = s3_settings(options.storage_options, _S3_NAMES if "s3" in fs.protocol else {})
    if settings.get("aws_endpoint_url", "").startswith("http://"):
        settings["aws_allow_http"] = "true"
    with blaming_delta(name, is_local(fs)):
        table = DeltaTable(folder) if is_local(fs) else DeltaTable(url, storage_options=settings)
        actions = pa.table(table.get_add_actions(flatten=True))
        source: Source = (
            DeltaFiles(name, options, table, actions, fs, folder)
            if _is_plain(table, actions)
            else DeltaScan(name, options, table, is_local(fs))
        )
    source.version = f"{table.metadata().id} {table.version()}"
    source.details["version"] = str(table.version())
    return source


def _is_plain(table: Any, actions: pa.Table) -> bool:
    """Whether its files hold just its rows, under their names, in its own folder."""
    features = set(table.protocol().reader_features or ())
    return (
        features <= _READER_FEATURES
        and table.metadata().configuration.get("delta.columnMapping.mode", "none") == "none"
        and not any(path.startswith("/") or ":/" in path for path in actions["path"].to_pylist())
        and not ("deletionVectors" in features and any(batch.num_rows for batch in table.deletion_vectors()))
    )


class DeltaFiles(Source):
    format = "Delta"

    def __init__(
        self, name: str, options: ReadOptions, table: Any, actions: pa.Table, fs: Any, folder: str
    ) -> None:
        super().__init__(name, options)
        self._fs, self._folder = fs, folder
        self._schema, self._files = pa.schema(table.schema().to_arrow()), self._listing(actions)
        take_schema(self, self._schema)
        self._range: tuple[str, Dates] | None = None

    def _listing(self, actions: pa.Table) -> pa.Table:
        """A row for each file, without the statistics of any column but the dates': they are cells."""
        kept = [name for name in actions.column_names if name.startswith("partition.")]
        column = (self.options.date_column or "").strip().lower()
        kept += [name for name in actions.column_names if name.lower() in (f"min.{column}", f"max.{column}")]
        return actions.select(["path", "size_bytes", "num_records", *kept]).sort_by("path")

    def within(self, column: int, dates: Dates) -> Self:
        name, narrowed = self._schema.names[column], copy.copy(self)
        narrowed._range = name, dates
        for ends in ([f"partition.{name}"] * 2, [f"min.{name}", f"max.{name}"]):
            if set(ends) <= set(self._files.column_names):
                kept = map(dates.may_lie_between, *(map(_extreme, self._files[end]) for end in ends))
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
        files = self._files[piece.start : piece.stop]
        for at in range(len(files)):
            file = {name: files[name][at] for name in files.column_names}
            try:
                with self._fs.open(f"{self._folder}/{unquote(file['path'].as_py())}", "rb") as content:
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
            content, reader.metadata, groups, leaves, most, file["size_bytes"].as_py(), self
        ):
            columns = [
                _as_declared(batch[stored[field.name.lower()]], field.type)
                if field.name.lower() in stored
                else pa.repeat(file.get(f"partition.{field.name}", pa.NA).cast(field.type), len(batch))
                for field in fields
            ]
            yield Batch.of_columns(columns, len(batch), numbered_from(first))
            first += len(batch)


def _extreme(cell: pa.Scalar) -> Any:
    with suppress(OverflowError, ValueError):  # Python's dates end with 9999.
        return cell.as_py()
    return None


def _as_declared(cells: pa.Array, declared: pa.DataType) -> pa.Array:
    """A dictionary stays one, since a repeated text would take its room in each row."""
    if pa.types.is_dictionary(cells.type):
        declared = pa.dictionary(cells.type.index_type, declared)
    return cells.cast(declared, safe=False)
