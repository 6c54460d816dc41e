"""What operators run: the command line, job files, the budget ledger and reports."""

from typing import TYPE_CHECKING

from dpstats.extension import lazy_exports
from dpstats_jobs.errors import BudgetExhaustedError, DataNotArrivedError, JobFileError, LedgerError

__all__ = [
    "BudgetExhaustedError",
    "CheckResult",
    "DataNotArrivedError",
    "JobFileError",
    "LedgerError",
    "RunResult",
    "Session",
    "run",
]

if TYPE_CHECKING:
    from dpstats_jobs._run.ad_hoc import Session
    from dpstats_jobs._run.results import CheckResult, RunResult
    from dpstats_jobs._run.runner import run
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "_run.ad_hoc": ["Session"],
            "_run.results": ["CheckResult", "RunResult"],
            "_run.runner": ["run"],
        },
    )
