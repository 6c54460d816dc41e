"""A job as `plan` and `doctor` see it: its checks and budgets, with no row read and nothing written."""

import os
from dataclasses import dataclass
from datetime import date
from typing import Any

from dpstats_jobs._jobfile.dates import parse_date
from dpstats_jobs._jobfile.job import Check, Job
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.files import require_known_releases
from dpstats_jobs._suite.bounds import options_for
from dpstats_jobs._suite.budgets import Standing, standings
from dpstats_jobs._suite.sources import Source, about, open_sources
from dpstats_jobs.errors import DataNotArrivedError


@dataclass(frozen=True)
class CheckOutlook:
    check: Check
    options: dict[str, Any]  # Keyword arguments of the test, with the check's share of α.
    sources: tuple[Source, Source] | None  # None while the date's data is missing.
    missing: str | None = None


@dataclass(frozen=True)
class Outlook:
    job: Job
    date: date
    checks: list[CheckOutlook]
    datasets: list[Standing]


def outlook(file: str | os.PathLike[str], day: date | str | None = None) -> Outlook:
    job, day = load_job(file), parse_date(day)
    with Ledger(job.ledger, create=False) as ledger:
        require_known_releases(job, ledger)
        datasets = standings(job, ledger)
    return Outlook(job, day, [_check_outlook(check, day) for check in job.checks], datasets)


def _check_outlook(check: Check, day: date) -> CheckOutlook:
    try:
        sources = open_sources([check], day)[check]
    except DataNotArrivedError as error:
        return CheckOutlook(check, check.options, None, str(error))
    with about(check):
        return CheckOutlook(check, options_for(check, *sources), sources)
