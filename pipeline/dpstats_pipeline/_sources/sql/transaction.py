"""One transaction of an ADBC driver, and what to say when a database fails."""

import re
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa

from dpstats.errors import DataError, DPStatsError, OptionError, RunError

# The classes of SQLSTATE whose messages are about the connection or the statement, and quote no cell.
_WITHOUT_CELLS = ("08", "25", "28", "3D", "40", "42", "53", "55", "57", "58")
_REFUSED = re.compile(
    r"(?i)denied|authentication|login failed|incorrect user|unknown database|does not exist"
)


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def cannot_connect(place: str, error: BaseException, secrets: Iterable[str | None]) -> DPStatsError:
    """Schedulers try again after a `RunError`, which does not help where the server has said no."""
    cause = str(error)
    whole = set(filter(None, secrets))
    # A message may quote a part of one, such as of ID:SECRET, or escape the newline at its end.
    parts = {part for one in whole for part in re.split(r"[\s:;=&'\"\\{}]", one) if len(part) >= 6}
    for secret in sorted(whole | parts, key=len, reverse=True):
        cause = cause.replace(secret, "***")
    return (OptionError if _REFUSED.search(cause) else RunError)(
        f"Cannot connect to {place} ({' '.join(cause.split())}). Check the address and the credentials."
    )


class Transaction:
    """A connection of its own. Closing it, or dropping it, lets go of the snapshot."""

    def __init__(self, driver: Any, url: str, place: str, password: str = "") -> None:
        self._errors, self._place = (driver.Error, pa.ArrowException, OSError), place
        try:
            self._connection = driver.connect(url, autocommit=True)  # The sources begin it themselves.
        except self._errors as error:
            raise cannot_connect(place, error, [password]) from None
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
                f"SQLSTATE {state}" if state else "the connection was lost, or the database stopped the query"
            )
            if state.startswith(_WITHOUT_CELLS):
                cause = " ".join(str(error).partition("Query was")[0].split())
            if state.startswith("42"):
                raise DataError(f"{self._place} cannot be read ({cause}). Check your rights to it.") from None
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
