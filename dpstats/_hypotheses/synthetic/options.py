"""The options of the tests of a synthetic table."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from dpstats._options import Options, option, share_tolerance
from dpstats._values import column_name
from dpstats.errors import OptionError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MemorizationOptions(Options):
    tolerance: Fraction = share_tolerance()


def _columns(name: str, value: Any) -> tuple[str, ...]:
    if not (listed := list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]):
        raise OptionError(f"{name} must name at least one column.")
    return tuple(column_name(name, one) for one in listed)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InferenceOptions(MemorizationOptions):
    secret: str = option(column_name, "the column to guess")
    known: tuple[str, ...] | None = option(_columns, "the columns that a guess may use (default: the others)")

    def __post_init__(self) -> None:
        if self.secret is None:
            raise OptionError("secret is required. Name the column to guess, as in --secret diagnosis.")
        if self.secret in (self.unit, *(self.known or ())):
            raise OptionError(f"The secret {self.secret!r} cannot also be the unit or a known column.")
