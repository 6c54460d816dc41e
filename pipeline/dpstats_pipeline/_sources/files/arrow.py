"""Arrow IPC files, which Feather files are too."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from dpstats._data.cells.coding import kind_of
from dpstats._data.cells.periods import periods_as_dates
from dpstats_pipeline._sources.files.schemas import take_schema
from dpstats_pipeline._sources.listing import File
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import Batch, FileSource, Piece, cut_into_batches


class ArrowFile(FileSource):
    format = "Arrow IPC"

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        with file.open() as content:
            reader = pa.ipc.open_file(content)
            rows = reader.num_record_batches and reader.num_record_batches * len(reader.get_batch(0))
        self._fields = [
            (at, field) for at, field in enumerate(reader.schema) if not options.leaves_out(field.name)
        ]
        self._piece = Piece(rows, exact=False)
        take_schema(self, [field for _, field in self._fields])

    def pieces(self) -> list[Piece]:
        return [self._piece]

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        fields, first = [self._fields[at] for at in wanted], 0
        for _, field in fields:
            kind_of(field)  # It refuses a nested column.
        with self.file.open() as content:
            reader = pa.ipc.open_file(content)
            for batch in filter(len, map(reader.get_batch, range(reader.num_record_batches))):
                yield from cut_into_batches(
                    [periods_as_dates(field, batch.column(at)) for at, field in fields], first
                )
                first += len(batch)
