"""One night in the middle of a watch, on large extracts from ../shared/cases/claims.py.

python -m benchmarks.night [speed] [memory] [evidently]

Each earlier date is a link to one of a few extracts. A night is timed with its report, in a warm process.
"""

import os
import runpy
import sys
import tempfile
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq

from benchmarks.baselines import seconds
from benchmarks.jobs import SITES, decisions, output, watch
from benchmarks.shared import CLAIMS, absent
from benchmarks.speed import report

ROWS, MANY_ROWS, EXTRACTS, TIMED = 2_000_000, 50_000_000, 3, 5
FIRST = date(2026, 1, 5)
DAYS = [FIRST + timedelta(at) for at in range(119 + TIMED + 1)]


def speed(folder: Path, job: Path) -> float:
    decisions(job, DAYS[-TIMED - 3], DAYS[-TIMED - 2], "--engine", "threads")
    ours, reading = [], []
    for day in DAYS[-TIMED - 1 : -1]:
        reading.append(seconds(partial(pq.read_table, folder / f"claims/{day}/part-0.parquet")))
        ours.append(seconds(partial(output, "run", job, "--date", day, "--engine", "threads")))
    report(f"A night of {ROWS:,} rows: ours / pyarrow's reading", min(ours), min(reading), most=6)
    return min(ours)


def memory(folder: Path, job: Path) -> None:
    """Each part has its own members, so that people grow with the rows."""
    table = pd.read_parquet(folder / "0.parquet")
    for part in range(1, MANY_ROWS // ROWS):
        others = table.assign(member_id=table.member_id + part * 10**6)
        others.to_parquet(folder / f"claims/{DAYS[-1]}/part-{part}.parquet", index=False)
    took = seconds(partial(output, "run", job, "--date", DAYS[-1], "--workers", 2, "--memory-limit", "1GiB"))
    print(f"A night of {MANY_ROWS:,} rows on two Dask workers of 1 GiB: {took:.0f} s")


def evidently(folder: Path, ours: float) -> None:
    os.environ["DO_NOT_TRACK"] = "1"
    from evidently import Report
    from evidently.presets import DataDriftPreset

    now, before = (pd.read_parquet(folder / f"{at}.parquet").drop(columns="member_id") for at in (0, 1))
    report(
        "One such day against another: Evidently / our night",
        seconds(lambda: Report([DataDriftPreset()]).run(now, before)),
        ours,
    )


def main() -> None:
    if absent(CLAIMS):
        return
    parts, extract = sys.argv[1:] or ["memory", "evidently"], runpy.run_path(str(CLAIMS))["extract"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for at in range(EXTRACTS):
            extract(FIRST, rows=ROWS, seed=at).to_parquet(folder / f"{at}.parquet")
        for at, day in enumerate(DAYS):
            (folder / f"claims/{day}").mkdir(parents=True)
            os.link(folder / f"{at % EXTRACTS}.parquet", folder / f"claims/{day}/part-0.parquet")
        job = watch(folder / "job", folder / f"claims/{FIRST}", "--unit", "member_id", more=SITES)
        ours = speed(folder, job)
        if "memory" in parts:
            memory(folder, job)
        if "evidently" in parts:
            evidently(folder, ours)


if __name__ == "__main__":
    main()
