"""A table or view of PostgreSQL, from one read-only transaction at the level REPEATABLE READ."""

import getpass
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import quote, unquote, urlencode

import pyarrow as pa

from dpstats._data.cells.coding import MIXED
from dpstats._suggestions import suggest
from dpstats.errors import DataError, OptionError
from dpstats_pipeline._extras import require
from dpstats_pipeline._sources.addresses import ASCII_LOWER, host_address, table_names
from dpstats_pipeline._sources.dates import Dates, not_dates
from dpstats_pipeline._sources.files.schemas import take_schema
from dpstats_pipeline._sources.options import ReadOptions
from dpstats_pipeline._sources.source import BATCH_BYTES
from dpstats_pipeline._sources.sql.transaction import Transaction, identifier
from dpstats_pipeline._sources.streamed import StreamedSource

_BATCH_BYTES = BATCH_BYTES // 4  # The driver holds a batch more than once.
_TEXT = "{}::text", pa.string()
_ARRAY = pa.list_(pa.string())  # It stands for any array but one of numbers.
_EMBEDDING = "{}::float8[]", pa.list_(pa.float64())
_NUMBERS = ("int2send", "int4send", "int8send", "float4send", "float8send", "numeric_send")
# By a type's send function, which a domain has from its base: what to select, and what the cells are.
_TYPES = {
    "boolsend": ("{}::bool", pa.bool_()),
    "int2send": ("{}::int8", pa.int64()),
    "int4send": ("{}::int8", pa.int64()),
    "int8send": ("{}::int8", pa.int64()),
    "float4send": ("{}::float4", pa.float32()),
    "float8send": ("{}::float8", pa.float64()),
    "numeric_send": ("{}::text", MIXED),  # The text keeps apart long identifiers that a float would merge.
    "cash_send": ("{}::numeric::text", MIXED),
    "date_send": ("CASE WHEN isfinite({0}) THEN {0}::date END", pa.date32()),
    "timestamp_send": ("CASE WHEN isfinite({0}) THEN {0}::timestamp END", pa.timestamp("us")),
    "timestamptz_send": ("CASE WHEN isfinite({0}) THEN {0}::timestamptz END", pa.timestamp("us", "UTC")),
    "time_send": ("{}::time", pa.time64("us")),
    "interval_send": ("extract(epoch FROM {})::float8 / 86400", pa.float64()),
    "citextsend": ("lower({}::text)", pa.string()),  # As the database compares them.
    "byteasend": ("{}::bytea", pa.binary()),
    "array_send": ("{}", _ARRAY),
}
_POSTGRES = re.compile(
    r"[^:]+://(?:(?P<user>[^:@/?]*)(?::(?P<password>[^@/?]*))?@)?(?P<hosts>[^@/?]*)"
    r"(?:/(?P<dbname>[^@?]*))?(?:\?(?P<query>\w+=.*)?)?"
)
_HOST = re.compile(r"(?:\[([^\]]+)\]|([^:\[\]]*))(?::(\d*))?")
_RELATIONS = """
    SELECT c.relname::text, c.relkind::text FROM pg_catalog.pg_class c
    JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE n.nspname::text = $1 AND c.relkind IN ('r', 'p', 'v', 'm', 'f')"""
_COLUMNS = """
    SELECT a.attname::text, t.typsend::text, e.typsend::text FROM pg_catalog.pg_attribute a
    JOIN pg_catalog.pg_type t ON t.oid = a.atttypid
    LEFT JOIN pg_catalog.pg_type base ON base.oid = t.typbasetype
    LEFT JOIN pg_catalog.pg_type e ON e.oid = coalesce(base.typelem, t.typelem)
    WHERE a.attrelid = $1::text::regclass AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum"""


@dataclass(frozen=True)
class _Target:
    settings: dict[str, str] = field(repr=False)  # libpq's, with the password.
    schema: str
    table: str

    @classmethod
    def parse(cls, url: str, table: str | None) -> Self:
        """libpq would quote pieces of a URL that it misreads, so it gets only what is parsed here."""
        parts = _POSTGRES.fullmatch(url.strip())
        hosts = [_HOST.fullmatch(host) for host in parts["hosts"].split(",")] if parts else [None]
        if parts is None or not all(hosts):
            raise OptionError(
                "The PostgreSQL URL cannot be read. Write it as "
                "postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with %40 for @, %2F for / and %3F for ? in a "
                "password."
            )
        given = {key: parts[key] for key in ("user", "password", "dbname")}
        given["host"] = ",".join(host[1] or host[2] for host in hosts if host)
        given["port"] = ",".join(host[3] or "" for host in hosts if host)
        given |= dict(pair.partition("=")[::2] for pair in (parts["query"] or "").split("&") if "=" in pair)
        settings = {key: unquote(value) for key, value in given.items() if value}
        *schema, name = table_names(table, most=2)
        return cls(settings, schema[0] if schema else _default_schema(settings), name)

    @property
    def url(self) -> str:
        defaults = {"connect_timeout": os.environ.get("PGCONNECT_TIMEOUT", "30"), "keepalives_idle": "60"}
        settings = defaults | self.settings | {"client_encoding": "UTF8"}
        return f"postgresql://?{urlencode(settings, quote_via=quote)}"

    @property
    def address(self) -> str:
        def setting(key: str, variable: str) -> str:
            return self.settings.get(key) or os.environ.get(variable, "")

        host = (
            setting("host", "PGHOST") or setting("hostaddr", "PGHOSTADDR") or setting("service", "PGSERVICE")
        )
        port = setting("port", "PGPORT").strip(",").lstrip("0") or "5432"
        database = setting("dbname", "PGDATABASE") or setting("user", "PGUSER") or getpass.getuser()
        names = "/".join(quote(name, safe="") for name in (database, self.schema, self.table))
        return f"postgresql://{host_address(host)}:{port}/{names}"


def _default_schema(settings: dict[str, str]) -> str:
    """The first of the URL's search path. The server's own would let one name mean a table for each user."""
    options = settings.get("options") or os.environ.get("PGOPTIONS", "")
    paths = re.findall(r"search_path=(\S+)", options)
    schemas = [
        name for name in (paths[-1].split(",") if paths else ()) if name.strip('"') not in ("", "$user")
    ]
    if not schemas:
        return "public"
    return schemas[0][1:-1] if schemas[0].startswith('"') else schemas[0].translate(ASCII_LOWER)


class PostgresTable(StreamedSource):
    format = "PostgreSQL"

    def __init__(self, url: str, options: ReadOptions) -> None:
        require("postgres", "A PostgreSQL table", "adbc_driver_postgresql")
        from adbc_driver_postgresql import dbapi

        target = _Target.parse(url, options.table)
        super().__init__(target.address, options)
        self._relation = f"{identifier(target.schema)}.{identifier(target.table)}"
        self._transaction = Transaction(dbapi, target.url, str(self), target.settings.get("password", ""))
        try:
            self._begin(target)
        except BaseException:
            self.close()
            raise

    @classmethod
    def address(cls, url: str, table: str | None) -> str:
        """With the port and the letter case, and with libpq's defaults for whatever the URL leaves out."""
        return _Target.parse(url, table).address

    def close(self) -> None:
        self._transaction.close()

    def _begin(self, target: _Target) -> None:
        database = self._transaction
        relations = dict(database.rows(_RELATIONS, target.schema))
        if (relation := relations.get(target.table)) is None:
            hint = suggest(target.table, sorted(relations)) if relations else ""
            raise DataError(f"There is no table {self}. Give another schema as SCHEMA.NAME. {hint}".strip())
        database.run("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
        if relation in "rpv":  # Before the snapshot, from which a TRUNCATE would take the rows away.
            database.run(f"LOCK TABLE {self._relation} IN ACCESS SHARE MODE")
        columns = database.rows(_COLUMNS, self._relation)
        self._columns = [f"t.{identifier(name)}" for name, *_ in columns]
        self._types = [
            _EMBEDDING if send == "array_send" and entry in _NUMBERS else _TYPES.get(send, _TEXT)
            for _, send, entry in columns
        ]
        declared = (pa.float64() if stored == MIXED else stored for _, stored in self._types)
        take_schema(self, list(map(pa.field, (name for name, *_ in columns), declared)))
        if database.rows("SELECT has_function_privilege('pg_catalog.pg_control_system()', 'EXECUTE')")[0][0]:
            # The server's own number is the same under each of its host names, and on its replicas.
            (server,) = database.rows(
                "SELECT system_identifier::text, current_database()::text FROM pg_catalog.pg_control_system()"
            )
            names = (quote(name, safe="") for name in (*server, target.schema, target.table))
            self.aliases = (f"postgresql-server://{'/'.join(names)}",)

    def stream(self, columns: Sequence[int], dates: tuple[int, Dates] | None) -> Iterator[list[pa.Array]]:
        chosen = ", ".join(f"{self._types[at][0].format(self._columns[at])} AS c{at}" for at in columns)
        query = f"SELECT {chosen} FROM {self._relation} t {self._condition(*dates) if dates else ''}"
        with self._transaction.cursor() as cursor:
            cursor.adbc_statement.set_options(**{"adbc.postgresql.batch_size_hint_bytes": str(_BATCH_BYTES)})
            cursor.execute(query)
            for batch in cursor.fetch_record_batch():
                yield [self._cells(cells, at) for cells, at in zip(batch.columns, columns, strict=True)]
        self._transaction.rows("SELECT 1")  # The stream has ended, and not broken off.

    def _condition(self, at: int, dates: Dates) -> str:
        """ADBC holds the whole result of a query with parameters, so these are bound to settings first."""
        column, stored = self._columns[at], self._types[at][1]
        if pa.types.is_timestamp(stored):
            cast = "timestamptz" if stored.tz else "timestamp"
        elif stored in (pa.date32(), pa.string()):
            cast = "date" if stored == pa.date32() else "text"
        else:
            raise not_dates(self.options, "values of another type")
        bind = "SELECT set_config('dpstats.start', $1, true), set_config('dpstats.stop', $2, true)"
        self._transaction.rows(bind, *map(str, dates.limits(stored)))
        start, stop = (f"current_setting('dpstats.{end}')::{cast}" for end in ("start", "stop"))
        # As subqueries, the limits are worked out once and not for each row.
        return f"WHERE {column}::{cast} >= (SELECT {start}) AND {column}::{cast} < (SELECT {stop})"

    def _cells(self, cells: pa.Array, at: int) -> pa.Array:
        stored = self._types[at][1]
        if stored == MIXED:
            return pa.StructArray.from_arrays([cells, cells.cast(pa.float64())], fields=list(MIXED))
        return cells.cast(stored)
