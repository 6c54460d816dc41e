"""A week of a nightly watch on generated data, for `dpstats demo`."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dpstats_jobs._budgets.balances import balances
from dpstats_jobs._config.dates import today
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger.incidents import acknowledge
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._run.runner import JobRunner

_NIGHTS, _HISTORY, _ROWS = 7, 35, 10_000
_FAULTY = 3, 4  # Nights.
_REASON = "The north site sent seconds."
_JOB = """\
name = "hospital-visits"

[engine]
kind = "threads"

[watch]
epsilon = 0.5
false_alarms_per_year = 1e-5

[datasets.visits]
path = "visits/{date}.parquet"
unit = "patient_id"
budget = { epsilon = 3 }

[[checks]]
name = "anomalies"
test = "anomaly"
watch = true
x = { dataset = "visits" }
by = { site = ["north", "south", "east"] }
"""


def run_week(folder: Path, tell: Callable[[str], None] = print) -> Path:
    """Watch the last seven dates, of which two have a fault. Returns the report's path.

    `folder` must be new or empty. It keeps the data, the job file and the ledger, to try other commands on.
    """
    (folder / "visits").mkdir(parents=True)
    (folder / "job.toml").write_text(_JOB, encoding="utf-8")
    job, random, start = load_job(folder / "job.toml"), np.random.default_rng(), today() - timedelta(_NIGHTS)
    for night in range(1 - _HISTORY, _NIGHTS + 1):
        visits = _visits(random, faulty=night in _FAULTY)
        pq.write_table(visits, folder / "visits" / f"{start + timedelta(night)}.parquet")
    with JobRunner(job) as runner, Ledger(job.ledger) as ledger:
        for night in range(1, _NIGHTS + 1):
            result, error = runner.attempt(start + timedelta(night))
            if error:
                raise error
            tell(f"  {result}")
            if night == _FAULTY[-1]:
                tell(f'  $ dpstats ack job.toml anomalies --reason "{_REASON}"')
                acknowledge(
                    ledger,
                    [replace(one, last_date=result.date, reason=_REASON) for one in job.incidents(ledger)],
                )
        for balance in balances(job, ledger):
            tell(f"{balance.summary} {balance.forecast}")
    assert runner.page is not None
    return runner.page


def _visits(random: np.random.Generator, faulty: bool) -> pa.Table:
    site, wait = random.choice(["north", "south", "east"], _ROWS), random.gamma(3, 12, _ROWS).round()
    return pa.table(
        {
            "patient_id": random.integers(1, 500_000, _ROWS),
            "site": site,
            "age": random.normal(48, 14, _ROWS).clip(0, 105).round(),
            "wait": np.where(faulty & (site == "north"), 60 * wait, wait),
            "ward": random.choice(["medical", "surgical", "emergency"], _ROWS),
        }
    )
