"""Running a job's dates on one ledger and one engine, and then telling people."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from dpstats.extension import Engine
from dpstats_jobs._budgets.payers import payers_of
from dpstats_jobs._config.dates import parse_date
from dpstats_jobs._config.section import valid_name
from dpstats_jobs._engines import open_engine
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.metrics import LastRun, write_metrics
from dpstats_jobs._reports.notices import occasions as notices
from dpstats_jobs._reports.notices.notifier import Notifier
from dpstats_jobs._reports.page.writing import write_page
from dpstats_jobs._run.night import STOPS, Night, open_ledger, status_after, warn_of_repeated_records
from dpstats_jobs._run.results import RunResult
from dpstats_jobs.errors import JobFileError, LedgerError
from dpstats_pipeline.extension import require_main_guard

_log = logging.getLogger("dpstats_jobs")


def run(
    job: str | os.PathLike[str], date: date | str | None = None, *, revision: str | None = None
) -> RunResult:
    r"""Run a job file's checks for one date, charge its ledger, and write its release and its report.

    Running a date again replays its decisions at no charge. In a script, call it under
    ``if __name__ == "__main__":``, since local Dask workers import the script. The default engine, "auto",
    starts such workers only for a long audit of a mechanism.

    Parameters
    ----------
    job : path
        The job file.
    date : datetime.date or str, optional
        A date, its ISO text, "yesterday" or "today". The default is today, in UTC.
    revision : str, optional
        A new name here decides the date again, for a new charge.

    Returns
    -------
    RunResult
        Each check's decision, and the paths of the release and the report.

    Raises
    ------
    JobFileError
        If the job file or a check is wrong.
    BudgetExhaustedError
        If a budget cannot pay. No data is read then.
    DataNotArrivedError
        If the date's data is not there yet. Nothing is charged then.
    LedgerError
        If the ledger is unreachable, damaged or too new.

    Examples
    --------
    >>> from pathlib import Path
    >>> import dpstats_jobs
    >>> _ = Path("visits.csv").write_text("age\n" + "40\n-1\n" * 1000)
    >>> _ = Path("job.toml").write_text('''
    ... name = "visits"
    ... datasets.visits = { path = "visits.csv", budget = { epsilon = 3 } }
    ... checks = [{ name = "ages", test = "rules", x = "visits", rules.age = "age >= 0", epsilon = 1 }]
    ... ''')
    >>> print(dpstats_jobs.run("job.toml", "2026-03-01"))
    2026-03-01  ages: REJECTED. Rule age is broken, by about ...% of records.
    >>> print(dpstats_jobs.run("job.toml", "2026-03-01"))
    2026-03-01  ages: REJECTED (replayed, no charge). Rule age is broken, by about ...% of records.
    """
    require_main_guard()  # A worker that ran the job too would wait for this process's lock for ever.
    day = parse_date(date)
    with JobRunner(load_job(job), revision) as runner:
        result, error = runner.attempt(day)
    if error:
        raise error
    return replace(result, report=runner.page)


class JobRunner:
    """Runs dates of one job on one engine, started when first needed. Leaving it writes the report."""

    def __init__(
        self,
        job: Job,
        revision: str | None = None,
        tell: Callable[[str], None] = _log.info,
        engine_flags: Mapping[str, Any] | None = None,
        backfill: Sequence[date] = (),
        show: Callable[[RunResult], None] = lambda result: None,
    ) -> None:
        """`show` gets each date's result before any notice is sent, since that can be slow."""
        self._backfill, self._show = backfill, show
        self._untested: list[Decision] = []
        self.page: Path | None = None
        self._job, self._tell = job, tell
        self._revision = "" if revision is None else valid_name(revision, "The revision")
        job.require_checks()
        self._payers, self._notifier = payers_of(job), Notifier(job)
        self._engine_settings = job.engine_settings(engine_flags)
        warn_of_repeated_records(job)
        self._resources = ExitStack()
        self._last: RunResult | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, interruption: object, *_: object) -> None:
        with self._resources:
            if interruption or self._last is None:
                return
            job, last, ledger = self._job, self._last, vars(self).get("_ledger")
            write_metrics(job, ledger, LastRun(last.date, last.status, last.checks))
            if ledger is None:
                return
            try:
                notices.of_untested(self._notifier, ledger, self._untested)
                notices.after_run(
                    self._notifier, job, ledger, last.date, last.status == "exhausted", self._tell
                )
                self._notifier.resend(ledger)
                with ledger.database.lock(f"report {job.name}"):
                    self.page = write_page(job, ledger)
            except (LedgerError, JobFileError, OSError):
                if last.status != "failed":  # Otherwise the first fault is the one to show.
                    raise

    @cached_property
    def _ledger(self) -> Ledger:
        return self._resources.enter_context(open_ledger(self._job))

    def attempt(self, day: date) -> tuple[RunResult, BaseException | None]:
        """Run one date. Whatever stops it comes back beside the decisions that were stored before."""
        job, night, error = self._job, None, None
        try:
            night = Night(
                job,
                self._ledger,
                self._payers,
                day,
                self._revision,
                lambda: self._engine,
                self._tell,
                self._backfill,
            )
            night.run()
        except STOPS as fault:
            error = fault
        status = status_after(error)
        decisions, release = (night.decisions, night.release) if night else ((), None)
        self._last = RunResult(job.name, day, status, decisions, release)
        self._show(self._last)
        self._untested += job.untested(decisions)
        notices.after_night(self._notifier, job, night.ledger if night else None, day, status, decisions)
        return self._last, error

    @cached_property
    def _engine(self) -> Engine:
        return self._resources.enter_context(open_engine(self._engine_settings))
