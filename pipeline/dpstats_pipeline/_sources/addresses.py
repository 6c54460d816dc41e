"""How the address of a table is spelled. Ledgers store these texts, so none of them may change."""

import os
import re
import string
from urllib.parse import parse_qs, quote, unquote, urlsplit

from dpstats.errors import OptionError

ICEBERG_METADATA = re.compile(r"/metadata/v?(\d+)(-[^/]*)?(\.gz)?\.metadata\.json(\.gz)?$")
ASCII_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)
_NAME = r'"(?:[^"]|"")+"|[^."][^.]*'
_PLACE_KEYS = ("catalog", "database", "dbname", "db", "schema")  # Of a query, from the outermost in.


def server_address(url: str) -> str:
    """A database's URL, less all that can differ between two ways to reach it.

    Two addresses for one table would double its budget, while one for two tables only makes them share. So
    letter case goes, and so does the port, whose default only the driver knows.
    """
    try:
        parts = urlsplit(url)
        _ = parts.port  # A password that is cut short leaves no number here.
        # A driver ends a password at its first @, and would take the rest for the host, and quote it.
        user = re.match(r"[^:/]*(:[^@]*)?@|", url.partition("://")[2])
        if "@" in parts.path or (user and user[0] != "".join(parts.netloc.rpartition("@")[:2])):
            raise ValueError
    except ValueError:
        raise OptionError(
            f"The {url.partition('://')[0]} URL cannot be read. Write it as SCHEME://USER:PASSWORD@HOST:PORT/"
            "DATABASE, with %40 for @, %2F for /, %3F for ? and %23 for # in a password."
        ) from None
    query = {key.lower(): values[-1] for key, values in parse_qs(parts.query).items()}
    names = [*map(unquote, parts.path.split("/")), *(query.get(key, "") for key in _PLACE_KEYS)]
    return f"{parts.scheme.partition('+')[0]}://{host_address(parts.hostname or '')}{path_of_names(names)}"


def host_address(host: str) -> str:
    host = host.lower().rstrip(".")
    is_here = host in ("", "127.0.0.1", "::1") or host.startswith("/")
    return "localhost" if is_here else quote(host, safe=",")


def path_of_names(names: list[str]) -> str:
    return "".join(f"/{quote(name.lower(), safe='')}" for name in names if name)


def file_of(url: str) -> str:
    """The local file of a URL such as sqlite:///relative/path.db."""
    scheme, _, rest = url.partition("://")
    host, _, path = rest.partition("?")[0].partition("/")
    if host or not path:
        raise OptionError(f"Write the URL as {scheme}:///relative/path.db or {scheme}:////absolute/path.db.")
    return os.path.expanduser(unquote(path))


def table_names(table: str | None, most: int = 3) -> list[str]:
    """The parts of NAME, SCHEMA.NAME or CATALOG.SCHEMA.NAME, without their quotes."""
    if table is None:
        raise OptionError(
            'A database holds many tables. Name one with --table, or in a job with table = "…".'
        )
    if not re.fullmatch(rf"(?:(?:{_NAME})\.){{0,{most - 1}}}(?:{_NAME})", table):
        raise OptionError(
            f"table must be NAME or SCHEMA.NAME, with a dotted name in double quotes: {table!r}."
        )
    names = re.findall(_NAME, table)
    return [name[1:-1].replace('""', '"') if name.startswith('"') else name for name in names]
