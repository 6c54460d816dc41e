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
    """The base of every error that dpstats raises on purpose."""


class InputError(DPStatsError, ValueError):
    """Bad arguments or bad data. Nothing was released."""


class OptionError(InputError):
    """An option is unknown, out of range, or at odds with another."""


class DataError(InputError):
    """A sample cannot be read, or cannot be tested as it is."""


class RunError(DPStatsError, RuntimeError):
    """The cluster or its storage failed. Nothing was released."""


class AssumptionWarning(Redactable, UserWarning):
    """The level, the power or the guarantee rests on something that the operator should check."""


def no_truth_value(asked: str) -> TypeError:
    """`if result:` would always hold."""
    return TypeError(f"A result is neither true nor false. Ask for its {asked}.")
