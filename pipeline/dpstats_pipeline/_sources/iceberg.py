"""An Iceberg table at one snapshot. `pyiceberg` plans on the driver, and reads each file on a worker."""

import copy
import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, Self

import fsspec
import pyarrow as pa

from dpstats.errors import DataError, RunError
from dpstats.extension import kind_of
from dpstats_pipeline._extras import require
from dpstats_pipeline._sources.addresses import ICEBERG_METADATA, place_of
from dpstats_pipeline._sources.dates import Dates, not_dates
from dpstats_pipeline._sources.files import PathNotFoundError
from dpstats_pipeline._sources.lakes import s3_settings, schema_kinds
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import BATCH_CELLS, Batch, Piece, Source, numbered_from, reading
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


class IcebergSource(Source):
    format = "Iceberg"

    def __init__(self, url: str, options: ReadOptions) -> None:
        require("iceberg", "An Iceberg table", "pyiceberg")
        from pyiceberg.io import load_file_io
        from pyiceberg.serializers import FromInputFile

        fs, path = resolve(url, options.storage_options)
        self._place = place_of(url, None)
        super().__init__(self._place.rpartition("/")[2], options)
        if not ICEBERG_METADATA.search(path):
            path = self._newest_metadata(fs, path.rstrip("/"))
        elif not fs.exists(path):
            raise PathNotFoundError(f"There is no data at {without_secrets(url)}. Check the path.")
        location = path if is_local(fs) else fs.unstrip_protocol(path)
        self._io = load_file_io(s3_settings(options.storage_options, _S3_NAMES), location)
        try:
            self._metadata = metadata = FromInputFile.table_metadata(self._io.new_input(location))
        except OSError:
            raise
        except Exception:  # The parser's message would quote the file.
            raise DataError(
                f"The metadata of the Iceberg table {self} is damaged, or too new for pyiceberg."
            ) from None
        home = (
            metadata.location.removeprefix("file:") if "://" not in metadata.location else metadata.location
        )
        if canonical(home) != self._place:
            raise DataError(
                f"The Iceberg table {self} was copied or moved, and still lists the files in "
                f"{without_secrets(home)}. Name that folder, or rewrite the table's paths."
            )
        self._schema = metadata.schema().as_arrow()
        self.version = f"{metadata.table_uuid} {metadata.current_snapshot_id} {metadata.current_schema_id}"
        self.details["snapshot"] = str(metadata.current_snapshot_id)
        self.name_columns(self._schema.names)
        self.kinds = schema_kinds(self._schema)
        self._range: tuple[str, Any, Any] | None = None

    def _newest_metadata(self, fs: fsspec.AbstractFileSystem, folder: str) -> str:
        """Only a catalog can tell which of two commits won, or which of two tables is the current one."""
        fs.invalidate_cache()
        versions = defaultdict(list)
        for name in fs.ls(f"{folder}/metadata", detail=False):
            if found := ICEBERG_METADATA.search(name):
                versions[int(found[1])].append(name)
        if len(versions[max(versions)]) > 1 or len(versions.get(0, ())) > 1:
            raise DataError(
                f"The Iceberg table {self} has rival metadata files, from a failed commit or an earlier "
                "table. As the path, give the metadata/….metadata.json file that its catalog names."
            )
        return versions[max(versions)][0]

    def identity(self) -> str:
        return self._place

    def within(self, column: int, dates: Dates) -> Self:
        field, narrowed = self._schema.field(column), copy.copy(self)
        if not (self.kinds[column] == "datetime" or field.type in (pa.string(), pa.large_string())):
            raise not_dates(self.options, str(field.type))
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
        return None

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        from pyiceberg.io.pyarrow import ArrowScan
        from pyiceberg.schema import Schema

        for at in wanted:
            kind_of(self._schema.field(at))
        fields = self._metadata.schema().fields
        scan = ArrowScan(self._metadata, self._io, Schema(*(fields[at] for at in wanted)), self._filter())
        first, step = 0, max(BATCH_CELLS // len(wanted), 64)
        try:
            for batch in scan.to_record_batches(self._tasks[piece.start : piece.stop]):
                for cut in (batch.slice(start, step) for start in range(0, len(batch), step)):
                    yield Batch.of_columns(cut.columns, len(cut), numbered_from(first))
                    first += len(cut)
        except FileNotFoundError:
            raise RunError(
                f"A file of the Iceberg table {self} is gone. If its snapshot expired meanwhile, run again."
            ) from None
