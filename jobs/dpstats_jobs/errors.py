"""The exceptions of jobs. `exit_status` is what the `dpstats` command ends with."""

from dpstats.errors import DPStatsError, InputError

__all__ = ["BudgetExhaustedError", "DataNotArrivedError", "JobFileError", "LedgerError"]


class JobFileError(InputError):
    """The job file is wrong, or at odds with its ledger. Nothing was charged."""


class LedgerError(DPStatsError, RuntimeError):
    """The ledger is unreachable, damaged or too new."""

    exit_status = 1


class BudgetExhaustedError(DPStatsError):
    """A budget cannot pay for the whole suite. No data was read, and nothing was charged."""

    exit_status = 3


class DataNotArrivedError(DPStatsError):
    """The date's data is not there yet. Nothing was charged."""

    exit_status = 5
