"""The text of URLs: their kinds, their layers, and their spelling without secrets."""

import functools
import os
import re
from importlib.metadata import entry_points

# Up to the last @ of the authority. A password may hold a slash, unless what precedes that is a port.
_USER = re.compile(r"(\w+)://([^/\n]*@|[^\s/@:]*:(?!\d+/)[^\s@]*@)")
_QUERY = re.compile(r"\?[\w.%-]+=[^\s'\"]*")
_CUT_PASSWORD = re.compile(r"[^/:\[$]*:(?!\d+(/|$)|\$)")
_WITH_CONTAINERS = ("abfs", "abfss", "az", "wasb", "wasbs", "oci")  # Their container@account is an address.
_SCHEME_SYNONYMS = {"s3a": "s3", "gcs": "gs", "az": "abfs", "abfss": "abfs", "https": "http"}
# What to install. Any other dialect of SQLAlchemy's serves too, once it is installed.
PACKAGES = {
    "bigquery": "sqlalchemy-bigquery",
    "clickhouse": "clickhouse-sqlalchemy",
    "databricks": "databricks-sqlalchemy",
    "duckdb": "duckdb-engine",
    "mariadb": "pymysql",
    "mssql": "pyodbc",
    "mysql": "pymysql",
    "oracle": "oracledb",
    "redshift": "sqlalchemy-redshift",
    "snowflake": "snowflake-sqlalchemy",
    "trino": "trino",
}


def dialect_of(url: str) -> str:
    return url.partition("://")[0].partition("+")[0].lower()


def is_dialect(name: str) -> bool:
    return name in PACKAGES or (name not in ("s3", "gs", "file", "http", "https") and name in _installed())


@functools.cache
def _installed() -> frozenset[str]:
    return frozenset(one.name.partition(".")[0] for one in entry_points(group="sqlalchemy.dialects"))


def is_general(url: str) -> bool:
    """Whether a dialect or a catalog reads the URL. PostgreSQL and SQLite have rules of their own."""
    name = dialect_of(url)
    if "://" not in url or name in ("postgres", "postgresql", "sqlite"):
        return False
    return name == "iceberg" or is_dialect(name)


def layers(url: str) -> list[str]:
    """The links of an fsspec chain such as `zip://a.csv::s3://bucket/a.zip`. The last is the storage."""
    return url.split("::") if "://" in url else [url]


def protocols(url: str) -> list[str]:
    """The protocol of each layer of a URL."""
    return [layer.partition("://")[0] for layer in layers(url)]


def without_secrets(text: str) -> str:
    """`text`, less the user, password and query of any URL in it. A glob's `?` stays."""
    if is_general(text):  # It is one URL, whose query may hold spaces, an @ and other URLs.
        scheme, _, rest = text.partition("://")
        place = re.split(r"\?[\w.%-]+=", rest)[0]
        if not place.startswith("/"):  # A file's path has no user.
            place = place.rpartition("@")[2].partition(";")[0]
        return f"{scheme}://{'' if _CUT_PASSWORD.match(place) else place}"
    return _QUERY.sub("", _USER.sub(_without_user, text)) if "://" in text else text


def canonical(path: str) -> str:
    """One spelling for an absolute path or URL, with links resolved and credentials left out."""
    path = layers(path)[-1]
    scheme, is_url, rest = path.partition("://")
    if not is_url or scheme in ("file", "local"):
        # As the readers do, take `..` by the text before following links.
        local = os.path.abspath(os.path.expanduser(rest if is_url else path))
        return os.path.realpath(local).replace(os.sep, "/")
    scheme = _SCHEME_SYNONYMS.get(scheme.lower(), scheme.lower())
    rest = without_secrets(f"{scheme}://{rest}").partition("://")[2]
    host, _, key = (rest.partition("?")[0] if scheme == "http" else rest).partition("/")
    return "/".join([f"{scheme}:/", host, *(part for part in key.split("/") if part not in ("", "."))])


def _without_user(start: re.Match[str]) -> str:
    scheme, user = start.groups()
    return start[0] if scheme.lower() in _WITH_CONTAINERS and ":" not in user else f"{scheme}://"
