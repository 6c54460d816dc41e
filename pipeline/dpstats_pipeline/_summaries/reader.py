"""A table's batches as the rows of a summary. Nothing is staged, and only the chosen rows are coded."""

import datetime
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dpstats._data.cells.coding import Rule
from dpstats._data.filters.conditions import TRUE, Filter
from dpstats._data.filters.derived import deriving
from dpstats._data.sample import day_number
from dpstats._execution.rows import Shape
from dpstats._summaries.reader import Choose, CodedRows, RowReader
from dpstats.errors import DataError
from dpstats.extension import Column, Sample
from dpstats_pipeline._sources.dates import day_numbers
from dpstats_pipeline._sources.source import BATCH_CELLS, Batch, Piece, Source, UnsafeCutError, reading
from dpstats_pipeline._sources.table import Part, Table
from dpstats_pipeline._staging.coding import BatchCoder, taken
from dpstats_pipeline._staging.joining import joined

_CELLS_A_TASK = 32 * BATCH_CELLS
_PIECES_A_TASK = 64

Read = tuple[str, Rule]  # A column's name, and how it is coded.


class CutError(DataError):
    """An `UnsafeCutError`, as one of the errors that every engine brings back."""


@dataclass(frozen=True, repr=False)
class Wanted:
    """The columns that a summary reads."""

    counted: Sequence[Read]
    unit: Read | None
    where: Filter | None
    filtered: Sequence[Read]  # What the filter reads, and what any derived column of either does.
    days: Sequence[datetime.date]  # Ascending.
    dated_by: str | None  # The column that tells several dates apart.


class TableReader(RowReader):
    def __init__(self, table: Table, wanted: Wanted, cut: bool = True) -> None:
        """Without `cut`, a text file is read as one piece."""
        self._options, self._wanted = table.options, wanted
        self._tasks = list(_grouped(table.sources, cut))
        self.sizes = [sum(piece.room for _, piece in task) for task in self._tasks]
        self.stays_on_driver = any(source.stays_on_driver for source in table.sources)

    def labels(self, task: int) -> Iterator[CodedRows]:
        return self._read(task, (), None)

    def rows(self, task: int, choose: Choose | None) -> Iterator[CodedRows]:
        return self._read(task, self._wanted.counted, choose)

    def _read(self, task: int, counted: Sequence[Read], choose: Choose | None) -> Iterator[CodedRows]:
        wanted = self._wanted
        filtered = wanted.filtered if counted or wanted.where else ()
        coded = dict([*counted, *filtered, *filter(None, [wanted.unit])])
        if wanted.dated_by is not None:
            coded.setdefault(wanted.dated_by, Rule("datetime"))
        names = list(coded)
        coder, columns = BatchCoder(list(coded.values()), self._options), columns_of(list(coded.items()))
        starts, width = dict(zip(names, coder.starts.tolist(), strict=True)), len(columns_of(counted))
        truth = wanted.where.bind(Sample(Shape(0, len(columns)), tuple(columns))) if wanted.where else None
        filled = deriving(self._options.formulas, columns)
        for batch in joined(self._batches(task, names, choose)):
            dates = np.zeros(batch.count, np.int64)
            if wanted.dated_by is not None:
                dates = self._dates(batch, names.index(wanted.dated_by))
            for block in map(filled, coder.blocks(batch)):
                own, dates = np.split(dates, [len(block)])
                if truth is not None:
                    own = np.where(truth(block) == TRUE, own, -1)
                yield CodedRows(block.T[:width], wanted.unit and block[:, starts[wanted.unit[0]]], own)

    def _batches(self, task: int, names: list[str], choose: Choose | None) -> Iterator[Batch]:
        part_of = functools.cache(lambda source: Part(source, names))
        try:
            for source, piece in self._tasks[task]:
                for batch in part_of(source).batches(piece):
                    if choose is None:
                        yield batch
                    elif len(rows := choose(batch.count)):
                        yield taken(batch, rows)
        except UnsafeCutError:
            raise CutError("A text file cannot be read in pieces.") from None

    def _dates(self, batch: Batch, position: int) -> np.ndarray:
        days = day_numbers(batch.column(position), self._options)
        wanted = np.array([day_number(day) for day in self._wanted.days])
        places = np.searchsorted(wanted[:-1], days)
        return np.where(wanted[places] == days, places, -1)


def columns_of(read: Sequence[Read]) -> list[Column]:
    return [one for name, rule in read for one in rule.columns(name)]


def _grouped(sources: Sequence[Source], cut: bool) -> Iterator[list[tuple[Source, Piece]]]:
    """The pieces of each task. They depend on the sources alone, so every engine draws alike."""
    task: list[tuple[Source, Piece]] = []
    cells = 0
    for source in sources:
        with reading(source):
            pieces = source.pieces()
        if not (cut or pieces[0].exact):
            pieces = [Piece.uncut(pieces)]
        for piece in pieces:
            if cells >= _CELLS_A_TASK or len(task) == _PIECES_A_TASK:
                yield task
                task, cells = [], 0
            task.append((source, piece))
            cells += piece.rows * len(source.names)
    yield task
