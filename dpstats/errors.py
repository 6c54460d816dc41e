"""The exceptions and warnings of dpstats. None of them holds a statistic or a seed."""

__all__ = ["AssumptionWarning", "DPStatsError", "DataError", "InputError", "OptionError", "RunError"]


class DPStatsError(Exception):
    """The base of every error that dpstats raises on purpose."""


class InputError(DPStatsError, ValueError):
    """Bad arguments or bad data. Nothing was released."""


class OptionError(InputError):
    """An option is unknown, out of range, or at odds with another."""


class DataError(InputError):
    """A sample cannot be read, or cannot be tested as it is."""


class RunError(DPStatsError, RuntimeError):
    """The cluster or its storage failed. Nothing was released."""


class AssumptionWarning(UserWarning):
    """The level, the power or the guarantee rests on something that the operator should check."""
