"""Which URLs are a database's, and what a budget knows their tables by. No driver is loaded for that."""

import functools
from importlib.metadata import entry_points
from urllib.parse import unquote

from dpstats_pipeline._sources.addresses import path_of_names, server_address, table_names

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
# Where a database holds schemas: the one that is meant if none is named.
_SCHEMAS = {"databricks": "default", "mssql": "dbo", "redshift": "public", "snowflake": "public", "trino": ""}


def dialect_of(url: str) -> str:
    return url.partition("://")[0].partition("+")[0].lower()


def is_dialect(name: str) -> bool:
    return name in PACKAGES or (name not in ("s3", "gs", "file", "http", "https") and name in _installed())


@functools.cache
def _installed() -> frozenset[str]:
    return frozenset(one.name.partition(".")[0] for one in entry_points(group="sqlalchemy.dialects"))


def table_address(url: str, table: str | None) -> str:
    """The table's own schema and database take the place of the URL's."""
    *named, name = table_names(table)
    dialect, (host, *levels) = dialect_of(url), server_address(url).partition("://")[2].split("/")
    if dialect == "bigquery":  # Its host is a project, which a table's name may give too.
        host, levels = "", [host, *levels]
    levels = list(map(unquote, levels))
    depth = max(len(named), 1 + (dialect in _SCHEMAS or dialect == "bigquery"))
    levels += ["", _SCHEMAS.get(dialect, ""), ""][len(levels) :]
    host, dialect = host.removesuffix(".snowflakecomputing.com"), {"mariadb": "mysql"}.get(dialect, dialect)
    return f"{dialect}://{host}{path_of_names([*levels[: depth - len(named)], *named, name])}"
