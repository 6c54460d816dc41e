"""What a budget knows a database's tables by. No driver is loaded for that."""

import re
from urllib.parse import parse_qsl, unquote

from dpstats_pipeline._sources.addresses import host_address, path_of_names, server_address, table_names
from dpstats_pipeline._urls import dialect_of

# Where a database holds schemas: the one that is meant if none is named.
_SCHEMAS = {"databricks": "default", "mssql": "dbo", "redshift": "public", "snowflake": "public", "trino": ""}
_PLACES = "server", "host", "catalog", "database", "dbname", "db", "schema"


def _places(url: str) -> dict[str, str]:
    """The settings in a URL's query that say where the tables are. None is a secret."""
    given = {key.lower(): value for key, value in parse_qsl(url.partition("?")[2])}
    for key, value in re.findall(r"(\w+)\s*=\s*(\{(?:[^}]|\}\})*\}|[^;]*)", given.get("odbc_connect", "")):
        given[key.lower()] = value.strip("{} ")
    return {key: given[key] for key in _PLACES if given.get(key)}


def qualified_names(table: str | None) -> list[str]:
    """A dialect gets the database and the schema as one text, which it cuts at the dots, quoted or not."""
    *named, name = table_names(table)
    return [*(part.strip('[]`"') for one in named for part in one.split(".")), name]


def table_address(url: str, table: str | None) -> str:
    """The table's own schema and database take the place of the query's, and those that of the path's."""
    dialect, places = {"mariadb": "mysql"}.get(dialect_of(url), dialect_of(url)), _places(url)
    *named, name = table_names(table) if dialect == "mysql" else qualified_names(table)
    server_address(url)  # It refuses a URL that can be read in two ways.
    host, *levels = map(unquote, server_address(url.partition("?")[0]).partition("://")[2].split("/"))
    if dialect == "bigquery":  # Its host is a project, which a table's name may give too.
        host, levels = "", [host, *levels]
    elif dialect == "snowflake":
        host = host.removesuffix(".snowflakecomputing.com").replace("_", "-")
    elif dialect in ("mssql", "mysql"):  # SQL Server's is written as tcp:HOST,PORT.
        host = places.get("server", places.get("host", host)).removeprefix("tcp:").partition(",")[0]
    depth = max(len(named), 1 + (dialect in _SCHEMAS or dialect == "bigquery"))
    levels += ["", _SCHEMAS.get(dialect, ""), ""][len(levels) :]
    levels[0] = (
        places.get("catalog")
        or places.get("database")
        or levels[0]
        or places.get("dbname", places.get("db", ""))
    )
    levels[1] = places.get("schema", levels[1])
    names = [*levels[: depth - len(named)], *named, name]
    return f"{dialect}://{host and host_address(host)}{path_of_names(names)}"
