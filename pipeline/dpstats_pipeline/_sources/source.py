"""What every source provides: a schema, pieces, batches of Arrow cells, a version and an address."""

import lzma
import re
import traceback
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pyarrow as pa

from dpstats._data.arrays.versions import storage_failure
from dpstats._data.cells.coding import plain_cells
from dpstats._data.sample import Storage
from dpstats.errors import DataError, DPStatsError
from dpstats.extension import Kind
from dpstats_pipeline._sources.addresses import file_of, path_of_names, server_address, table_names
from dpstats_pipeline._sources.dates import Dates
from dpstats_pipeline._sources.listing import File
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._urls import canonical, without_secrets

BATCH_CELLS = 2**19
BATCH_BYTES = 2**24
PIECE_BYTES = 2**25
MAX_CELL = 2**20
MAX_LINE = 2**26
MAX_COLUMNS = 1_000_000
_OF_A_SERVICE = re.compile(r"AWS Error|google::cloud::Status|Azure Error")


@dataclass(frozen=True)
class Piece:
    """Rows that one task can read, marked in the source's own units. Without `stop` it runs to the end."""

    rows: int
    start: int = 0
    stop: int | None = None
    exact: bool = True  # Whether `rows` is a count and not an estimate.

    @classmethod
    def uncut(cls, pieces: "Sequence[Piece]") -> "Piece":
        """All of a text file's pieces as one, after an `UnsafeCutError`."""
        return cls(sum(piece.rows for piece in pieces), pieces[0].start, exact=False)

    @property
    def room(self) -> int:
        """The rows of scratch to set aside. What is never written takes no space, so estimates get plenty."""
        return self.rows if self.exact else 3 * self.rows + 64


@dataclass(frozen=True)
class Batch:
    """Some rows. A block is the positions of some columns, and their cells one column after another.

    Wide tables put many columns in a block, so that no step costs a call for each column of each batch.
    """

    count: int
    blocks: list[tuple[np.ndarray, pa.Array]]
    place: Callable[[int], str]  # Where a row is in its source, for messages.

    @classmethod
    def of_columns(cls, columns: Sequence[pa.Array], count: int, place: Callable[[int], str]) -> "Batch":
        columns = [cells if _stays_encoded(cells) else plain_cells(cells) for cells in columns]
        if count > 4096 or any(pa.types.is_dictionary(cells.type) for cells in columns):
            return cls(count, [(np.array([index]), cells) for index, cells in enumerate(columns)], place)
        alike: dict[pa.DataType, list[int]] = {}
        for index, cells in enumerate(columns):
            alike.setdefault(cells.type, []).append(index)
        blocks = [(np.array(at), pa.concat_arrays([columns[i] for i in at])) for at in alike.values()]
        return cls(count, blocks, place)

    @classmethod
    def of_block(cls, cells: pa.Array, count: int, place: Callable[[int], str]) -> "Batch":
        return cls(count, [(np.arange(len(cells) // count), cells)], place)

    def column(self, position: int) -> pa.Array:
        positions, cells = next(block for block in self.blocks if position in block[0])
        return cells.slice(positions.tolist().index(position) * self.count, self.count)


def _stays_encoded(cells: pa.Array) -> bool:
    """Whether a dictionary, once decoded, might take much room or time."""
    return pa.types.is_dictionary(cells.type) and (
        len(cells) > 4096 or cells.dictionary.nbytes * len(cells) > 2**20
    )


def check_width(width: int, where: object) -> None:
    if width > MAX_COLUMNS:
        raise DataError(
            f"{where} has {width:,} columns; the limit is {MAX_COLUMNS:,}. "
            "Check --delimiter, and that each record has a line of its own."
        )


MAX_EXPANSION = 200  # Times the stored size. Real tables expand 3 to 30 times.
FREE_BYTES = 2**25  # So much is read however small it was when stored.


def expands_too_far(unpacked: int, stored: int) -> bool:
    return unpacked > MAX_EXPANSION * stored


def check_expansion(unpacked: int, stored: int, where: object, remedy: str, free: int = FREE_BYTES) -> None:
    if unpacked > free and expands_too_far(unpacked, stored):
        raise DataError(
            f"{where} expands to more than {MAX_EXPANSION} times its stored size, which could fill the "
            f"memory. If it really is so repetitive, {remedy}."
        )


def numbered_from(first: int) -> Callable[[int], str]:
    return lambda row: f"row {first + row + 1}"


def cut_into_batches(columns: Sequence[pa.Array], first: int) -> Iterator[Batch]:
    """Rows that a library gave in a size of its own, within `BATCH_CELLS` and about `BATCH_BYTES`."""
    count, size = len(columns[0]), sum(getattr(cells, "indices", cells).nbytes for cells in columns)
    step = min(max(BATCH_CELLS // len(columns), 64), max(BATCH_BYTES * count // max(size, 1), 1))
    for start in range(0, count, step):
        cut = [cells.slice(start, step) for cells in columns]
        yield Batch.of_columns(cut, len(cut[0]), numbered_from(first + start))


class Source(ABC):
    """Rows that are stored somewhere. It pickles small and holds no cells, since every task gets a copy.

    A subclass sets the schema and the version when it is opened, and raises `PathNotFoundError` if its data
    is not there yet. Files are checked for changes after they are read. Any other source must itself give
    the rows of that one version, on every worker and in every pass, or raise an error.
    """

    format: str  # For `inspect`.
    names: list[str]
    has_embeddings = False  # If so, `head` is asked for their lengths, which saves a pass.
    storage: Mapping[str, Storage] = MappingProxyType({})  # By name, where a type says more than its kind.
    spells_gaps = False  # It has no null of its own, so "NA" and the like are missing.
    nested: Sequence[str] = ()  # Columns that cannot be read, and that `inspect` leaves out.
    names_are_data = False  # They come from the records themselves, unless the options give them.
    kinds: list[Kind | None]  # None where the source does not say.
    version: str | None  # It changes whenever the rows do. With None, no checkpoint trusts it.
    aliases: tuple[str, ...] = ()  # More addresses, which only opening it reveals.
    in_local_file = False  # Its URLs name a file, as sqlite:///relative/path.db does.
    stays_on_driver = False  # It holds a connection, so it is never pickled, and the driver reads it.

    def __init__(self, location: str, options: ReadOptions) -> None:
        self._shown, self.options = without_secrets(location), options
        self.partition: Mapping[str, str | None] = {}  # More columns, each with one value in every row.
        self.details: dict[str, Any] = {}  # What was detected, for `inspect`.
        self.cautions: list[str] = []  # Choices that the operator is warned of. They quote no cell.

    def __str__(self) -> str:
        return self._shown

    def name_columns(self, names: Sequence[str]) -> None:
        """Take the stored names, or the operator's in their place."""
        given = self.options.names
        check_width(len(names), self)
        if given is not None and len(given) != len(names):
            raise DataError(
                f"--names lists {len(given)} columns, but {self} has {len(names)}. Give a name for each, or "
                "pick some with --columns instead."
            )
        self.names = list(given or names)

    @classmethod
    def address(cls, url: str, table: str | None) -> str:
        """What a budget knows the rows by: one text, without secrets, however they were named.

        A job finds its budget before it connects, so this opens nothing. Ledgers store the text for good.
        """
        if table is None:
            return canonical(url)
        place = canonical(file_of(url)) if cls.in_local_file else server_address(url)
        return place + path_of_names(table_names(table))

    @abstractmethod
    def pieces(self) -> list[Piece]:
        """At least one piece; together they hold every row once."""

    @abstractmethod
    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        """The columns at `wanted`, in batches of at least one row and about `BATCH_CELLS` cells."""

    def head(self, wanted: Sequence[int]) -> Batch | None:
        """The first rows, for a first guess at kinds that the source does not say."""
        return next(self.batches(self.pieces()[0], wanted), None)

    def within(self, column: int, dates: Dates) -> Self:
        """The same source, less any rows that it can cheaply tell are not of these dates."""
        return self

    def close(self) -> None:
        """Let go of whatever holds the snapshot."""
        return


class FileSource(Source):
    """One file of a table, in the format that a subclass reads."""

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(str(file), options)
        self.file, self.version, self.partition = file, file.version, file.partition

    def sibling(self, file: File) -> "FileSource":
        """Another file of its table and its format."""
        return type(self)(file, self.options)

    @classmethod
    def is_array(cls, file: File, options: ReadOptions) -> bool:
        """Whether the file is a plain array of numbers, which the tests can take as it is."""
        return False


class UnsafeCutError(Exception):
    """A piece cannot be read apart from the rest of its file, which must be read as one piece."""


@contextmanager
def _blaming_storage(source: File | Source) -> Iterator[None]:
    """Each storage service has errors of its own, so they are known by their way through fsspec or Arrow."""
    try:
        yield
    except (DPStatsError, MemoryError, FileNotFoundError):
        raise
    except Exception as error:
        modules = {frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)}
        if "fsspec.asyn" in modules or (isinstance(error, OSError) and _OF_A_SERVICE.search(str(error))):
            raise storage_failure(str(source), error) from None
        raise


@contextmanager
def reading(source: File | Source) -> Iterator[None]:
    """Turn the complaints of decoders and of storage into errors that name what was being read."""
    try:
        with _blaming_storage(source):
            yield
    except UnicodeError:
        raise DataError(f"{source} is not text in the encoding it was read with. Set --encoding.") from None
    except (EOFError, zlib.error, lzma.LZMAError, pa.ArrowException, OSError) as error:
        if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno is not None):
            raise
        if isinstance(error, PermissionError | FileNotFoundError | ConnectionError | TimeoutError):
            raise
        cause = str(error).partition(" (b")[0].rstrip(".")  # gzip would quote the first bytes.
        raise DataError(f"{source} is damaged or cut short: {cause}. Export it again.") from None
