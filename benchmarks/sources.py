"""One date out of a table of 1,000 against that date's own file, and a long PostgreSQL table's memory.

    python -m benchmarks.sources [--rows 2000] [--postgres URL [--long 10000000]]

`--postgres` names a database in which the benchmark may make and drop a schema. It prints one JSON document,
and exits with 1 if a target is missed.
"""

import argparse
import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import date, timedelta
from pathlib import Path

TARGETS = {"against_own_file": 2.0, "peak_gib": 1.0}
DATES, FIRST, WANTED = 1000, date(2024, 1, 1), date(2025, 6, 1)
REPEATS = 2
TEST = ("--x-columns", "amount,age", "--y-columns", "ward", "--epsilon", "1", "--engine", "threads")
LONG_TABLE = """CREATE TABLE long AS SELECT n AS id, date '2024-01-01' + n % 1000 AS paid_on,
    random() AS amount, n % 90 AS age, 'ward ' || n % 7 AS ward FROM generate_series(1, {rows}) n"""


def write_tables(folder: Path, rows: int, server: str | None) -> dict[str, str]:
    """The same rows in each store, partitioned, sorted or indexed by date, and one date's own file."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.parquet as pq

    from tests.pipeline.sources.stores import STORES

    random, count = np.random.default_rng(0), DATES * rows
    table = pa.table(
        {
            "paid_on": pa.array([FIRST + timedelta(day) for day in range(DATES)]).take(
                np.arange(count) // rows
            ),
            "amount": random.normal(50, 20, count).round(2),
            "age": random.integers(0, 90, count),
            "ward": pa.array([f"ward {number}" for number in range(7)]).take(random.integers(0, 7, count)),
        }
    )
    pq.write_table(table.slice((WANTED - FIRST).days * rows, rows), folder / "own.parquet")
    paths = {"own file": str(folder / "own.parquet")}
    for name in ("parquet", "folders", "sqlite", "delta", "iceberg", *(["postgres"] if server else [])):
        store = STORES[name](folder / name / "t", server)
        store.group_rows = rows
        store.append(table, "paid_on")
        paths[name] = store.path
    return paths


def command(*words: str) -> tuple[float, float, float]:
    """Elapsed seconds, processor seconds and peak GiB of one command."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "dpstats_jobs", *words], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"dpstats {words[0]} failed.")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20


def reading(path: str, dated: bool) -> float:
    """Processor seconds to open and stage the date, in a process that has its libraries loaded."""
    from dpstats import ThreadEngine
    from dpstats_pipeline.extension import ReadOptions, TableByDate, open_table, stage_table

    start = time.process_time()
    table = open_table(path, ReadOptions(table="t", date_column="paid_on"))
    with ThreadEngine().workspace() as workspace:
        stage_table(TableByDate(table).on(WANTED) if dated else table, workspace, ["amount", "age", "ward"])
    table.first.close()
    return time.process_time() - start


def one_date(paths: dict[str, str]) -> dict[str, dict[str, float]]:
    found = {}
    for name, path in paths.items():
        dates = (
            () if name == "own file" else ("--table", "t", "--date-column", "paid_on", "--dates", str(WANTED))
        )
        runs = [command("hsic", path, *dates, *TEST) for _ in range(REPEATS)]
        found[name] = {
            "elapsed_s": min(run[0] for run in runs),
            "processor_s": min(run[1] for run in runs),
            "reading_s": min(reading(path, bool(dates)) for _ in range(REPEATS + 1)),
        }
        found[name]["against_own_file"] = found[name]["processor_s"] / found["own file"]["processor_s"]
    return found


@contextmanager
def own_schema(server: str) -> Iterator[str]:
    """The server's URL, with a new schema as its search path."""
    import psycopg

    name = f"benchmark_{secrets.token_hex(4)}"
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(f"CREATE SCHEMA {name}")
        try:
            yield f"{server}{'&' if '?' in server else '?'}options=-csearch_path%3D{name}"
        finally:
            connection.execute(f"DROP SCHEMA {name} CASCADE")


def long_table(server: str, rows: int) -> dict[str, float]:
    """A whole test. It runs first, since a child's peak counts this process's memory at the fork."""
    import psycopg

    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(LONG_TABLE.format(rows=rows))
    flags = "--split", "age < 45", "--epsilon", "1", "--engine", "threads"
    elapsed, processor, peak = command("mmd", server, "--table", "long", *flags)
    return {"rows": rows, "elapsed_s": elapsed, "processor_s": processor, "peak_gib": peak}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=2000, help="rows of each date")
    parser.add_argument("--postgres", metavar="URL", help="also measure this PostgreSQL database")
    parser.add_argument(
        "--long", type=int, metavar="ROWS", help="also test a PostgreSQL table of this many rows"
    )
    arguments = parser.parse_args()
    if arguments.long and not arguments.postgres:
        parser.error("--long needs --postgres")
    with ExitStack() as held:
        folder = Path(held.enter_context(tempfile.TemporaryDirectory()))
        server = arguments.postgres and held.enter_context(own_schema(arguments.postgres))
        found = {"long table": long_table(server, arguments.long)} if arguments.long else {}
        found |= one_date(write_tables(folder, arguments.rows, server))
    missed = [name for name, own in found.items() if any(own.get(key, 0) > TARGETS[key] for key in TARGETS)]
    rounded = {name: {key: round(value, 3) for key, value in own.items()} for name, own in found.items()}
    print(json.dumps({**rounded, "load": os.getloadavg()[0], "targets": TARGETS, "missed": missed}, indent=2))
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
