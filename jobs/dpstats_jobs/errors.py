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
    """The job file is wrong, or at odds with its ledger. Nothing was charged."""


class LedgerError(DPStatsError, RuntimeError):
    """The ledger is unreachable, damaged or too new."""

    exit_status = ExitStatus.FAILED


class BudgetExhaustedError(DPStatsError):
    """A budget cannot pay for the whole suite. No data was read, and nothing was charged."""

    exit_status = ExitStatus.BUDGET_EXHAUSTED


class DataNotArrivedError(DPStatsError):
    """The date's data is not there yet. Nothing was charged."""

    exit_status = ExitStatus.DATA_NOT_ARRIVED
