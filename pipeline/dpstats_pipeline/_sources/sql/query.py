"""What the SQL sources share: one transaction, which the driver holds, and whose results stream as Arrow."""

import copy
import weakref
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Self

import pyarrow as pa

from dpstats.errors import RunError
from dpstats_pipeline._sources.dates import Dates
from dpstats_pipeline._sources.source import Batch, Piece, Source, cut_into_batches

# The classes of SQLSTATE whose messages are about the connection or the statement, and quote no cell.
_WITHOUT_CELLS = ("08", "25", "28", "3D", "40", "42", "53", "55", "57", "58")


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


class Transaction:
    """A connection of its own. Closing it, or dropping it, lets go of the snapshot."""

    def __init__(self, driver: Any, url: str, place: str, password: str = "") -> None:
        self._errors, self._place = (driver.Error, pa.ArrowException, OSError), place
        try:
            self._connection = driver.connect(url, autocommit=True)  # The sources begin it themselves.
        except self._errors as error:
            cause = str(error).replace(password, "***") if password else str(error)
            raise RunError(
                f"Cannot connect to {place} ({' '.join(cause.split())}). Check the address and the "
                "credentials."
            ) from None
        self.close = weakref.finalize(self, _close, self._connection)

    @contextmanager
    def cursor(self) -> Iterator[Any]:
        try:
            with self._connection.cursor() as cursor:
                yield cursor
        except MemoryError:
            raise
        except self._errors as error:
            state = getattr(error, "sqlstate", None) or ""
            cause = (
                f"SQLSTATE {state}"
                if state
                else "the connection was lost, or the database is locked or damaged"
            )
            if state.startswith(_WITHOUT_CELLS):
                cause = " ".join(str(error).partition("Query was")[0].split())
            raise RunError(
                f"Reading {self._place} failed ({cause}). Nothing was released; run again."
            ) from None

    def run(self, statement: str) -> None:
        with self.cursor() as cursor:
            cursor.adbc_statement.set_sql_query(statement)
            cursor.adbc_statement.execute_update()

    def rows(self, query: str, *parameters: str) -> list[tuple[Any, ...]]:
        with self.cursor() as cursor:
            cursor.execute(query, parameters or None)
            return cursor.fetchall()


def _close(connection: Any) -> None:
    with suppress(Exception):  # It may be lost already.
        connection.close()


class SqlTable(Source):
    """Every pass gives the rows in one order, whatever its columns, since passes are joined row by row."""

    stays_on_driver = True
    version = None  # A database has no mark of a table's state, so no checkpoint trusts it.
    _transaction: Transaction
    _relation: str  # The table's name, quoted.
    _range: tuple[int, Dates] | None = None  # The date column, and the dates to ask for.

    def close(self) -> None:
        self._transaction.close()

    def within(self, column: int, dates: Dates) -> Self:
        narrowed = copy.copy(self)
        narrowed._range = column, dates
        return narrowed

    def pieces(self) -> list[Piece]:
        if self._range is not None:
            return [Piece(0, exact=False)]  # They are counted by their dates.
        return [Piece(self._transaction.rows(f"SELECT count(*) FROM {self._relation}")[0][0])]

    def head(self, wanted: Sequence[int]) -> Batch | None:
        return None

    def batches(self, piece: Piece, wanted: Sequence[int]) -> Iterator[Batch]:
        first = 0
        for columns in self._stream(wanted):
            yield from cut_into_batches(columns, first)
            first += len(columns[0])

    @abstractmethod
    def _stream(self, wanted: Sequence[int]) -> Iterator[list[pa.Array]]:
        """The wanted columns, some rows at a time."""
