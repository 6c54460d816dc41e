"""The route through SQLAlchemy against the driver alone, and the memory of a test of ten million rows.

python -m benchmarks.warehouses

It starts a MariaDB on loopback. Times are the least of three.
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb
import pymysql
import sqlalchemy as sa

from benchmarks.baselines import seconds
from benchmarks.sources import command
from benchmarks.speed import report
from dpstats_pipeline.extension import ReadOptions, open_table
from tests.pipeline.sources.servers import running_mariadb

ROWS, TIMED = 10_000_000, 500_000
COLUMNS = """seq AS id, date '2024-01-01' AS paid_on, seq * 0.37e0 AS amount, seq % 90 AS age,
    concat('ward ', seq % 7) AS ward"""


def measure(name: str, url: str, table: str, alone: Callable[[], object]) -> None:
    flags = "--split", "age < 45", "--columns", "amount,ward", "--epsilon", "1", "--engine", "threads"
    took, _, peak = command("mmd", url, "--table", "whole", *flags)
    print(f"{name}, an MMD test of {ROWS:,} rows: {took:.0f} s, {peak:.2f} GiB (target: 1)")

    def ours() -> None:
        source = open_table(url, ReadOptions(table=table)).first
        source.pieces()
        source.close()

    report(f"{name}: ours / the driver", seconds(ours, 3), seconds(alone, 3), most=2)


def from_duckdb(file: Path) -> None:
    with duckdb.connect(file, read_only=True) as connection:
        for _ in connection.sql("FROM whole").to_arrow_reader(2**16):
            pass


def from_mariadb(connect: Callable[[], pymysql.Connection]) -> None:
    with connect() as connection, connection.cursor(pymysql.cursors.SSCursor) as cursor:
        cursor.execute("SELECT * FROM part")
        while cursor.fetchmany(10_000):
            pass


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, running_mariadb() as new_database:
        url = sa.make_url(server := new_database())
        connect = partial(pymysql.connect, **url.translate_connect_args(username="user"), autocommit=True)
        with connect() as connection:
            for table, rows in (("whole", ROWS), ("part", TIMED)):
                connection.cursor().execute(f"CREATE TABLE {table} AS SELECT {COLUMNS} FROM seq_1_to_{rows}")
        measure("MariaDB", server, "part", partial(from_mariadb, connect))
        with duckdb.connect(file := Path(folder) / "t.duckdb") as own:
            own.execute(f"CREATE TABLE whole AS SELECT {COLUMNS} FROM range({ROWS}) t(seq)")
        measure("DuckDB", f"duckdb:///{file}", "whole", partial(from_duckdb, file))


if __name__ == "__main__":
    main()
