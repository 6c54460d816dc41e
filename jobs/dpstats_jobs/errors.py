"""The exceptions of jobs, and the statuses that the `dpstats` command ends with."""

from enum import IntEnum

from dpstats.errors import DPStatsError, InputError

__all__ = ["BudgetExhaustedError", "DataNotArrivedError", "JobFileError", "LedgerError"]


class ExitStatus(IntEnum):
    """Other than 0. Schedulers act on these numbers, so none may change."""

    FAILED = 1
    BAD_INPUT = 2
    BUDGET_EXHAUSTED = 3
    REJECTED = 4
    DATA_NOT_ARRIVED = 5
    INCONCLUSIVE = 6
    INTERRUPTED = 130


# The statuses that a retry at once would end with again, and what each means.
FINAL: dict[int, str] = {
    ExitStatus.BAD_INPUT: "bad input",
    ExitStatus.BUDGET_EXHAUSTED: "the budget is exhausted",
    ExitStatus.REJECTED: "a check rejected",
    ExitStatus.DATA_NOT_ARRIVED: "the data has not arrived",
    ExitStatus.INCONCLUSIVE: "an audit was inconclusive",
}
FINISHED = 0, ExitStatus.REJECTED, ExitStatus.INCONCLUSIVE  # The run decided all its checks.


class JobFileError(InputError):
    """The job file is wrong, or at odds with its ledger. Nothing was charged.

    It is a `dpstats.InputError`, and ends a command with status 2.

    Examples
    --------
    >>> import dpstats_jobs
    >>> dpstats_jobs.run("missing.toml")
    Traceback (most recent call last):
    dpstats_jobs.errors.JobFileError: ...missing.toml...
    """


class LedgerError(DPStatsError, RuntimeError):
    r"""The ledger is unreachable, damaged or too new. It ends a command with status 1.

    Examples
    --------
    >>> from pathlib import Path
    >>> import dpstats_jobs
    >>> _ = Path("visits.csv").write_text("age\n" + "40\n-1\n" * 1000)
    >>> _ = Path("job.toml").write_text('''
    ... name = "visits"
    ... datasets.visits = { path = "visits.csv", budget = { epsilon = 3 } }
    ... ledger = "ledger.db"
    ... checks = [{ name = "ages", test = "rules", x = "visits", rules.age = "age >= 0", epsilon = 1 }]
    ... ''')
    >>> _ = Path("ledger.db").write_text("This is no database.")
    >>> dpstats_jobs.run("job.toml")
    Traceback (most recent call last):
    dpstats_jobs.errors.LedgerError: ...
    """

    exit_status = ExitStatus.FAILED


class BudgetExhaustedError(DPStatsError):
    r"""A budget cannot pay for the whole suite. No data was read, and nothing was charged.

    It ends a command with status 3.

    Examples
    --------
    >>> from pathlib import Path
    >>> import dpstats_jobs
    >>> _ = Path("visits.csv").write_text("age\n" + "40\n-1\n" * 1000)
    >>> _ = Path("job.toml").write_text('''
    ... name = "visits"
    ... datasets.visits = { path = "visits.csv", budget = { epsilon = 3 } }
    ... checks = [{ name = "ages", test = "rules", x = "visits", rules.age = "age >= 0", epsilon = 2 }]
    ... ''')
    >>> first = dpstats_jobs.run("job.toml")
    >>> dpstats_jobs.run("job.toml", revision="again")
    Traceback (most recent call last):
    dpstats_jobs.errors.BudgetExhaustedError: ...
    """

    exit_status = ExitStatus.BUDGET_EXHAUSTED


class DataNotArrivedError(DPStatsError):
    """The date's data is not there yet. Nothing was charged. It ends a command with status 5.

    Examples
    --------
    >>> from pathlib import Path
    >>> import dpstats_jobs
    >>> _ = Path("job.toml").write_text('''
    ... name = "visits"
    ... datasets.visits = { path = "visits-{date}.csv", budget = { epsilon = 3 } }
    ... checks = [{ name = "ages", test = "rules", x = "visits", rules.age = "age >= 0", epsilon = 1 }]
    ... ''')
    >>> dpstats_jobs.run("job.toml", "2026-03-01")
    Traceback (most recent call last):
    dpstats_jobs.errors.DataNotArrivedError: ...
    """

    exit_status = ExitStatus.DATA_NOT_ARRIVED
