"""Running a job: replay, reserve, read, decide, store, and only then tell anyone."""

import logging
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

from dpstats.extension import Engine
from dpstats_jobs._budgets.payers import payers_of
from dpstats_jobs._checks.check import Check
from dpstats_jobs._checks.document import unasked_document
from dpstats_jobs._config.dates import parse_date, today
from dpstats_jobs._config.schedule import is_due, schedule_in_words
from dpstats_jobs._config.section import check_name
from dpstats_jobs._engines import open_engine
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger import history
from dpstats_jobs._ledger.ledger import Ledger, Release
from dpstats_jobs._reports.files import write_release
from dpstats_jobs._reports.metrics import LastRun, write_metrics
from dpstats_jobs._reports.notices import occasions as notices
from dpstats_jobs._reports.notices.notifier import Notifier
from dpstats_jobs._reports.page.writing import write_page
from dpstats_jobs._run import guards
from dpstats_jobs._run.results import CheckResult, RunResult
from dpstats_jobs.errors import BudgetExhaustedError, DataNotArrivedError, JobFileError, LedgerError
from dpstats_pipeline.extension import require_main_guard

_log = logging.getLogger("dpstats_jobs")
_STOPS = (Exception, KeyboardInterrupt)  # The command turns SIGTERM into the latter.
_STATUSES: dict[type, str] = {DataNotArrivedError: "missing", BudgetExhaustedError: "exhausted"}


def run(
    job: str | os.PathLike[str], date: date | str | None = None, *, revision: str | None = None
) -> RunResult:
    """Run a job file's checks for one date, charge its ledger, and write its release and report.

    `date` is a date, ISO text, "yesterday" or "today" (the default, in UTC). Running a date again replays
    its decisions at no charge; a new `revision` name decides again, for a new charge. The errors of
    `dpstats_jobs.errors` say when the budget is exhausted or the data has not arrived.
    """
    require_main_guard()  # A worker that ran the job too would wait for this process's lock for ever.
    day = parse_date(date)
    with Runner(load_job(job), revision) as runner:
        result, error = runner.attempt(day)
    if error:
        raise error
    return replace(result, report=runner.page)


@dataclass
class _Progress:
    """What one date has come to so far."""

    keys: dict[Check, str]
    stored: dict[str, Release] = field(default_factory=dict)
    drawn: set[str] = field(default_factory=set)  # The keys of those that this run drew.
    skipped: dict[str, str] = field(default_factory=dict)  # Why, by the name of a check.
    file: Path | None = None

    @property
    def releases(self) -> list[Release]:
        return [self.stored[key] for key in self.keys.values() if key in self.stored]

    def results(self, day: date, revision: str) -> tuple[CheckResult, ...]:
        results = []
        for check, key in self.keys.items():
            if (release := self.stored.get(key)) is not None:
                document = release.document | {"state": release.state, "summary": release.summary}
                results.append(CheckResult(check.name, release.reject, key not in self.drawn, document))
            elif (reason := self.skipped.get(check.name)) is not None:
                document = unasked_document(check.name, check.test, day, revision, "skipped", reason)
                results.append(CheckResult(check.name, False, False, document))
        return tuple(results)


class Runner:
    """Runs dates of one job on one engine, started when first needed. Leaving it writes the report."""

    def __init__(
        self,
        job: Job,
        revision: str | None = None,
        tell: Callable[[str], None] = _log.info,
        engine_flags: Mapping[str, Any] | None = None,
    ) -> None:
        self.page: Path | None = None
        self._job, self._tell = job, tell
        self._revision = "" if revision is None else check_name(revision, "The revision")
        job.require_checks()
        self._payers, self._notifier = payers_of(job), Notifier(job)
        self._engine_settings = job.engine_settings(engine_flags)
        guards.warn_of_repeated_records(job)
        self._resources = ExitStack()
        self._last: RunResult | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, interruption: object, *_: object) -> None:
        with self._resources:
            if interruption or self._last is None:
                return
            job, last, ledger = self._job, self._last, vars(self).get("_ledger")
            alarms = {check.name: check.reject for check in last.checks}
            write_metrics(job, ledger, LastRun(last.date, last.status, alarms))
            if ledger is None:
                return
            try:
                notices.after_run(
                    self._notifier, job, ledger, last.date, last.status == "exhausted", self._tell
                )
                with ledger.database.lock(f"report {job.name}"):
                    self.page = write_page(job, ledger)
            except (LedgerError, JobFileError, OSError):
                if last.status != "failed":  # Otherwise the first fault is the one to show.
                    raise

    @cached_property
    def _ledger(self) -> Ledger:
        ledger = self._resources.enter_context(Ledger(self._job.ledger))
        guards.require_agreement(self._job, ledger)
        return ledger

    def attempt(self, day: date) -> tuple[RunResult, BaseException | None]:
        """Run one date. Whatever stops it comes back beside the decisions that were stored before."""
        job = self._job
        progress = _Progress({check: check.key(job.name, day, self._revision) for check in job.checks})
        error, status = None, "finished"
        try:
            waiting = partial(self._tell, f"Waiting for another run of {day} to finish.")
            with self._ledger.database.lock(job.lock_name(day), waiting):
                self._run_locked(day, progress)
        except _STOPS as fault:
            error, status = fault, _STATUSES.get(type(fault), "failed")
        notices.after_night(self._notifier, vars(self).get("_ledger"), day, status, progress.releases)
        self._last = RunResult(job.name, day, status, progress.results(day, self._revision), progress.file)
        return self._last, error

    def _run_locked(self, day: date, progress: _Progress) -> None:
        job, ledger = self._job, self._ledger

        def publish() -> None:
            progress.file = write_release(
                job, ledger, day, self._revision, progress.releases, progress.skipped
            )

        due: list[Check] = []
        try:
            progress.stored |= ledger.releases(progress.keys.values())
            if progress.stored:
                guards.doubt_replays(job, ledger, self._payers, day)
            pending = [check for check, key in progress.keys.items() if key not in progress.stored]
            for check in (check for check in pending if not is_due(check.every, day)):
                progress.skipped[check.name] = f"It runs {schedule_in_words(check.every)}."
            if due := [check for check in pending if check.name not in progress.skipped]:
                self._decide(day, due, progress)
            publish()
        except _STOPS as fault:
            if due and isinstance(fault, KeyboardInterrupt):  # It may come just as a decision is stored.
                with suppress(LedgerError):
                    unseen = ledger.releases(progress.keys[check] for check in due)
                    progress.stored |= unseen
                    progress.drawn |= set(unseen)
            if progress.drawn:  # They are about to be shown, and their file is what betrays a lost ledger.
                with suppress(LedgerError, OSError):
                    publish()
            with suppress(LedgerError):
                history.record_status(ledger, job.name, day, _STATUSES.get(type(fault), "failed"))
            raise
        history.record_status(ledger, job.name, day, "finished")

    def _decide(self, day: date, pending: list[Check], progress: _Progress) -> None:
        # Imported here, so that a replay does not wait for the numerical libraries.
        from dpstats_jobs._run.night import Night

        guards.require_output(self._job)
        if day > today() + timedelta(1):  # A day's grace, for time zones.
            self._tell(f"{day} is in the future. Its checks are charged like any others.")
        night = Night(self._job, self._ledger, day, self._revision, self._tell, progress.skipped)
        with closing(night.decide(pending, self._payers, lambda: self._engine)) as decisions:
            for release, is_new in decisions:
                progress.stored[release.key] = release
                if is_new:
                    progress.drawn.add(release.key)
                for change in release.document.get("schema_changes", ()):
                    self._tell(f"{day}, check {release.check!r}: {change}")

    @cached_property
    def _engine(self) -> Engine:
        return self._resources.enter_context(open_engine(self._engine_settings))
