"""A table with a `date_column`, opened once, as a table for each of its dates."""

import functools
import hashlib
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dpstats._data.names import NameIndex, fold
from dpstats._data.sample import day_number
from dpstats.errors import OptionError
from dpstats_pipeline._sources.dates import Dates, SomeDates, day_numbers
from dpstats_pipeline._sources.files.parquet import Parquet, groups_within
from dpstats_pipeline._sources.listing import File, PathNotFoundError
from dpstats_pipeline._sources.source import Batch, Piece, Source, UnsafeCutError, reading
from dpstats_pipeline._sources.table import Table
from dpstats_pipeline._sources.table_files import open_file
from dpstats_pipeline._storage import is_local, overlapped

DAY = "\0day"  # No file has a column of this name.
_Tally = tuple[np.ndarray, np.ndarray]  # Day numbers, and the rows of each.


class DatedSource(Source):
    """`counts` has the pieces of `source` that hold rows of the dates, with the number of those rows."""

    def __init__(self, source: Source, column: int, dates: Dates, counts: dict[Piece, int]) -> None:
        super().__init__(f"{source} of {dates}", source.options)
        self.format, self.names, self.kinds = source.format, source.names, source.kinds
        self.version, self.partition, self.aliases = source.version, source.partition, source.aliases
        self.details, self.cautions = source.details, source.cautions
        self.names_are_data, self.stays_on_driver = source.names_are_data, source.stays_on_driver
        self.has_embeddings, self.nested = source.has_embeddings, source.nested
        self.storage, self.spells_gaps = dict(source.storage), source.spells_gaps
        self._source, self._column, self._dates, self._counts = source, column, dates, counts

    def close(self) -> None:
        self._source.close()

    def pieces(self) -> list[Piece]:
        return [Piece(rows, at) for at, rows in enumerate(self._counts.values())] or [Piece(0)]

    def head(self, wanted: Sequence[int]) -> Batch | None:
        """Only where the source offers one, and never the rows of another date."""
        return self._source.head(wanted) and super().head(wanted)

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        if not piece.rows:
            return
        read = list(wanted) if self._column in wanted else [*wanted, self._column]
        for batch in self._source.batches(list(self._counts)[piece.start], read):
            kept = self._dates.hold(day_numbers(batch.column(read.index(self._column)), self.options))
            if kept.any():
                yield _cut(batch, kept, len(wanted))

    @classmethod
    def joined(cls, sources: Sequence[Source]) -> list[Source]:
        """The same rows, with one source for all the dates that share one, so that it is read once."""
        sharing: dict[Source, list[DatedSource]] = defaultdict(list)
        for source in sources:
            if isinstance(source, DatedSource):
                sharing[source._source].append(source)
        found = [source for source in sources if not isinstance(source, DatedSource)]
        for whole, some in sharing.items():
            counts: Counter[Piece] = Counter()
            for one in some:
                counts.update(one._counts)
            found.append(cls(whole, some[0]._column, SomeDates.of([one._dates for one in some]), counts))
        return found


class _Numbered(DatedSource):
    """With the further column `DAY`, which is last if it is wanted: each row's days since the first date."""

    def head(self, wanted: Sequence[int]) -> Batch | None:
        return self._source.head([self._column]) and Source.head(self, wanted)

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        own = [at for at in wanted if self.names[at] != DAY]
        read, first = list(dict.fromkeys([*own, self._column])), day_number(self._dates.first)
        for batch in super().batches(piece, read):
            days = day_numbers(batch.column(read.index(self._column)), self.options) - first
            more = [(np.array([len(own)]), pa.array(days))] if len(own) < len(wanted) else []
            yield replace(batch, blocks=_cut(batch, np.ones(batch.count, bool), len(own)).blocks + more)


def _cut(batch: Batch, kept: np.ndarray, width: int) -> Batch:
    """The rows that are kept, of the first `width` columns."""
    blocks, rows = [], np.flatnonzero(kept)
    for positions, cells in batch.blocks:
        if (wanted := positions < width).any():
            mask = np.outer(wanted, kept).ravel()
            blocks.append((positions[wanted], cells if mask.all() else cells.filter(mask)))
    return replace(batch, count=len(rows), blocks=blocks, place=lambda row: batch.place(int(rows[row])))


@dataclass(frozen=True, repr=False)
class DatedTable(Table):
    """Its files and sources are only those with rows of its dates."""

    dates: Dates
    narrowed: tuple[Source, ...]

    @property
    def key(self) -> tuple[str, ...]:
        return *super().key, str(self.dates)

    @functools.cached_property
    def sources(self) -> list[Source]:
        return list(self.narrowed)

    def snapshot(self) -> str:
        """The files of other dates may come and change meanwhile."""
        if not self.files:
            return self.opened_snapshot()
        own = [file.path for file in self.files]
        listed = replace(self, paths=tuple(own)) if is_local(self.files[0].fs) else self
        now = {file.path: file for file in listed.files_now()}
        return self._token([now[path] for path in own if path in now])

    def _token(self, files: Sequence[File]) -> str:
        return hashlib.sha256(repr((super()._token(files), self.dates)).encode()).hexdigest()

    def estimated_rows(self) -> int:
        return sum(piece.rows for source in self.narrowed for piece in source.pieces())


def share_text(tables: Sequence[Table]) -> bool:
    """Whether they are single dates of the same text files, of which reading one date reads all."""
    dated = [one for one in tables if isinstance(one, DatedTable) and one.dates.first == one.dates.last]
    sources = [source for one in dated for source in one.sources]
    return (
        len(dated) == len(tables) > len({one.paths for one in dated}) == 1
        and all(one.files and one.names == dated[0].names for one in dated)
        and all(isinstance(one, DatedSource) and not any(one.kinds) for one in sources)
    )


def numbered(tables: Sequence[Table]) -> tuple[Table, list[int]]:
    """Tables that `share_text` as one, with the further column `DAY`; and each one's value of that."""
    dated = cast(Sequence[DatedTable], tables)
    first = min(one.dates.first for one in dated)
    whole = together(sorted(dated, key=lambda one: one.dates.first), _Numbered)
    for source in whole.sources:
        source.names, source.kinds = [*source.names, DAY], [*source.kinds, "numeric"]
    return whole, [(one.dates.first - first).days for one in dated]


def together(tables: Sequence[Table], kind: type[DatedSource] = DatedSource) -> Table:
    """The rows of some different dates that `TableByDate.on` gave for one table, in ascending order."""
    dated = cast(Sequence[DatedTable], tables)
    files = list({file.path: file for table in dated for file in table.files}.values())
    sources = kind.joined([source for table in dated for source in table.sources])
    dates = SomeDates.of([table.dates for table in dated])
    return replace(dated[0], files=files, first=sources[0], dates=dates, narrowed=tuple(sources))


class TableByDate:
    """All its dates come from the one snapshot, or the one list of files, that the table was opened with.

    The driver finds a date's rows by the date column alone, within the parts that can hold them.
    """

    def __init__(self, table: Table) -> None:
        if table.options.date_column is None:
            raise OptionError("To choose dates, name the column that holds them with --date-column.")
        self._table, self._column = table, table.names[table.index.find(table.options.date_column)]
        self._opened: dict[str, Source] = {file.path: table.first for file in table.files[:1]}
        self._tallies: dict[tuple[Source, Piece], _Tally] = {}
        self._found: dict[Dates, list[tuple[File | None, Source]]] = {}

    def on(self, first: date, last: date | None = None, may_be_empty: bool = False) -> Table:
        """The rows of one date, or of a range. Unless it `may_be_empty`, none is a `PathNotFoundError`."""
        table = self._table
        dates = Dates(first, last or first, table.options.zone)
        if dates not in self._found:
            self._found[dates] = list(self._sources_of(dates))
        if not (found := self._found[dates]) and may_be_empty:
            found = [(None, DatedSource(table.first, 0, dates, {}))]
        if not found:
            raise PathNotFoundError(f"There is no row of {table} whose {self._column} is on {dates}.")
        if (
            table.options.lenient
            and (newest := self._newest(dates))
            and _schema(newest) != _schema(found[0][1])
        ):
            found = [(None, DatedSource(newest, 0, dates, {})), *found]
        files, sources = [file for file, _ in found if file], tuple(source for _, source in found)
        return DatedTable(table.paths, table.options, files, sources[0], table.address, dates, sources)

    def _newest(self, dates: Dates) -> Source | None:
        """In a job it gives the dates their columns. Which files have rows of them is for no one to know."""
        files = list(itertools.compress(self._table.files, self._by_folder(dates)))
        return self._opened[files[-1].path] if files else None

    def _sources_of(self, dates: Dates) -> Iterator[tuple[File | None, Source]]:
        table = self._table
        if not table.files and (source := self._narrowed(table.first, dates)):
            yield None, source
        files = list(itertools.compress(table.files, self._by_folder(dates)))
        new = [file for file in files if file.path not in self._opened]
        sources = overlapped(functools.partial(open_file, options=table.options), new, table.is_remote)
        self._opened |= {file.path: source for file, source in zip(new, sources, strict=True)}
        for file in files:
            if source := self._narrowed(self._opened[file.path], dates):
                yield file, source

    def _by_folder(self, dates: Dates) -> list[bool]:
        """Which files can hold the dates, to judge by a folder such as `paid_on=2026-01-31` above them."""
        named, days = self._folder_days
        return (~named | dates.hold(days)).tolist()

    @functools.cached_property
    def _folder_days(self) -> tuple[np.ndarray, np.ndarray]:
        column = fold(self._column)
        values = [
            [value for key, value in file.partition.items() if fold(key) == column]
            for file in self._table.files
        ]
        cells = pa.array([some[0] if some else None for some in values], pa.string())
        return np.array(list(map(bool, values)), bool), day_numbers(cells, self._table.options)

    def _narrowed(self, whole: Source, dates: Dates) -> Source | None:
        index = NameIndex(whole.names, str(whole))
        with reading(whole):
            if fold(self._column) in map(fold, whole.partition):  # Its folder has dated every row.
                has_rows = any(next(whole.batches(piece, [0]), None) for piece in whole.pieces())
                return whole if has_rows else None
            column = index.find(self._column)
            source = whole.within(column, dates)
            pieces = _pieces(source, column, dates)
            try:
                counts = {piece: self._count(source, piece, column, dates) for piece in pieces}
            except UnsafeCutError:
                uncut = Piece.uncut(pieces)
                counts = {uncut: self._count(source, uncut, column, dates)}
        counts = {piece: rows for piece, rows in counts.items() if rows}
        return DatedSource(source, column, dates, counts) if counts else None

    def _count(self, source: Source, piece: Piece, column: int, dates: Dates) -> int:
        """A piece that several dates share is read once for all of them."""
        if (source, piece) not in self._tallies:
            tallies = [(np.empty(0), np.empty(0, np.intp))]
            for batch in source.batches(piece, [column]):
                tallies.append(np.unique(day_numbers(batch.column(0), source.options), return_counts=True))
            days, counts = map(np.concatenate, zip(*tallies, strict=True))
            self._tallies[source, piece] = days, counts
        days, counts = self._tallies[source, piece]
        return int(counts[dates.hold(days)].sum())


def _schema(source: Source) -> object:
    return source.names, source.kinds


def _pieces(source: Source, column: int, dates: Dates) -> list[Piece]:
    """A source's pieces, which for Parquet are trimmed to the row groups that can hold the dates."""
    if not isinstance(source, Parquet) or source.options.names:
        return source.pieces()
    with source.file.open() as content:
        groups = groups_within(pq.read_metadata(content), source.names[column], dates)
    shares = (
        (piece, [at for at in groups if piece.start <= at < (piece.stop or 0)]) for piece in source.pieces()
    )
    return [replace(piece, start=own[0], stop=own[-1] + 1) for piece, own in shares if own]
