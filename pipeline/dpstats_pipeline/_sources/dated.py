"""The rows of a source that belong to some dates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dpstats_pipeline._sources.dates import Dates, day_numbers
from dpstats_pipeline._sources.source import Batch, Piece, Source


def column_of(batch: Batch, position: int) -> pa.Array:
    positions, cells = next(block for block in batch.blocks if position in block[0])
    return cells.slice(positions.tolist().index(position) * batch.count, batch.count)


class DatedSource(Source):
    """`counts` has the pieces of `source` that hold rows of the dates, with the number of those rows."""

    def __init__(self, source: Source, column: int, dates: Dates, counts: dict[Piece, int]) -> None:
        super().__init__(f"{source} of {dates}", source.options)
        self.format, self.names, self.kinds = source.format, source.names, source.kinds
        self.version, self.partition, self.aliases = source.version, source.partition, source.aliases
        self.details, self.cautions = source.details, source.cautions
        self.names_are_data, self.stays_on_driver = source.names_are_data, source.stays_on_driver
        self.has_embeddings, self.nested = source.has_embeddings, source.nested
        self._source, self._column, self._dates, self._counts = source, column, dates, counts

    def identity(self) -> str:
        return self._source.identity()

    def close(self) -> None:
        self._source.close()

    def pieces(self) -> list[Piece]:
        return [Piece(rows, at) for at, rows in enumerate(self._counts.values())]

    def head(self, wanted: Sequence[int]) -> Batch | None:
        """Only where the source offers one, and never the rows of another date."""
        return self._source.head(wanted) and super().head(wanted)

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        read = list(wanted) if self._column in wanted else [*wanted, self._column]
        for batch in self._source.batches(list(self._counts)[piece.start], read):
            kept = self._dates.hold(day_numbers(column_of(batch, read.index(self._column)), self.options))
            if kept.any():
                yield _cut(batch, kept, len(wanted))


def _cut(batch: Batch, kept: np.ndarray, width: int) -> Batch:
    """The rows that are kept, of the first `width` columns."""
    blocks, rows = [], np.flatnonzero(kept)
    for positions, cells in batch.blocks:
        if (wanted := positions < width).any():
            mask = np.outer(wanted, kept).ravel()
            blocks.append((positions[wanted], cells if mask.all() else cells.filter(mask)))
    return replace(batch, count=len(rows), blocks=blocks, place=lambda row: batch.place(int(rows[row])))
