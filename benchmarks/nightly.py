"""How a night of a watch, and the `ledger` and `report` commands, grow with history.

Both sides of each ratio are processor time in this run, warm, on SQLite. The history repeats one real night's
decisions and release under other dates.
"""

import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.jobs import output
from benchmarks.speed import report
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.schema import runs

LAST, CHECKS = date(2026, 1, 1), 20
HEAD = """
name = "nightly"
engine = { kind = "threads" }
watch = { epsilon = 1 }
[datasets.visits]
path = "visits.csv"
kinds = { age = "numeric", wait = "numeric" }
budget = { epsilon = 100 }
"""
CHECK = """
[[checks]]
name = "check {}"
test = "drift"
watch = true
x = "visits"
y = "visits"
"""


def cpu_seconds(*words: object) -> float:
    start = time.process_time()
    output(*words)
    return time.process_time() - start


def job_with_history(folder: Path, nights: int) -> Path:
    folder.mkdir()
    age, wait = np.random.default_rng(0).random((2, 500))
    pyarrow.csv.write_csv(pa.table({"age": age, "wait": wait}), folder / "visits.csv")
    job = folder / "job.toml"
    job.write_text(HEAD + "".join(map(CHECK.format, range(CHECKS))))
    output("run", job, "--date", LAST)
    days, release = (
        [LAST - timedelta(back) for back in range(1, nights)],
        folder / f"reports/nightly/{LAST}.json",
    )
    with Ledger(folder / "ledger.db") as ledger, ledger.database.transaction(write=True) as connection:
        rows = [row._asdict() for row in connection.execute(runs.select().filter_by(state="released"))]
        connection.execute(
            runs.insert(), [row | {"key": f"{day} {row['key']}", "date": day} for day in days for row in rows]
        )
    for day in days:
        release.with_stem(str(day)).write_bytes(release.read_bytes())
    return job


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        jobs = [job_with_history(Path(folder, str(years)), 365 * years) for years in (10, 1)]
        nights = (
            min(cpu_seconds("run", job, "--date", LAST + timedelta(at)) for at in (1, 2, 3)) for job in jobs
        )
        report(f"A night of {CHECKS} checks: after ten years / after one", *nights, most=1.25)
        for name in ("ledger", "report"):
            report(
                f"dpstats {name}: the same",
                *(min(cpu_seconds(name, job) for _ in range(3)) for job in jobs),
                most=12,
            )


if __name__ == "__main__":
    main()
