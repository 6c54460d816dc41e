"""A Delta table with deletion vectors, column mapping or the like, which `deltalake` itself reads."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from dpstats._data.arrays.versions import storage_failure
from dpstats.errors import DataError, DPStatsError, RunError
from dpstats_pipeline._sources.dates import Dates, not_dates
from dpstats_pipeline._sources.files.schemas import take_schema
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.sql.transaction import identifier
from dpstats_pipeline._sources.streamed import StreamedSource
from dpstats_pipeline._urls import without_secrets


@contextmanager
def blaming_delta(name: str, is_local: bool) -> Iterator[None]:
    from deltalake.exceptions import DeltaError

    try:
        yield
    except DeltaError as error:
        if not is_local and re.search(r"(?i)object.?store|error performing|request", str(error)):
            raise storage_failure(f"the Delta table {name}", error) from None
        cause = without_secrets(str(error).splitlines()[0])
        raise DataError(f"The log of the Delta table {name} cannot be read: {cause}") from None


class DeltaScan(StreamedSource):
    format = "Delta"

    def __init__(self, name: str, options: ReadOptions, table: Any, is_local: bool) -> None:
        super().__init__(name, options)
        self._table, self._schema, self._is_local = table, pa.schema(table.schema().to_arrow()), is_local
        take_schema(self, self._schema)

    def stream(self, columns: Sequence[int], dates: tuple[int, Dates] | None) -> Iterator[Sequence[pa.Array]]:
        predicate = None
        if dates is not None:
            field = self._schema.field(dates[0])
            if self.kinds[dates[0]] != "datetime" and self.storage[self.names[dates[0]]] != "text":
                raise not_dates(self.options, str(field.type))
            name, (start, stop) = identifier(field.name), dates[1].limits(field.type)
            predicate = f"{name} >= '{start}' AND {name} < '{stop}'"
        try:
            with blaming_delta(str(self), self._is_local):
                reader = self._table.scan([self._schema.names[at] for at in columns], predicate)
            yield from (batch.columns for batch in pa.RecordBatchReader.from_stream(reader))
        except (DPStatsError, MemoryError):
            raise
        except Exception as error:  # Its words may quote a cell.
            raise RunError(
                f"Reading the Delta table {self} failed ({type(error).__name__}). Its storage failed, or a "
                "file is gone or damaged. Nothing was released; run again."
            ) from None
