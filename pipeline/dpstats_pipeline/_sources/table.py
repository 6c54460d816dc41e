"""A table: the files at some paths, whose columns are matched by name, or one source that is no file."""

import functools
import hashlib
import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dpstats._data.names import NameIndex, fold
from dpstats._data.sample import Storage
from dpstats._data.views import Unquoted, View
from dpstats._execution.version import source_digest
from dpstats.errors import DataError, OptionError
from dpstats.extension import Kind
from dpstats_pipeline._sources.lakes.folders import entry_for_lake, refuse_files_of_lakes
from dpstats_pipeline._sources.listing import File, fetch_together
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.registry import address_of, entry_for_url
from dpstats_pipeline._sources.source import Batch, Piece, Source, reading
from dpstats_pipeline._sources.table_files import file_format, open_file, table_files, tell_of
from dpstats_pipeline._storage import Location, is_service, overlapped, reaching, resolve
from dpstats_pipeline._urls import layers, without_secrets


def _names(source: Source) -> list[str]:
    """A source's columns, those that only its folders give, and those that are derived from them."""
    stored = [*source.names, *(key for key in source.partition if key not in source.names)]
    for name in source.options.derived:
        if fold(name) in map(fold, stored):
            raise OptionError(f"{source} has a column {name!r} already. Give the derived one another name.")
    return [*stored, *source.options.derived]


def _index(source: Source) -> NameIndex:
    return NameIndex(_names(source), str(source))


def _shares_dates(options: ReadOptions) -> bool:
    return options.lenient and options.date_column is not None


class Part:
    """Some columns of one source, in the table's order. A derived one is empty until it is coded."""

    def __init__(self, source: Source, columns: Sequence[str]) -> None:
        self.source, names = source, _names(source)
        index, self._views = (
            _index(source),
            {at: one for at, one in enumerate(columns) if isinstance(one, View)},
        )
        columns = [name.column if isinstance(name, View) else name for name in columns]
        index.require_distinct("Name the columns with --names, or choose others with --columns.", columns)
        # A job takes a date's columns from one file. Another that holds some of its rows may lack some.
        absent = len(names) if _shares_dates(source.options) else None
        found = np.array(
            [absent if absent and index.get(name) is None else index.find(name) for name in columns], np.intp
        )
        stored = found < len(source.names)
        self._positions, self._sources = np.flatnonzero(stored), found[stored].tolist()
        self._wanted = list(dict.fromkeys(self._sources)) if self._views else self._sources
        self._constants = {
            at: source.partition.get([*names, ""][found[at]]) for at in np.flatnonzero(~stored)
        }
        self.types: list[tuple[Kind | None, Storage]] = [
            (source.kinds[at], source.storage.get(names[at], "")) if at < len(source.names) else (None, "")
            for at in found.tolist()
        ]
        for at, name in enumerate(columns if self._views or source.options.derived else ()):
            if at in self._views or name in source.options.derived:
                is_key = at in self._views and self._views[at].pattern is None
                self.types[at] = "categorical", "" if is_key else "boolean"

    def batches(self, piece: Piece) -> Iterator[Batch]:
        with reading(self.source):
            yield from map(self._arranged, self.source.batches(piece, self._wanted or [0]))

    def head(self) -> Batch | None:
        with reading(self.source):
            batch = self.source.head(self._wanted or [0])
        return batch and self._arranged(batch)

    @property
    def layout(self) -> tuple[list[int], list[int]]:
        """The source's own columns that are read, and their positions in the table's order."""
        return self._wanted, self._positions.tolist()

    def _arranged(self, batch: Batch) -> Batch:
        return self.arranged([self], batch, [batch.count])

    @staticmethod
    def arranged(parts: "Sequence[Part]", batch: Batch, counts: Sequence[int]) -> Batch:
        """A batch with so many rows from each of some parts of one `layout`, in the table's order."""
        first = parts[0]
        if first._views:
            places = zip(first._positions, map(first._wanted.index, first._sources), strict=True)
            blocks = [(np.array([position]), batch.column(at)) for position, at in places]
        else:
            blocks = [(first._positions[at], cells) for at, cells in batch.blocks if first._wanted]
        for position in first._constants:
            values = pa.array([part._constants[position] for part in parts], pa.string())
            blocks.append((np.array([position]), values.take(np.repeat(np.arange(len(parts)), counts))))
        for at, (positions, cells) in enumerate(blocks):
            if view := first._views.get(positions[0]):
                blocks[at] = (
                    positions,
                    view.of(cells, first.source.spells_gaps, first.source.options.na_values),
                )
        return Batch(batch.count, blocks, batch.place)


@dataclass(frozen=True)
class Table:
    """Made by `open_table`. It holds no cells, and has read only the start of its first source."""

    paths: tuple[str, ...]
    options: ReadOptions
    files: list[File]  # Empty if `first` is no file, and so the only source.
    first: Source
    address: str  # Of its first path, as that was when it was opened.

    def __str__(self) -> str:
        more = len(self.files[1:])
        if not more:
            return str(self.first)
        return f"{self.first} and {more} more {'file' if more == 1 else 'files'}"

    __repr__ = __str__

    @property
    def key(self) -> tuple[str, ...]:
        """Tells the tables of one reading apart. It may hold a password."""
        return *self.paths, self.options.table or ""

    @functools.cached_property
    def names(self) -> list[str]:
        return _names(self.first)

    @functools.cached_property
    def index(self) -> NameIndex:
        return _index(self.first)

    def spelled(self, name: str) -> str:
        """As the table has it. A view keeps its name."""
        if isinstance(name, Unquoted):
            # A job publishes that a night failed, so keys that come from the records may not fail one.
            by_records = self.options.lenient and self.first.names_are_data
            name = name.resolved(NameIndex([*self.options.declared], self) if by_records else self.index)
        if not isinstance(name, View):
            return self.names[self.index.find(name)]
        if self.spelled(name.column) in self.options.derived:
            raise OptionError(
                f"Column {name.column!r} is derived, so it cannot be a key or be used with `matches`. "
                "Compare it with true or false."
            )
        return name

    @functools.cached_property
    def declared(self) -> dict[int, Kind]:
        """The declared kinds, by position."""
        found = {self.index.get(name): kind for name, kind in self.options.declared.items()}
        return {at: kind for at, kind in found.items() if at is not None}

    @functools.cached_property
    def sources(self) -> list[Source]:
        """Every source, opened. Those of files are each a `FileSource`."""
        opening = functools.partial(open_file, options=self.options, first=self.first)
        return [self.first, *overlapped(opening, self.files[1:], self.is_remote)]

    @property
    def is_remote(self) -> bool:
        """Whether all its files are on a storage service, whose requests can overlap."""
        return bool(self.files) and all(is_service(file.fs) for file in self.files)

    @property
    def is_array(self) -> bool:
        """Whether its path names one plain Zarr or .npy array."""
        return bool(self.files) and _is_array(self.paths[0], self.files, self.options.storage_options)

    @functools.cached_property
    def stored_kinds(self) -> dict[str, Kind | None]:
        """By folded name: the kind that the first source gives each column, if it gives one."""
        return dict(itertools.zip_longest(map(fold, self.names), self.first.kinds))

    def parts(self, columns: Sequence[str]) -> list[Part]:
        """Every source's share of some columns. To read all the columns, every file must have the same."""
        for source in (
            self.sources[1:]
            if set(columns).issuperset(self.names) and not _shares_dates(self.options)
            else ()
        ):
            if extra := [name for name in _names(source) if self.index.get(name) is None]:
                raise DataError(
                    f"{source} has a column {extra[0]!r} that {self.first} lacks. "
                    "Choose columns that every file has with --columns."
                )
        return [Part(source, columns) for source in self.sources]

    def cells(self, column: str) -> Iterator[pa.Array]:
        """One column as it is stored, in this process."""
        for part in self.parts([column]):
            for piece in part.source.pieces():
                yield from (batch.column(0) for batch in part.batches(piece))

    def addresses(self) -> list[str]:
        """What a budget knows each source by. No further file is opened."""
        return [file.address() for file in self.files] or [self.address, *self.first.aliases]

    @property
    def is_versioned(self) -> bool:
        """Whether any change of the rows would show in the snapshot."""
        return bool(self.first.version) and all(file.version for file in self.files)

    def snapshot(self) -> str:
        """A token of the files as they are now, and of the options. Another source stays at its version."""
        return self._token(self.files_now())

    def files_now(self) -> list[File]:
        return table_files(self.paths, self.options) if self.files else []

    def opened_snapshot(self) -> str:
        """The token as it was when the table was opened."""
        return self._token(self.files)

    def _token(self, files: Sequence[File]) -> str:
        marks = [(file.fs.unstrip_protocol(file.path), file.size, file.version) for file in files]
        state = marks or (self.address, self.first.version)
        # Other code may read the same rows otherwise.
        code = source_digest("dpstats"), source_digest("dpstats_pipeline")
        return hashlib.sha256(repr((code, state, self.options.identity())).encode()).hexdigest()

    def estimated_rows(self) -> int:
        """From the first file's metadata or first lines, and the sizes of the others."""
        with reading(self.first):
            rows = sum(piece.rows for piece in self.first.pieces())
        if not self.files:
            return rows
        if not rows or not self.files[0].size:
            return sum(piece.rows for source in self.sources for piece in source.pieces())
        return round(rows * sum(file.size for file in self.files) / self.files[0].size)


def _open(urls: tuple[str, ...], options: ReadOptions) -> Table:
    addresses = [address_of(url, options.table) for url in urls]
    for url in urls:
        if (entry := entry_for_url(url) or entry_for_lake(url, options.storage_options)) is not None:
            if len(urls) > 1:
                raise OptionError(
                    f"{without_secrets(url)} is a whole table, so no other path can go with it."
                )
            with reaching(url):
                return Table(urls, options, [], entry.load()(url, options), addresses[0])
    passed_over: list[str] = []
    files = table_files(urls, options, passed_over)
    refuse_files_of_lakes(files)
    if options.date_column is None:  # Otherwise only some files may be wanted.
        fetch_together(files)
    first = open_file(files[0], options)
    tell_of(passed_over, first)
    return Table(urls, options, files, first, addresses[0])


def open_table(paths: Location | Sequence[Location], options: ReadOptions | None = None) -> Table:
    """The table in some files, folders, globs or URLs."""
    return open_tables([paths], options or ReadOptions())[0]


def open_tables(
    sources: Sequence[Location | Sequence[Location]], options: ReadOptions, all_declared: bool = True
) -> list[Table]:
    """Tables under one set of options. With `all_declared`, some table must have each declared column."""
    tables = []
    for paths in sources:
        urls = tuple(os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths))
        if not urls:
            raise OptionError("A table needs at least one path.")
        tables.append(_open(urls, options))
    indexes = [table.index for table in tables]
    for name in options.declared if all_declared else ():
        if all(index.get(name) is None for index in indexes):
            indexes[0].find(name)
    return tables


def is_on_service(url: str, storage_options: Mapping[str, Any] | None) -> bool:
    """Whether a path leads to files on a storage service. No request is made."""
    if "://" not in url or len(layers(url)) > 1 or entry_for_url(url):
        return False
    with reaching(url):
        return is_service(resolve(url, storage_options)[0])


def is_table(path: Location, storage_options: Mapping[str, Any] | None = None) -> bool:
    """Whether `path` is anything but one plain Zarr or .npy array."""
    if entry_for_url(os.fspath(path)) or entry_for_lake(os.fspath(path), storage_options):
        return True
    files = table_files([os.fspath(path)], ReadOptions(storage_options=storage_options))
    return not _is_array(path, files, storage_options)


def _is_array(path: Location, files: Sequence[File], storage_options: Mapping[str, Any] | None) -> bool:
    first, *others = files
    if others or first.path != resolve(path, storage_options)[1].rstrip("/"):
        return False
    return file_format(first).is_array(first, ReadOptions(storage_options=storage_options))
