"""What every format provides: names, pieces that tasks can read apart, and batches of Arrow cells."""

import lzma
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from dpstats.errors import DataError
from dpstats.extension import Kind
from dpstats_pipeline._sources.files import File
from dpstats_pipeline._sources.names import check_width
from dpstats_pipeline._sources.options import ReadOptions

BATCH_CELLS = 2**19
PIECE_BYTES = 2**25
MAX_CELL = 2**20
MAX_LINE = 2**26

# Cells of formats in which each has its own type: its text, and its value if it is stored as a number.
MIXED = pa.struct([("text", pa.string()), ("number", pa.float64())])


class ReadingWarning(UserWarning):
    """A file was read in a way that the operator should check. It may quote cells: never publish it."""


@dataclass(frozen=True)
class Piece:
    """A part of a file, in the format's own units. Without `stop` it runs to the end."""

    rows: int
    start: int = 0
    stop: int | None = None
    exact: bool = True  # Whether `rows` is a count and not an estimate.


@dataclass(frozen=True)
class Batch:
    """Some rows. A block is the positions of some columns, and their cells one column after another.

    Wide tables put many columns in a block, so that no step costs a call for each column of each batch.
    """

    count: int
    blocks: list[tuple[np.ndarray, pa.Array]]
    place: Callable[[int], str]  # Where a row is in its file, for messages.

    @classmethod
    def of_columns(cls, columns: Sequence[pa.Array], count: int, place: Callable[[int], str]) -> "Batch":
        columns = [_plain(cells) for cells in columns]
        if count > 4096:
            return cls(count, [(np.array([index]), cells) for index, cells in enumerate(columns)], place)
        alike: dict[pa.DataType, list[int]] = {}
        for index, cells in enumerate(columns):
            alike.setdefault(cells.type, []).append(index)
        blocks = [(np.array(at), pa.concat_arrays([columns[i] for i in at])) for at in alike.values()]
        return cls(count, blocks, place)

    @classmethod
    def of_block(cls, cells: pa.Array, count: int, place: Callable[[int], str]) -> "Batch":
        return cls(count, [(np.arange(len(cells) // count), cells)], place)


def _plain(cells: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if isinstance(cells, pa.ExtensionArray) and not isinstance(cells.type, pa.UuidType):
        cells = cells.storage
    if cells.type == pa.binary(16):  # How writers without the type store a UUID.
        return pa.ExtensionArray.from_storage(pa.uuid(), cells)
    return cells.cast(pa.string()) if cells.type in (pa.large_string(), pa.string_view()) else cells


def numbered_from(first: int) -> Callable[[int], str]:
    return lambda row: f"row {first + row + 1}"


class Source(ABC):
    """One file. It pickles small, and holds no cells."""

    format: str
    names: list[str]
    kinds: list[Kind | None]  # None where the file does not say.

    def __init__(self, file: File, options: ReadOptions) -> None:
        self.file, self.options = file, options
        self.details: dict[str, Any] = {}  # What was detected, for `inspect`.
        self.cautions: list[str] = []  # Choices that the operator is warned of.

    @classmethod
    def is_array(cls, file: File, options: ReadOptions) -> bool:
        """Whether the file is a plain array of numbers, which the tests can take as it is."""
        return False

    def _name_columns(self, names: Sequence[str]) -> None:
        """Take the file's names, or the operator's in their place."""
        given = self.options.names
        check_width(len(names), self.file)
        if given is not None and len(given) != len(names):
            raise DataError(f"--names lists {len(given)} columns, but {self.file} has {len(names)}.")
        self.names = list(given or names)

    @abstractmethod
    def pieces(self) -> list[Piece]:
        """At least one piece; together they hold every row once."""

    @abstractmethod
    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        """The columns at `wanted`, in batches of at least one row and about `BATCH_CELLS` cells."""

    def head(self, wanted: Sequence[int]) -> Batch | None:
        """The first rows, for a first guess at kinds that the file does not say."""
        return next(self.batches(self.pieces()[0], wanted), None)


class UnsafeCutError(Exception):
    """A piece cannot be read apart from the rest of its file, which must be read as one piece."""


@contextmanager
def reading(file: File) -> Iterator[None]:
    """Turn the complaints of decoders into errors that name the file."""
    try:
        yield
    except UnicodeError:
        raise DataError(f"{file} is not text in the encoding it was read with. Set --encoding.") from None
    except (EOFError, zlib.error, lzma.LZMAError, pa.ArrowException, OSError) as error:
        if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno is not None):
            raise
        if isinstance(error, PermissionError | FileNotFoundError | ConnectionError | TimeoutError):
            raise
        cause = str(error).partition(" (b")[0]  # gzip would quote the first bytes.
        raise DataError(f"{file} is damaged or cut short: {cause}. Export it again.") from None
