"""The exceptions and warnings of dpstats. None of them holds a statistic or a seed."""

from dataclasses import dataclass

__all__ = ["AssumptionWarning", "DPStatsError", "DataError", "InputError", "OptionError", "RunError"]


@dataclass(frozen=True)
class Quote:
    """A part of a message that shows data, and the words that replace it where data may not appear."""

    shown: str
    redacted: str
    cells: tuple[str, ...] = ()

    @classmethod
    def of_cell(cls, cell: str) -> "Quote":
        return cls(repr(cell), "a cell", (cell,))

    def __str__(self) -> str:
        return self.shown


class Redactable(Exception):
    """An error or a warning whose message is its arguments, joined.

    `str()` is for the operator, and may show cells. `redacted` is the same text without them, for logs, and
    `cells` holds what it leaves out. To add to a message, pass it whole: `DataError("In x: ", error)`.
    """

    def __init__(self, *parts: object) -> None:
        super().__init__("".join(map(str, parts)))
        self.redacted = ""
        self.cells: tuple[str, ...] = ()
        for part in parts:
            if isinstance(part, Quote | Redactable):
                self.redacted += part.redacted
                self.cells += part.cells
            else:
                self.redacted += str(part)


class DPStatsError(Redactable):
    """The base of every error that dpstats raises on purpose.

    Its text is for the operator, and may quote cells of the data.

    Attributes
    ----------
    redacted : str
        The same text without any cell, for logs.
    cells : tuple of str
        The cells that `redacted` leaves out.

    Examples
    --------
    >>> import dpstats
    >>> try:
    ...     dpstats.mmd_test([1, 2], [3, 4], epsilon=1, alpha=5)
    ... except dpstats.DPStatsError as error:
    ...     print(error.redacted)
    alpha must be between 0 and 1, not 5.
    """


class InputError(DPStatsError, ValueError):
    """An argument or the data is wrong. Nothing was released or charged.

    It is a `ValueError`, and the base of `OptionError` and `DataError`.

    Examples
    --------
    >>> import dpstats
    >>> try:
    ...     dpstats.mmd_test([1, 2], [3, 4], epsilon=1, kernel="gausian")
    ... except dpstats.InputError as error:
    ...     print(error)
    kernel cannot be 'gausian'. Did you mean 'gaussian'?
    """


class OptionError(InputError):
    """An option is unknown, out of range, or at odds with another.

    Examples
    --------
    >>> import dpstats
    >>> dpstats.Watch(epsilon=1).drift_test([1, 2], [3, 4], tolerence=0.1)
    Traceback (most recent call last):
    dpstats.errors.OptionError: There is no option 'tolerence'. Did you mean 'tolerance'?
    """


class DataError(InputError):
    """A sample cannot be read, or cannot be tested as it is.

    Examples
    --------
    >>> import dpstats
    >>> dpstats.hsic_test([1, 2, 3], [1, 2], epsilon=1)
    Traceback (most recent call last):
    dpstats.errors.DataError: ...
    """


class RunError(DPStatsError, RuntimeError):
    """The cluster, its storage or an audited mechanism failed. Nothing was released.

    Examples
    --------
    >>> import dpstats
    >>> dpstats.audit_function(lambda data: 1 / 0, [1, 1, 1], claimed_epsilon=1)
    Traceback (most recent call last):
    dpstats.errors.RunError: ...ZeroDivisionError...
    """


class AssumptionWarning(Redactable, UserWarning):
    """The false-alarm rate, the power or the guarantee rests on something that the operator should check.

    Examples
    --------
    To stop at such a warning, make it an error:

    >>> import warnings
    >>> import dpstats
    >>> with warnings.catch_warnings(action="error", category=dpstats.AssumptionWarning):
    ...     dpstats.audit_mechanism([True] * 10, [False] * 10, claimed_epsilon=5)
    Traceback (most recent call last):
    dpstats.errors.AssumptionWarning: Too few runs to refute ...
    """


def no_truth_value(asked: str) -> TypeError:
    """`if result:` would always hold."""
    return TypeError(f"A result is neither true nor false. Test its {asked} instead.")
