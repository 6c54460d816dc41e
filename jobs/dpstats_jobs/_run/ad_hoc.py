"""Checks that are in no job file, on a job's datasets and budgets."""

import logging
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Any, Self

from dpstats.extension import Engine
from dpstats_jobs._budgets.payers import payers_of
from dpstats_jobs._checks.check import Check
from dpstats_jobs._checks.document import unasked_document
from dpstats_jobs._config.dates import parse_date
from dpstats_jobs._config.section import check_name
from dpstats_jobs._engines import open_engine
from dpstats_jobs._jobfile.checks import parse_ad_hoc
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.files import write_ad_hoc
from dpstats_jobs._reports.overview import write_overview
from dpstats_jobs._run import guards
from dpstats_jobs._run.results import CheckResult
from dpstats_pipeline.extension import require_main_guard

_log = logging.getLogger("dpstats_jobs")


class Session:
    """Asks one check at a time, and charges it to the ledger of a job file. Leaving it stops the engine."""

    def __init__(self, job: str | os.PathLike[str]) -> None:
        require_main_guard()  # A worker that asked too would wait for this process's lock for ever.
        self._runner = AdHocRunner(load_job(job))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._runner.close()

    def check(
        self, *, date: date | str | None = None, revision: str | None = None, **keys: Any
    ) -> CheckResult:
        """Decide a check, given by the keys of a `[[checks]]` table: `name`, `test`, `x`, `y`, `epsilon`, ….

        The charge is reserved before any data is read, and the decision is stored before it is returned.
        Asking the same again replays it at no charge; a new `revision` name decides again. `date` is as for
        `run`, and so are the errors.
        """
        return self._runner.ask(keys, date, revision)


class AdHocRunner:
    """Holds no lock and no connection between checks, since a notebook may stay open for days."""

    def __init__(
        self,
        job: Job,
        tell: Callable[[str], None] = _log.info,
        engine_flags: Mapping[str, Any] | None = None,
    ) -> None:
        self._job, self._tell = job, tell
        self._engine_settings = job.engine_settings(engine_flags)
        self._resources = ExitStack()

    def close(self) -> None:
        vars(self).pop("_engine", None)
        self._resources.close()

    def ask(self, keys: Mapping[str, Any], when: date | str | None, revision: str | None) -> CheckResult:
        job, day = self._job, parse_date(when)
        revision = "" if revision is None else check_name(revision, "The revision")
        check = parse_ad_hoc(keys, job.datasets, job.file.parent)
        with Ledger(job.ledger) as ledger:
            guards.require_agreement(job, ledger)
            guards.require_output(job)
            # The job's own lock, since each of its runs refunds all of that date's reservations.
            waiting = f"Waiting for another run of job {job.name!r} to finish."
            with ledger.database.lock(job.lock_name(day), lambda: self._tell(waiting)):
                result = self._replay_or_decide(check, ledger, day, revision)
            write_overview(job, ledger)
        return result

    def _replay_or_decide(self, check: Check, ledger: Ledger, day: date, revision: str) -> CheckResult:
        job = replace(self._job, checks=(check,))
        payers, key = payers_of(job), check.key(job.name, day, revision)
        guards.warn_of_repeated_records(job)
        if (release := ledger.releases([key]).get(key)) is not None:
            guards.doubt_replays(job, ledger, payers, day)
            is_new = False
        else:
            from dpstats_jobs._run.night import Night  # A replay need not wait for its libraries.

            night = Night(job, ledger, day, revision, self._tell)
            with closing(night.decide([check], payers, lambda: self._engine)) as decisions:
                decided = list(decisions)
            if not decided:
                reason = night.skipped[check.name]
                document = unasked_document(check.name, check.test, day, revision, "skipped", reason)
                return CheckResult(check.name, False, False, document | {"ad_hoc": True})
            ((release, is_new),) = decided
        write_ad_hoc(job, release)
        document = release.document | {"state": release.state, "summary": release.summary}
        return CheckResult(check.name, release.reject, not is_new, document)

    @cached_property
    def _engine(self) -> Engine:
        return self._resources.enter_context(open_engine(self._engine_settings))
