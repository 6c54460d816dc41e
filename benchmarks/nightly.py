"""How the `ledger` and `report` commands grow with history.

Both sides of each ratio are processor time in this run, warm, on SQLite. The history repeats one
real night's rows under other dates.
"""

import contextlib
import io
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from dpstats_jobs._cli import main as command
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.schema import charges, runs

LAST = date(2026, 1, 1)
HEAD = """
name = "nightly"
engine = { kind = "threads" }
[datasets.visits]
path = "visits.csv"
kinds = { age = "numeric", wait = "numeric" }
bounds = { age = [0, 1], wait = [0, 1] }
budget = { epsilon = 100000 }
"""
CHECK = """
[[checks]]
name = "check {}"
test = "hsic"
x = {{ dataset = "visits", columns = ["age"] }}
y = {{ dataset = "visits", columns = ["wait"] }}
epsilon = 0.1
"""


def seconds(*words: object) -> float:
    start = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
        status = command(list(map(str, words)))
    if status:
        raise SystemExit(errors.getvalue())
    return time.process_time() - start


def job_with_history(folder: Path, checks: int, nights: int) -> Path:
    folder.mkdir()
    age, wait = np.random.default_rng(0).random((2, 500))
    pyarrow.csv.write_csv(pa.table({"age": age, "wait": wait}), folder / "visits.csv")
    job = folder / "job.toml"
    job.write_text(HEAD + "".join(map(CHECK.format, range(checks))))
    seconds("run", job, "--date", LAST)
    with Ledger(folder / "ledger.db") as ledger, ledger.database.transaction(write=True) as connection:
        for table, key in ((runs, "key"), (charges, "run_key")):
            rows = [row._asdict() for row in connection.execute(table.select())]
            copies = [
                row
                | {key: f"{back} {row[key]}"}
                | ({"date": LAST - timedelta(back)} if table is runs else {})
                for back in range(1, nights)
                for row in rows
            ]
            connection.execute(table.insert(), copies)
    return job


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        jobs = [job_with_history(Path(folder, str(years)), 20, 365 * years) for years in (1, 10)]
        print("20 checks a night    1 year   10 years   ratio (target: at most 12)")
        for name in ("ledger", "report"):
            one, ten = (min(seconds(name, job) for _ in range(3)) for job in jobs)
            print(f"dpstats {name:<10}{one:7.3f} s {ten:8.3f} s {ten / one:7.1f}")


if __name__ == "__main__":
    main()
