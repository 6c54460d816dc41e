"""An Iceberg table at one snapshot. `pyiceberg` plans on the driver, and reads each file on a worker."""

import copy
import functools
import gzip
import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq

from dpstats._data.cells.coding import kind_of
from dpstats.errors import DataError, RunError
from dpstats_pipeline._extras import require
from dpstats_pipeline._sources.addresses import ICEBERG_METADATA
from dpstats_pipeline._sources.dates import Dates, not_dates
from dpstats_pipeline._sources.files.parquet_sizes import check_groups, leaves_of, plan_group
from dpstats_pipeline._sources.files.schemas import head_of_open_columns, take_schema
from dpstats_pipeline._sources.lakes.folders import s3_settings
from dpstats_pipeline._sources.listing import PathNotFoundError
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.registry import address_of
from dpstats_pipeline._sources.source import Batch, Piece, Source, cut_into_batches, reading
from dpstats_pipeline._storage import is_local, resolve
from dpstats_pipeline._urls import canonical, without_secrets

_S3_NAMES = {
    "key": "s3.access-key-id",
    "secret": "s3.secret-access-key",
    "token": "s3.session-token",
    "endpoint_url": "s3.endpoint",
    "region_name": "s3.region",
    "anon": "s3.anonymous",
}

# pyiceberg would log this for each column of each file that it is asked to leave encoded.
logging.getLogger("pyiceberg.io.pyarrow").addFilter(
    lambda record: not str(record.msg).startswith("Iceberg does not have a dictionary type")
)


def io_settings(storage_options: Mapping[str, Any] | None) -> dict[str, str]:
    return with_region(s3_settings(storage_options, _S3_NAMES))


def with_region(settings: dict[str, str]) -> dict[str, str]:
    """Without a region, pyiceberg would ask AWS for that of a bucket at another endpoint."""
    if "s3.endpoint" not in settings or "client.region" in settings:
        return settings
    return {"s3.region": os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION") or "us-east-1"} | settings


def folder_of(metadata: Any) -> str:
    return canonical(
        metadata.location if "://" in metadata.location else metadata.location.removeprefix("file:")
    )


class IcebergSource(Source):
    format = "Iceberg"

    def __init__(self, url: str, options: ReadOptions) -> None:
        require("iceberg", "An Iceberg table", "pyiceberg")
        from pyiceberg.io import load_file_io

        fs, path = resolve(url, options.storage_options)
        folder = address_of(url)
        super().__init__(folder.rpartition("/")[2], options)
        self._io = load_file_io(io_settings(options.storage_options), path if is_local(fs) else url)
        if not ICEBERG_METADATA.search(path):
            metadata = self._newest_metadata(fs, path.rstrip("/"))
        elif fs.exists(path):
            metadata = self._read_metadata(fs, path)
        else:
            raise PathNotFoundError(f"There is no data at {without_secrets(url)}. Check the path.")
        if folder_of(metadata) != folder:
            raise DataError(
                f"The Iceberg table {self} was copied or moved, and still lists the files in "
                f"{folder_of(metadata)}. Name that folder, or rewrite the table's paths."
            )
        self._take(metadata)

    def _take(self, metadata: Any) -> None:
        self._io.properties = with_region(self._io.properties)  # A catalog may give the endpoint.
        self._metadata, self._schema = metadata, metadata.schema().as_arrow()
        self.version = f"{metadata.table_uuid} {metadata.current_snapshot_id} {metadata.current_schema_id}"
        self.details["snapshot"] = str(metadata.current_snapshot_id)
        take_schema(self, self._schema)
        self._range: tuple[str, Any, Any] | None = None

    def _read_metadata(self, fs: fsspec.AbstractFileSystem, path: str) -> Any:
        from pyiceberg.table.metadata import TableMetadataUtil

        content = fs.cat_file(path)
        try:
            return TableMetadataUtil.parse_raw(
                (gzip.decompress(content) if ".gz" in path[-17:] else content).decode()
            )
        except Exception:  # The parser's message would quote the file.
            raise DataError(
                f"The metadata of the Iceberg table {self} is damaged, or too new for pyiceberg. Restore it, "
                "or run: pip install --upgrade pyiceberg"
            ) from None

    def _newest_metadata(self, fs: fsspec.AbstractFileSystem, folder: str) -> Any:
        """Only a catalog can tell which of two commits won, or which of two tables is the current one."""
        fs.invalidate_cache()
        versions = defaultdict(list)
        for name in fs.ls(f"{folder}/metadata", detail=False):
            if found := ICEBERG_METADATA.search(name):
                versions[int(found[1])].append(name)
        newest, *rivals = versions[max(versions)]
        metadata = self._read_metadata(fs, newest)
        # A table that was dropped and made again counts from 0, so the files of the two meet or begin there.
        doubtful = {*versions[min(versions)], *(one for own in versions.values() if own[1:] for one in own)}
        if rivals or any(
            self._read_metadata(fs, one).table_uuid != metadata.table_uuid for one in doubtful - {newest}
        ):
            raise DataError(
                f"The Iceberg table {self} has rival metadata files, from a failed commit or an earlier "
                "table. Read it through its catalog, or give the metadata/….metadata.json file that it names."
            )
        return metadata

    def within(self, column: int, dates: Dates) -> Self:
        field, narrowed = self._schema.field(column), copy.copy(self)
        if not (self.kinds[column] == "datetime" or field.type in (pa.string(), pa.large_string())):
            raise not_dates(self.options, str(field.type))
        if getattr(field.type, "unit", "") == "ns":  # pyiceberg has no literal of that type.
            return self
        start, stop = (end if isinstance(end, str) else end.isoformat() for end in dates.limits(field.type))
        narrowed._range = field.name, start, stop
        vars(narrowed).pop("_tasks", None)
        return narrowed

    def _filter(self) -> Any:
        from pyiceberg.expressions import AlwaysTrue, And, GreaterThanOrEqual, LessThan

        if self._range is None:
            return AlwaysTrue()
        name, start, stop = self._range
        return And(GreaterThanOrEqual(name, start), LessThan(name, stop))  # type: ignore[arg-type, call-arg]

    @functools.cached_property
    def _tasks(self) -> list[Any]:
        """A data file each, with the files that delete rows from it."""
        from pyiceberg.table import DataScan

        try:
            with reading(self):
                tasks = DataScan(self._metadata, self._io, self._filter()).plan_files()
        except (ValueError, NotImplementedError) as error:
            if "equality deletes" not in str(error):
                raise
            raise self._refusal("equality deletes") from None
        if other := {task.file.file_format.name for task in tasks} - {"PARQUET", "ORC"}:
            raise self._refusal(f"{other.pop()} data files")
        return sorted(tasks, key=lambda task: task.file.file_path)

    def _refusal(self, feature: str) -> DataError:
        return DataError(
            f"The Iceberg table {self} has {feature}, which dpstats does not read. Compact it into Parquet, "
            "as Spark's rewrite_data_files does."
        )

    def pieces(self) -> list[Piece]:
        pieces = [Piece(task.file.record_count, at, at + 1) for at, task in enumerate(self._tasks)]
        return pieces or [Piece(0, 0, 0)]

    def head(self, wanted: Sequence[int]) -> Batch | None:
        return head_of_open_columns(self._schema, wanted, lambda lists: self.batches(self.pieces()[0], lists))

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        from pyiceberg.io.pyarrow import ArrowScan
        from pyiceberg.schema import Schema

        for at in wanted:
            kind_of(self._schema.field(at))
        fields = self._metadata.schema().fields
        schema, first = Schema(*(fields[at] for at in wanted)), 0
        try:
            for task in self._tasks[piece.start : piece.stop]:
                encoded = self._dictionaries(task.file, schema.fields)
                scan = ArrowScan(self._metadata, self._io, schema, self._filter(), dictionary_columns=encoded)
                for batch in scan.to_record_batches([task]):
                    yield from cut_into_batches(batch.columns, first)
                    first += len(batch)
        except FileNotFoundError:
            raise RunError(
                f"A file of the Iceberg table {self} is gone. If its snapshot expired meanwhile, run again."
            ) from None

    def _dictionaries(self, file: Any, fields: Sequence[Any]) -> tuple[str, ...]:
        """A file's own names for the columns to leave encoded. One that expands too far is refused."""
        if file.file_format.name != "PARQUET":
            return ()
        numbers, names = {field.field_id for field in fields}, {field.name for field in fields}

        def is_wanted(stored: pa.Field) -> bool:
            number = (stored.metadata or {}).get(b"PARQUET:field_id")
            return stored.name in names if number is None else int(number) in numbers

        content: Any  # pyiceberg declares less of a file than its streams offer.
        with self._io.new_input(file.file_path).open() as content:
            reader, size = pq.ParquetFile(content), file.file_size_in_bytes
            footer, every = reader.metadata, leaves_of(reader.schema_arrow)
            leaves = {stored.name: every[stored.name] for stored in filter(is_wanted, reader.schema_arrow)}
            check_groups(footer, list(leaves.values()), size, self)
            groups = [at for at in range(footer.num_row_groups) if footer.row_group(at).num_rows]
            plans = [plan_group(content, footer, group, leaves, size, self) for group in groups]
        return tuple(name for name in leaves if all(name in plan.dictionaries for plan in plans))
