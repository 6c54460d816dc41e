"""Connections, transactions and locks: all that differs between SQLite and PostgreSQL."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

import filelock
import sqlalchemy as sa

from dpstats_jobs._ledger import migrations, schema
from dpstats_jobs.errors import JobFileError, LedgerError

_BUSY_SECONDS = 60
_CONNECT_SECONDS = 10
_LOCK_FILES = 256  # Names that share a file merely take turns.


def _lock_number(name: str) -> int:
    return int.from_bytes(hashlib.sha256(f"dpstats {name}".encode()).digest()[:8], signed=True)


def _postgres_url(text: str) -> sa.URL:
    """Parse a URL without ever repeating it, since it may hold a password."""
    form = "postgresql://USER:PASSWORD@HOST:PORT/DATABASE"
    if not re.match(r"postgres(ql)?(\+\w+)?://", text):
        raise JobFileError(f"The ledger must be the path of a SQLite file, or a URL like {form}.")
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url is None or "@" in f"{url.host}{url.database}":
        raise JobFileError(f"The ledger's URL is not of the form {form}. Write an @ in a password as %40.")
    defaults = {"connect_timeout": str(_CONNECT_SECONDS), "application_name": "dpstats"}
    return url.set(drivername="postgresql+psycopg", query={**defaults, **url.query})


class Database:
    """A checked, up-to-date ledger database. Without `create`, an absent SQLite file reads as empty."""

    def __init__(self, address: str | Path, create: bool) -> None:
        self._file = address if isinstance(address, Path) else None
        self._secrets: list[str] = []
        if isinstance(address, Path):
            self.label = str(address)
            with self._translated():
                self._engine = self._sqlite(address, create)
        else:
            self._engine = self._postgres(_postgres_url(address))
        try:
            self._prepare()
        except BaseException:
            self.close()
            raise

    def _sqlite(self, file: Path, create: bool) -> sa.Engine:
        if create:
            file.parent.mkdir(parents=True, exist_ok=True)
        url = sa.URL.create("sqlite", database=str(file) if file.exists() or create else None)
        # The driver's own transactions leave out DDL and start too late, so `transaction` begins them.
        engine = sa.create_engine(
            url, connect_args={"timeout": _BUSY_SECONDS, "isolation_level": None}, hide_parameters=True
        )
        # A deleted handicap must not linger in the file's free pages.
        for pragma in ("PRAGMA foreign_keys = ON", "PRAGMA synchronous = EXTRA", "PRAGMA secure_delete = ON"):
            sa.event.listen(engine, "connect", lambda driver, _, pragma=pragma: driver.execute(pragma))
        return engine

    def _postgres(self, url: sa.URL) -> sa.Engine:
        self.label = str(sa.URL.create("postgresql", url.username, None, url.host, url.port, url.database))
        given = [url.password, *(value for key, value in url.query.items() if "password" in key)]
        self._secrets = [form for secret in given if secret for form in (str(secret), quote(str(secret)))]
        try:
            # Under a stricter level, a writer would not see what was committed while it awaited the lock.
            return sa.create_engine(
                url, pool_pre_ping=True, isolation_level="READ COMMITTED", hide_parameters=True
            )
        except ImportError:
            raise JobFileError(
                'A PostgreSQL ledger needs psycopg. In the dpstats checkout, run: pip install ".[postgres]"'
            ) from None

    def _prepare(self) -> None:
        with self.transaction() as connection:
            is_current = migrations.stored_version(connection, self.label) == schema.VERSION
            # The decisions are most of the file, and grow every night. Each is checked when it is read.
            scopes = [name for name in schema.metadata.tables if name != schema.runs.name]
            for scope in () if self._file is None else scopes if is_current else ["1"]:
                if connection.exec_driver_sql(f"PRAGMA quick_check({scope})").scalar() != "ok":
                    raise LedgerError(f"The ledger {self.label} is damaged. Restore it from a backup.")
        if not is_current:
            with self.transaction(write=True) as connection:
                migrations.migrate(connection, self.label)

    def witness(self, fact: str) -> None:
        """Note a public fact beside a SQLite file, where restoring that file does not undo it."""
        if self._file is not None:
            with suppress(OSError):  # The ledger has the fact too.
                self._beside(_lock_number(fact)).touch()

    def has_witnessed(self, fact: str) -> bool:
        return self._file is not None and self._beside(_lock_number(fact)).exists()

    def _beside(self, number: int) -> Path:
        assert self._file is not None
        return Path(f"{self._file.resolve()}.locks", str(number))

    def hide_from_others(self) -> None:
        """Before a secret is stored. The group keeps its rights, since operators may share a ledger."""
        if self._file is not None:
            with suppress(PermissionError):  # Only its owner can.
                self._file.chmod(self._file.stat().st_mode & 0o7770)

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (sa.exc.SQLAlchemyError, OSError) as error:
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0].rstrip(".")
            for secret in self._secrets:
                cause = cause.replace(secret, "***")
            advice = (
                "Check that it is a writable dpstats ledger; if it is damaged, restore it from a backup."
                if self._file
                else "Check the server, the database's name and the credentials."
            )
            raise LedgerError(f"The ledger {self.label} cannot be used: {cause}. {advice}") from None

    @contextmanager
    def transaction(self, write: bool = False) -> Iterator[sa.Connection]:
        """All or nothing. Writers take turns, so what a writer reads stays true until it commits.

        A reader sees the ledger of one moment.
        """
        with self._translated(), self._engine.begin() as connection:
            if self._file:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
            elif write:
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_BUSY_SECONDS}s'")
                # A charge that a server crash could lose would leave a published decision unpaid.
                connection.exec_driver_sql("SET LOCAL synchronous_commit = on")
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_lock_number("write"))))
            else:  # By default each statement would see what was committed since the last.
                connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            yield connection

    @contextmanager
    def lock(self, name: str, waiting: Callable[[], None] = lambda: None) -> Iterator[None]:
        """Keep other processes out of the same work. The lock dies with its process. Do not nest these."""
        number = _lock_number(name)
        with self._translated():
            release = self._lock_file(number, waiting) if self._file else self._lock_session(number, waiting)
        try:
            yield
        finally:
            release()

    def _lock_file(self, number: int, waiting: Callable[[], None]) -> Callable[[], None]:
        file = self._beside(number % _LOCK_FILES)
        file.parent.mkdir(exist_ok=True)
        lock = filelock.FileLock(file)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            waiting()
            lock.acquire()
        return lock.release

    def _lock_session(self, number: int, waiting: Callable[[], None]) -> Callable[[], None]:
        connection = self._engine.connect().execution_options(isolation_level="AUTOCOMMIT")

        def release() -> None:
            with suppress(sa.exc.SQLAlchemyError):  # A lost connection has lost its lock too.
                connection.execute(sa.select(sa.func.pg_advisory_unlock_all()))
            connection.close()

        try:
            if not connection.scalar(sa.select(sa.func.pg_try_advisory_lock(number))):
                waiting()
                connection.execute(sa.select(sa.func.pg_advisory_lock(number)))
        except BaseException:
            connection.invalidate()
            raise
        return release
