"""One table in each kind of store, written by that store's own library."""

import re
import sqlite3
from contextlib import closing
from datetime import date

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import sqlalchemy as sa

from dpstats_pipeline.extension import ReadOptions, open_table


class Store:
    """`append(rows)` adds an Arrow table. `by` is a column to partition, sort or index by."""

    table = None

    def __init__(self, folder, server=None):
        folder.parent.mkdir(parents=True, exist_ok=True)
        self.folder, self.path, self.server = folder, str(folder), server

    @property
    def keys(self):
        return {"table": self.table} if self.table else {}

    def open(self, **options):
        return open_table(self.path, ReadOptions(**self.keys, **options))

    def next_file(self, suffix):
        self.folder.mkdir(exist_ok=True)
        return self.folder / f"{len(list(self.folder.iterdir()))}.{suffix}"


class Csv(Store):
    def append(self, rows, by=None):
        pyarrow.csv.write_csv(rows, self.next_file("csv"))


class Parquet(Store):
    group_rows = 64

    def append(self, rows, by=None):
        rows = rows.sort_by(by) if by else rows
        pq.write_table(rows, self.next_file("parquet"), row_group_size=self.group_rows)


class Folders(Store):
    def append(self, rows, by=None):
        pq.write_to_dataset(
            rows, self.folder, partition_cols=by and [by], max_partitions=10_000, preserve_order=True
        )


class Sqlite(Store):
    table = "t"

    def __init__(self, folder, server=None):
        super().__init__(folder)
        self.path = f"sqlite:///{folder}"
        self.execute("PRAGMA journal_mode = WAL")

    def execute(self, statement, rows=None):
        with closing(sqlite3.connect(self.folder)) as connection, connection:
            connection.execute(statement) if rows is None else connection.executemany(statement, rows)

    def append(self, rows, by=None):
        types = {"bool": "BOOLEAN", "string": "TEXT", "double": "REAL", "int64": "INTEGER"}
        columns = ", ".join(f'"{one.name}" {types.get(str(one.type), "TIMESTAMP")}' for one in rows.schema)
        self.execute(f"CREATE TABLE IF NOT EXISTS t ({columns})")
        cells = (
            [str(cell) if isinstance(cell, date | list) else cell for cell in own.to_pylist()]
            for own in rows.columns
        )
        self.execute(f"INSERT INTO t VALUES ({', '.join('?' * rows.num_columns)})", zip(*cells, strict=True))
        if by:
            self.execute(f"CREATE INDEX IF NOT EXISTS dates ON t ({by})")

    def delete(self, condition):
        self.execute(f"DELETE FROM t WHERE {condition}")

    def overwrite(self, rows):
        self.delete("true")
        self.append(rows)


class Postgres(Sqlite):
    def __init__(self, folder, server):
        self.path = server

    def execute(self, statement):
        import psycopg

        with psycopg.connect(self.path, autocommit=True) as connection:
            connection.execute(statement)

    def append(self, rows, by=None):
        from adbc_driver_postgresql import dbapi

        with dbapi.connect(self.path, autocommit=True) as connection, connection.cursor() as cursor:
            cursor.adbc_ingest("t", rows, mode="create_append")
        if by:
            self.execute(f"CREATE INDEX IF NOT EXISTS dates ON t ({by}); ANALYZE t")


class Duckdb(Sqlite):
    def __init__(self, folder, server=None):
        Store.__init__(self, folder)
        self.path = f"duckdb:///{folder}"

    def execute(self, statement, rows=None):
        import duckdb

        with duckdb.connect(self.folder) as connection:
            if rows is not None:
                connection.register("given", rows)
            connection.execute(statement)

    def append(self, rows, by=None):
        self.execute("CREATE TABLE IF NOT EXISTS t AS FROM given LIMIT 0", rows)
        self.execute("INSERT INTO t BY NAME FROM given", rows.sort_by(by) if by else rows)


class Mariadb(Sqlite):
    """Its instants end in 2038, so its users keep later ones as times in UTC."""

    types = {  # noqa: RUF012
        "bool": "BOOLEAN",
        "string": "MEDIUMTEXT",
        "double": "DOUBLE",
        "int64": "BIGINT",
        "date32": "DATE",
    }
    types |= {"timestamp": "DATETIME(6)", "time64": "TIME(6)", "duration": "TIME(6)", "list": "JSON"}
    types |= {"decimal128": "DECIMAL(9, 2)"}
    quote, instants = "`%s`", "TIMESTAMP(6) NULL"

    def __init__(self, folder, server):
        self.path = server

    def execute(self, statement, rows=None):
        engine = sa.create_engine(self.path.replace("mariadb:", "mariadb+pymysql:"), poolclass=sa.NullPool)
        with engine.begin() as connection:
            cursor = connection.connection.cursor()
            cursor.execute(statement) if rows is None else cursor.executemany(statement, rows)

    def append(self, rows, by=None):
        columns = (f"{self.quote % name} {self.type_of(rows[name])}" for name in rows.column_names)
        self.execute(f"CREATE TABLE IF NOT EXISTS t ({', '.join(columns)})")
        cells = ([self.plain(cell) for cell in own.to_pylist()] for own in rows.columns)
        places = ", ".join(["%s"] * rows.num_columns)
        self.execute(
            f"INSERT INTO t ({', '.join(self.quote % name for name in rows.column_names)}) VALUES ({places})",
            list(zip(*cells, strict=True)),
        )
        if by and self.path.startswith("mariadb"):
            self.execute(f"CREATE INDEX IF NOT EXISTS dates ON t ({by})")

    def type_of(self, cells):
        if getattr(cells.type, "tz", None) and all(one.year < 2038 for one in cells.drop_null().to_pylist()):
            return self.instants
        return self.types[re.match("[a-z0-9]+", str(cells.type))[0]]

    @staticmethod
    def plain(cell):
        return str(cell) if isinstance(cell, list) else cell


class Snowflake(Mariadb):
    types = Mariadb.types | {"timestamp": "TIMESTAMP_NTZ", "list": "TEXT", "string": "TEXT"}
    quote, instants = '"%s"', "TIMESTAMP_TZ"

    def type_of(self, cells):
        """fakesnow sends a missing timestamp as 1970."""
        return (
            "TEXT" if pa.types.is_timestamp(cells.type) and cells.null_count > 1 else super().type_of(cells)
        )

    def append(self, rows, by=None):
        super().append(rows.rename_columns([name.upper() for name in rows.column_names]))


class Delta(Store):
    def append(self, rows, by=None, **settings):
        from deltalake import write_deltalake

        write_deltalake(self.path, rows, **{"mode": "append", "partition_by": by, **settings})

    def overwrite(self, rows):
        self.append(rows, mode="overwrite")

    def delete(self, condition):
        from deltalake import DeltaTable

        DeltaTable(self.path).delete(condition)


class Iceberg(Store):
    own = None

    def append(self, rows, by=None):
        if self.own is None:
            from pyiceberg.catalog.sql import SqlCatalog

            catalog = SqlCatalog(
                "tests", uri=f"sqlite:///{self.folder}.db", warehouse=self.folder.parent.as_uri()
            )
            catalog.create_namespace("tests")
            self.own = catalog.create_table("tests.t", rows.schema, self.folder.as_uri())
            if by:
                with self.own.update_spec() as change:
                    change.add_identity(by)
        self.own.append(rows)

    def overwrite(self, rows):
        self.own.overwrite(rows)

    def delete(self, condition):
        self.own.delete(condition)


class Mapped(Delta):
    """A Delta table with column mapping."""

    def append(self, rows, by=None, **settings):
        mapping = {} if self.folder.exists() else {"configuration": {"delta.columnMapping.mode": "name"}}
        super().append(rows, by, **mapping, **settings)


class Catalog(Iceberg):
    table = "tests.t"

    def __init__(self, folder, server=None):
        super().__init__(folder)
        self.path = f"iceberg://tests?uri=sqlite:///{folder}.db"


KINDS = Csv, Parquet, Folders, Sqlite, Postgres, Duckdb, Mariadb, Snowflake, Delta, Mapped, Iceberg, Catalog
STORES = {kind.__name__.lower(): kind for kind in KINDS}
TRANSACTIONAL = list(STORES)[3:]


def payments(days, rows=100, first=0, shift=0):
    """`rows` a day, interleaved, on these days of March 2026. Each has an `id` of its own."""
    count = rows * len(days)
    return pa.table(
        {
            "id": range(first, first + count),
            "paid_on": [date(2026, 3, days[at % len(days)]) for at in range(count)],
            "amount": [shift + at // len(days) % 50 + 0.5 for at in range(count)],
            "ward": [("north", "south")[at // len(days) % 2] for at in range(count)],
        }
    )
