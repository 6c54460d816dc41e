"""A table or view of any database that has a SQLAlchemy dialect."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

import pyarrow as pa
import sqlalchemy as sa

from dpstats._suggestions import suggest
from dpstats.errors import DataError, DPStatsError, OptionError, RunError
from dpstats_pipeline._sources.addresses import file_of, path_of_names, table_names
from dpstats_pipeline._sources.dates import Dates, not_dates
from dpstats_pipeline._sources.files.schemas import take_schema
from dpstats_pipeline._sources.listing import PathNotFoundError
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.sql import cells
from dpstats_pipeline._sources.sql.dialects import qualified_names, table_address
from dpstats_pipeline._sources.sql.transaction import cannot_connect
from dpstats_pipeline._sources.streamed import StreamedSource
from dpstats_pipeline._urls import PACKAGES, canonical, dialect_of

# The drivers that are installed under another name than they are imported by.
_DRIVER_PACKAGES = {"MySQLdb": "mysqlclient", "mysql": "mysql-connector-python"}


class AlchemyTable(StreamedSource):
    """All its dates are read in one transaction, at the database's own level of isolation."""

    def __init__(self, url: str, options: ReadOptions) -> None:
        super().__init__(self.address(url, options.table), options)
        *schema, name = table_names(options.table)
        self.format = dialect_of(url)
        self._connection = self._connect(url)
        self._table = sa.table(
            name if self._connection.dialect.requires_name_normalize else self._quoted(name),
            schema=".".join(schema) or None,
        )
        try:
            if not (schema or self._connection.dialect.default_schema_name) and self._is_mysql:
                raise OptionError(
                    f"The URL names no database. End it with /DATABASE, or give DATABASE.{name}."
                )
            self._has_arrow = cells.has_arrow(self._connection.connection.cursor())
            self._fields = self._described()
            take_schema(self, self._fields)
            if not schema and (own := self._connection.dialect.default_schema_name):
                self.aliases = (self.address(url, f'"{own.replace(chr(34), 2 * chr(34))}".{options.table}'),)
        except BaseException:
            self.close()
            raise

    @classmethod
    def address(cls, url: str, table: str | None) -> str:
        return table_address(url, table)

    @property
    def _is_mysql(self) -> bool:
        return self._connection.dialect.name in ("mysql", "mariadb")

    def _engine(self, url: str) -> sa.Engine:
        parsed = sa.make_url(url)
        # Otherwise part of a password would be looked up as a host, or be a part of the table's address.
        if unquote(parsed.host or "").lower() != unquote(urlsplit(url).hostname or "").lower():
            raise OptionError(
                f"In the password of the {self.format} URL, write @ as %40, ? as %3F and # as %23."
            )
        driver = parsed.drivername.lower()
        if driver in ("mysql", "mariadb") and not find_spec("MySQLdb"):
            driver += "+pymysql"
        return sa.create_engine(parsed.set(drivername=driver), poolclass=sa.NullPool)

    def _connect(self, url: str) -> sa.Connection:
        try:
            return self._engine(url).connect()
        except (ImportError, sa.exc.NoSuchModuleError) as error:
            raise self._no_driver(url.partition("://")[0], error) from None
        except DPStatsError:
            raise
        except Exception as error:  # Drivers have errors of their own for settings.
            given = (value for key, value in parse_qsl(urlsplit(url).query) if len(value) >= 6)
            secrets = [unquote(urlsplit(url).password or ""), *given]
            failure = cannot_connect(str(self), getattr(error, "orig", error), secrets)
            raise (OptionError(str(failure)) if self._is_mistake(error) else failure) from None

    def _no_driver(self, scheme: str, error: Exception) -> OptionError:
        package = PACKAGES.get(self.format, "DIALECT")
        if "+" in scheme and isinstance(error, ImportError) and error.name:
            module = error.name.partition(".")[0]
            package = _DRIVER_PACKAGES.get(module, module)
        elif "+" in scheme:
            return OptionError(
                f"There is no driver {scheme}. Check its spelling, or write {self.format}:// and run: "
                f"pip install {package}"
            )
        return OptionError(f"The driver for {scheme} is missing. Run: pip install {package}")

    def _is_mistake(self, error: Exception) -> bool:
        """Whether the URL's own settings were refused, so that trying again cannot help."""
        return isinstance(error, TypeError | ValueError | sa.exc.ArgumentError)

    def close(self) -> None:
        with suppress(Exception):  # It may be lost already.
            self._connection.invalidate()

    def _quoted(self, name: str) -> sa.quoted_name:
        """A dialect whose database keeps names in capitals spells those in lower case."""
        dialect = self._connection.dialect
        return sa.quoted_name(
            str(dialect.denormalize_name(name) if dialect.requires_name_normalize else name), True
        )

    def _described(self) -> list[pa.Field]:
        """No row is read for it, so the server's words quote none."""
        table, connection = self._table, self._connection
        try:
            if is_mysql := self._is_mysql:
                connection.exec_driver_sql("SET time_zone = '+00:00'")
            nothing = sa.select(sa.text("*")).select_from(table).where(sa.false())
            with _quiet(), connection.execute(nothing) as result:
                reader = cells.arrow_batches(result.cursor) if self._has_arrow else None
                if isinstance(reader, pa.RecordBatchReader):
                    return [
                        one.with_type(cells.in_days(pa.nulls(0, one.type)).type)
                        for one in reader.read_all().schema
                    ]
                found = sa.inspect(connection).get_columns(table.name, table.schema)
            return [pa.field(one["name"], cells.declared_type(one["type"], is_mysql)) for one in found]
        except sa.exc.SQLAlchemyError as error:
            try:
                connection.rollback()
                inspector = sa.inspect(connection)
                names = inspector.get_table_names(table.schema) + inspector.get_view_names(table.schema)
            except (sa.exc.SQLAlchemyError, NotImplementedError):
                names = []
            if getattr(error, "connection_invalidated", False):
                raise self._failure(error) from None
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            hint = suggest(table.name, names) if names and table.name not in names else ""
            raise DataError(f"There is no table {self} that you may read ({cause}). {hint}".strip()) from None

    def stream(self, columns: Sequence[int], dates: tuple[int, Dates] | None) -> Iterator[Sequence[pa.Array]]:
        own: list[Any] = [sa.column(self._quoted(field.name)) for field in self._fields]
        query = sa.select(*(own[at] for at in columns)).select_from(self._table)
        if dates is not None:
            field = self._fields[dates[0]]
            if self.kinds[dates[0]] != "datetime" and self.storage[self.names[dates[0]]] != "text":
                raise not_dates(self.options, "values of another type")
            start, stop = dates[1].limits(field.type)
            query = query.where(own[dates[0]] >= start, own[dates[0]] < stop)
        try:
            settings = {"stream_results": not self._has_arrow}
            with _quiet(), self._connection.execute(query, execution_options=settings) as result:
                cursor, types = result.cursor, [self._fields[at].type for at in columns]
                batches = cells.columns_of_arrow(cursor) if self._has_arrow else cells.columns_of_rows(result)
                try:
                    yield from (list(map(cells.as_instants, batch, types)) for batch in batches)
                finally:
                    if self._connection.invalidated:
                        _abandon_rows(cursor)
        except MemoryError:
            raise
        except Exception as error:
            raise self._failure(error) from None

    def _failure(self, error: Exception) -> RunError:
        """The server's words may quote a cell."""
        own = getattr(error, "orig", error)
        code = next((f" {one}" for one in own.args[:1] if isinstance(one, int)), "")
        return RunError(
            f"Reading {self} failed ({type(own).__name__}{code}; the database's log has more). Nothing was "
            "released; run again."
        )


class DuckTable(AlchemyTable):
    in_local_file = True

    @classmethod
    def address(cls, url: str, table: str | None) -> str:
        file, (*named, name) = canonical(file_of(url)), qualified_names(table)
        implied = "main", "main_db", os.path.basename(file).lstrip(".").split(".")[0].lower()
        return file + path_of_names([*(one for one in named if one.lower() not in implied), name])

    def _described(self) -> list[pa.Field]:
        """DuckDB would take a name such as "pay.csv" for a file, which has a budget of its own."""
        if "." in self._table.name and not sa.inspect(self._connection).has_table(self._table.name):
            raise DataError(f"There is no table {self}. To read a file, give its path.")
        return super()._described()

    def _engine(self, url: str) -> sa.Engine:
        if not os.path.isfile(file := canonical(file_of(url))):
            raise PathNotFoundError(f"There is no database at {file}. Check the path.")
        # By default it would keep what it has read in most of the machine's memory, and download extensions.
        config = {"memory_limit": "512MB", "temp_directory": "", "autoinstall_known_extensions": "false"}
        config |= parse_qsl(url.partition("?")[2])
        own = sa.URL.create("duckdb", database=file)
        return sa.create_engine(
            own, poolclass=sa.NullPool, connect_args={"read_only": True, "config": config}
        )

    def _is_mistake(self, error: Exception) -> bool:
        return "lock" not in str(error).lower().split()  # Only a writer goes away by itself.


def _abandon_rows(cursor: Any) -> None:
    """PyMySQL would read the rest from its closed socket, and print a traceback. It has no public way out."""
    with suppress(AttributeError):
        cursor._result.unbuffered_active = False


@contextmanager
def _quiet() -> Iterator[None]:
    """Dialects warn of types that they do not know, which are read all the same."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
