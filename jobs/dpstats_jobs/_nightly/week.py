"""A week of nightly audits on generated data, for `dpstats demo`."""

from collections.abc import Callable
from datetime import timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._nightly.runner import Runner
from dpstats_jobs._settings.dates import today

_NIGHTS, _FIRST_DRIFTED, _ROWS = 7, 5, 1500
_JOB = """\
name = "hospital-visits"
alpha = 0.005

[engine]
kind = "threads"

[datasets.reference]
path = "reference.parquet"
public = true

[datasets.visits]
path = "visits/{date}.parquet"
bounds = { age = [0, 100], wait = [0, 120] }
budget = { epsilon = 45 }

[[checks]]
name = "drift"
test = "mmd"
x = { dataset = "reference", columns = ["age", "wait", "ward"] }
y = { dataset = "visits" }
epsilon = 0.5
explain_epsilon = 0.5

[[checks]]
name = "equal-waits"
test = "hsic"
x = { dataset = "visits", columns = ["sex"] }
y = { dataset = "visits", columns = ["wait"] }
epsilon = 0.5
"""


def run_week(folder: Path, tell: Callable[[str], None] = print) -> Path:
    """Audit the last seven dates, of which the last three have older patients. Returns the report's path.

    `folder` must be new or empty. It keeps the data, the job file and the ledger, to try other commands on.
    """
    (folder / "visits").mkdir(parents=True)
    (folder / "job.toml").write_text(_JOB, encoding="utf-8")
    random = np.random.default_rng()
    pq.write_table(_visits(random, 4 * _ROWS, 0), folder / "reference.parquet")
    with Runner(load_job(folder / "job.toml")) as runner:
        for night in range(1, _NIGHTS + 1):
            day = today() - timedelta(_NIGHTS - night)
            visits = _visits(random, _ROWS, 15 if night >= _FIRST_DRIFTED else 0)
            pq.write_table(visits, folder / "visits" / f"{day}.parquet")
            result, error = runner.attempt(day)
            if error:
                raise error
            words = (
                f"{check.name}: {'REJECTED' if check.reject else 'not rejected':<12}"
                for check in result.checks
            )
            tell(f"  {day}  {'  '.join(words)}".rstrip())
    assert runner.page is not None
    return runner.page


def _visits(random: np.random.Generator, rows: int, older: float) -> pa.Table:
    return pa.table(
        {
            "age": random.normal(48 + older, 14, rows).round(),
            "wait": random.gamma(3, 12, rows).round(),
            "ward": random.choice(["medical", "surgical", "emergency"], rows),
            "sex": random.choice(["female", "male"], rows),
        }
    )
