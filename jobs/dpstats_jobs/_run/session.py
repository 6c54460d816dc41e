"""Checks that are in no job file, on a job's datasets and budgets."""

import logging
import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import Any, Self

from dpstats.extension import Engine
from dpstats_jobs._budgets.payers import payers_of
from dpstats_jobs._checks.check import Check
from dpstats_jobs._config.dates import parse_date
from dpstats_jobs._config.section import check_name
from dpstats_jobs._engines import open_engine
from dpstats_jobs._jobfile.checks import parse_ad_hoc
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._reports.overview import write_overview
from dpstats_jobs._run.night import Night, open_ledger, warn_of_repeated_records
from dpstats_jobs._run.results import CheckResult
from dpstats_pipeline.extension import require_main_guard

_log = logging.getLogger("dpstats_jobs")


class Session:
    """Asks one check at a time, and charges it to the ledger of a job file. Leaving it stops the engine.

    It holds no lock and no connection between checks, since a notebook may stay open for days. `tell` gets
    the notes for the operator, which are otherwise logged. `engine_flags` override the job's `[engine]`, as
    the flags of a command do.
    """

    def __init__(
        self,
        job: str | os.PathLike[str] | Job,
        *,
        tell: Callable[[str], None] = _log.info,
        engine_flags: Mapping[str, Any] | None = None,
    ) -> None:
        require_main_guard()  # A worker that asked too would wait for this process's lock for ever.
        self._job, self._tell = job if isinstance(job, Job) else load_job(job), tell
        self._engine_settings = self._job.engine_settings(engine_flags)
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        vars(self).pop("_engine", None)
        self._resources.close()

    def check(
        self, *, date: date | str | None = None, revision: str | None = None, **keys: Any
    ) -> CheckResult:
        """Decide a check, given by the keys of a `[[checks]]` table: `name`, `test`, `x`, `y`, `epsilon`, ….

        The charge is reserved before any data is read, and the decision is stored before it is returned.
        Asking the same again replays it at no charge; a new `revision` name decides again. `date` is as for
        `run`, and so are the errors.
        """
        return self.decide(
            parse_ad_hoc(keys, self._job.datasets, self._job.file.parent), parse_date(date), revision
        )

    def decide(self, check: Check, day: date, revision: str | None) -> CheckResult:
        revision = "" if revision is None else check_name(revision, "The revision")
        job = replace(self._job, checks=(check,))
        warn_of_repeated_records(job)
        with open_ledger(job) as ledger:
            night = Night(job, ledger, payers_of(job), day, revision, lambda: self._engine, self._tell)
            night.run()
            write_overview(self._job, ledger)
        return night.decisions[0]

    @cached_property
    def _engine(self) -> Engine:
        return self._resources.enter_context(open_engine(self._engine_settings))
