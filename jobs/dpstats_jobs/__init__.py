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
    from dpstats_jobs._nightly.ad_hoc import Session
    from dpstats_jobs._nightly.results import CheckResult, RunResult
    from dpstats_jobs._nightly.runner import run
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "_nightly.ad_hoc": ["Session"],
            "_nightly.results": ["CheckResult", "RunResult"],
            "_nightly.runner": ["run"],
        },
    )
