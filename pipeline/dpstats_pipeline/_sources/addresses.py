"""Where a table is, from its URL and name alone: one spelling for the ledger, and none with a password."""

import getpass
import os
import re
import string
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import quote, unquote, urlencode

from dpstats.errors import OptionError
from dpstats_pipeline._urls import canonical

POSTGRES_SCHEMES = ("postgresql", "postgres", "postgresql+psycopg", "postgresql+psycopg2")
ICEBERG_METADATA = re.compile(r"/metadata/v?(\d+)(-[^/]*)?(\.gz)?\.metadata\.json(\.gz)?$")
_POSTGRES = re.compile(
    r"[^:]+://(?:(?P<user>[^:@/?]*)(?::(?P<password>[^@/?]*))?@)?(?P<hosts>[^@/?]*)"
    r"(?:/(?P<dbname>[^@?]*))?(?:\?(?P<query>\w+=.*)?)?"
)
_HOST = re.compile(r"(?:\[([^\]]+)\]|([^:\[\]]*))(?::(\d*))?")
_NAME = r'("(?:[^"]|"")+"|[^."][^.]*)'
_ASCII_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


def is_database(url: str) -> bool:
    return "://" in url and url.partition("://")[0].lower() in (*POSTGRES_SCHEMES, "sqlite")


def place_of(url: str, table: str | None) -> str:
    """What a budget knows a dataset by. Nothing is opened."""
    if not is_database(url):
        refuse_connection_string(url, table)
        return canonical(ICEBERG_METADATA.sub("", url))
    return (SqliteAddress if _is_sqlite(url) else PostgresAddress).parse(url, table).place


def refuse_connection_string(url: str, table: str | None) -> None:
    """Before it can be taken for a path, and quoted with its password."""
    if table is not None and not is_database(url) and re.search(r"\bpassword\s*=", url):
        raise OptionError("Give the database as a URL, such as postgresql://USER@HOST/DATABASE.")


def anchored(url: str, folder: str | os.PathLike[str]) -> str:
    """A SQLite URL whose relative path starts at `folder`. Any other location stays as it is."""
    return f"sqlite:///{quote(os.path.join(folder, _sqlite_file(url)))}" if _is_sqlite(url) else url


@dataclass(frozen=True)
class SqliteAddress:
    file: str
    table: str

    @classmethod
    def parse(cls, url: str, table: str | None) -> Self:
        schema, name = _split_name(table)
        if schema is not None and schema.lower() != "main":
            raise OptionError(f"SQLite has no schema {schema!r}. Put a name with a dot in double quotes.")
        return cls(canonical(_sqlite_file(url)), name)

    @property
    def place(self) -> str:
        return f"{self.file}/{quote(self.table.translate(_ASCII_LOWER), safe='')}"  # As SQLite folds names.


@dataclass(frozen=True)
class PostgresAddress:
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
        schema, name = _split_name(table)
        return cls(settings, schema or _default_schema(settings), name)

    @property
    def url(self) -> str:
        defaults = {"connect_timeout": os.environ.get("PGCONNECT_TIMEOUT", "30"), "keepalives_idle": "60"}
        settings = defaults | self.settings | {"client_encoding": "UTF8"}
        return f"postgresql://?{urlencode(settings, quote_via=quote)}"

    @property
    def place(self) -> str:
        def setting(key: str, variable: str) -> str:
            return self.settings.get(key) or os.environ.get(variable, "")

        host = (
            setting("host", "PGHOST") or setting("hostaddr", "PGHOSTADDR") or setting("service", "PGSERVICE")
        )
        host = host.lower().rstrip(".")
        if host in ("", "127.0.0.1", "::1") or host.startswith("/"):
            host = "localhost"
        port = setting("port", "PGPORT").strip(",").lstrip("0") or "5432"
        database = setting("dbname", "PGDATABASE") or setting("user", "PGUSER") or getpass.getuser()
        names = "/".join(quote(name, safe="") for name in (database, self.schema, self.table))
        return f"postgresql://{quote(host, safe=',')}:{port}/{names}"


def _default_schema(settings: dict[str, str]) -> str:
    """The first of the URL's search path. The server's own would let one name mean a table for each user."""
    options = settings.get("options") or os.environ.get("PGOPTIONS", "")
    paths = re.findall(r"search_path=(\S+)", options)
    schemas = [
        name for name in (paths[-1].split(",") if paths else ()) if name.strip('"') not in ("", "$user")
    ]
    if not schemas:
        return "public"
    return schemas[0][1:-1] if schemas[0].startswith('"') else schemas[0].translate(_ASCII_LOWER)


def _is_sqlite(url: str) -> bool:
    return url.lower().startswith("sqlite://")


def _sqlite_file(url: str) -> str:
    host, _, path = url.partition("://")[2].partition("?")[0].partition("/")
    if host or not path:
        raise OptionError("Write a SQLite URL as sqlite:///relative/path.db or sqlite:////absolute/path.db.")
    return os.path.expanduser(unquote(path))


def _split_name(table: str | None) -> tuple[str | None, str]:
    if table is None:
        raise OptionError("A database holds many tables. Name one with --table, or a dataset's key table.")
    if not (parts := re.fullmatch(rf"(?:{_NAME}\.)?{_NAME}", table)):
        raise OptionError(
            f"table must be NAME or SCHEMA.NAME, with a dotted name in double quotes: {table!r}."
        )
    schema, name = (_unquoted(part) for part in parts.groups(""))
    return schema or None, name


def _unquoted(name: str) -> str:
    return name[1:-1].replace('""', '"') if name.startswith('"') else name
