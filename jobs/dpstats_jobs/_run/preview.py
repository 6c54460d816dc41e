"""A job's night as `plan` and `doctor` see it, with no row read and nothing written."""

import os
from dataclasses import dataclass
from datetime import date
from functools import partial

from dpstats_jobs._budgets.balances import Balance, balances
from dpstats_jobs._checks.check import Check
from dpstats_jobs._checks.workload import Workload
from dpstats_jobs._config.dates import parse_date
from dpstats_jobs._inputs.messages import in_check
from dpstats_jobs._inputs.opening import has_arrived, open_checks
from dpstats_jobs._inputs.sources import Sources
from dpstats_jobs._inputs.staging import OpenChecks
from dpstats_jobs._inputs.windows import Skipped
from dpstats_jobs._jobfile.job import Job
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._reports.files import require_known_releases
from dpstats_jobs.errors import DataNotArrivedError


@dataclass(frozen=True)
class NightPreview:
    job: Job
    date: date
    balances: list[Balance]
    opened: OpenChecks
    missing: dict[Check, str]  # Why the other checks' data cannot be opened yet.

    def workloads(self) -> dict[Check, Workload]:
        found = {}
        for check, sides in self.opened.items():
            with in_check(check.name):
                if workload := check.workload(sides):
                    found[check] = workload
        return found


def preview_night(file: str | os.PathLike[str], day: date | str | None = None) -> NightPreview:
    job, day = load_job(file), parse_date(day)
    with Ledger(job.ledger, create=False) as ledger:
        require_known_releases(job, ledger)
        budgets, incidents = balances(job, ledger), job.incidents(ledger)
    opened, missing, sources = {}, {}, Sources()
    for check in job.checks:
        try:
            tonight = check.on(day, incidents, partial(has_arrived, sources=sources))
            opened[check] = open_checks([tonight], day, sources)[tonight]
        except (DataNotArrivedError, Skipped) as error:
            missing[check] = str(error)
    return NightPreview(job, day, budgets, opened, missing)
