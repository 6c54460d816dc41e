"""A job's metrics, as a file for Prometheus' textfile collector. Public and released values only."""

import time
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from dpstats_jobs._budgets.balances import balances
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.files import write_whole
from dpstats_jobs._reports.wording import STOP_REASONS, printable
from dpstats_jobs.errors import JobFileError, LedgerError

if TYPE_CHECKING:
    from prometheus_client import Metric

_OF_THE_RUN = "dpstats_last_run_"


@dataclass(frozen=True)
class LastRun:
    date: date
    status: str
    decisions: Sequence[Decision]


@dataclass(frozen=True)
class _Collector:
    families: Sequence["Metric"]

    def collect(self) -> Sequence["Metric"]:
        return self.families


def write_metrics(job: Job, ledger: Ledger | None, run: LastRun | None = None) -> None:
    """Without a `run`, what the file says of the last one stays. A failure stops nothing."""
    if (path := job.metrics) is None:
        return
    from prometheus_client import generate_latest

    families = list(_of_run(job, run)) if run else _kept(path)
    if ledger is not None:
        with suppress(LedgerError, JobFileError):  # A run that these stopped must still show as failed.
            families += list(_of_ledger(job, ledger))
    try:
        write_whole(path, generate_latest(_Collector(families)).decode(), 0o644)  # For the exporter.
    except OSError as error:
        warnings.warn(f"Cannot write the metrics to {path}: {error.strerror}.", stacklevel=2)


def _kept(path: Path) -> list["Metric"]:
    from prometheus_client.parser import text_string_to_metric_families

    try:
        families = text_string_to_metric_families(path.read_text(encoding="utf-8"))
        return [family for family in families if family.name.startswith(_OF_THE_RUN)]
    except (OSError, ValueError):
        return []


def _of_run(job: Job, run: LastRun) -> Iterator["Metric"]:
    midnight = datetime(run.date.year, run.date.month, run.date.day, tzinfo=UTC).timestamp()
    statuses = {status: status == run.status for status in ("finished", *STOP_REASONS)}
    alarms = {one.name: one.reject for one in run.decisions}
    states = {one.name: one.state for one in run.decisions}
    passed_over = {one.name for one in job.untested(run.decisions)}
    untested = {check.name: check.name in passed_over or check.name not in states for check in job.checks}
    learning = {name: state == "learning" for name, state in states.items()}
    yield _gauge(job, "last_run_timestamp_seconds", "When the last run ended.", None, {"": time.time()})
    yield _gauge(job, "last_run_date_seconds", "The start of the date that it audited.", None, {"": midnight})
    yield _gauge(job, "last_run_status", "1 for the way in which the last run ended.", "status", statuses)
    yield _gauge(job, "last_run_alarm", "1 if the check rejected in the last run.", "check", alarms)
    yield _gauge(job, "last_run_untested", "1 if the check was due, and tested nothing.", "check", untested)
    yield _gauge(job, "last_run_learning", "1 if that is because it is still learning.", "check", learning)


def _of_ledger(job: Job, ledger: Ledger) -> Iterator["Metric"]:
    unclosed = Counter(one.check_name for one in job.incidents(ledger) if one.is_open)
    incidents = dict.fromkeys((check.name for check in job.checks), 0) | unclosed
    yield _gauge(job, "open_incidents", "Incidents that nobody has acknowledged.", "check", incidents)
    found = balances(job, ledger)
    for name, meaning, values in (
        ("spent_epsilon", "The epsilon spent in this period.", [one.spent["epsilon"] for one in found]),
        (
            "spent_ever_epsilon",
            "The epsilon spent in all periods.",
            [one.spent_ever["epsilon"] for one in found],
        ),
        ("left_epsilon", "The epsilon that is left.", [one.remaining["epsilon"] for one in found]),
        ("spent_ratio", "The share of the budget that is spent.", [one.share_spent for one in found]),
        ("low", "1 if the budget is low or exhausted.", [one.low or one.is_exhausted for one in found]),
    ):
        by_dataset = dict(zip((one.dataset for one in found), values, strict=True))
        yield _gauge(job, f"budget_{name}", meaning, "dataset", by_dataset)


def _gauge(job: Job, name: str, meaning: str, label: str | None, values: Mapping[str, float]) -> "Metric":
    from prometheus_client.core import GaugeMetricFamily

    # Prometheus keeps the label `job` for whatever it scrapes.
    family = GaugeMetricFamily(f"dpstats_{name}", meaning, labels=["job_name", *([label] if label else [])])
    for key, value in values.items():
        family.add_metric([printable(job.name), *([printable(key)] if label else [])], float(value))
    return family
