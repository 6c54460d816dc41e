"""The options of a comparison."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from dpstats import _values as values
from dpstats._data.names import fold
from dpstats._options import Options, option
from dpstats._privacy.split import RoundSplit, Split
from dpstats.errors import OptionError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CompareOptions(Options):
    column: str | None = option(values.column_name, "the outcome: numbers, or booleans for a rate")
    bounds: Any = option(values.bounds, "public limits of the outcome, to which it is clipped: 0:20")
    given: tuple[tuple[str, tuple[Any, ...] | None], ...] | None = option(
        values.strata, "strata to adjust for: site=north,south, or hours=20,35,45"
    )
    alternative: str = option(
        values.one_of("two-sided", "greater", "less"),
        "two-sided; or greater or less, of y than x",
        "two-sided",
    )
    margin: Fraction | None = option(
        values.exact("one number above 0, such as 0.05 for five points of a rate", lambda v: v > 0),
        "test that the difference is smaller than this",
    )

    def __post_init__(self) -> None:
        if self.margin is not None and self.alternative != "two-sided":
            raise OptionError("margin tests equivalence, on both sides. Drop alternative.")
        if self.alpha >= Fraction(1, 2) or self.alpha < Fraction(1, 10**6):
            raise OptionError("alpha must be at least 1e-6 and below 0.5. For a 95% interval it is 0.05.")
        if self.column is not None and fold(self.column) in map(fold, self.untested):
            raise OptionError(f"Column {self.column!r} is the outcome, so it cannot also be in given.")
        for name in (name for name, listed in self.given or () if listed is None):
            raise OptionError(
                f"given must list the public categories or cut points of {name!r}, as in "
                '{"hours": [20, 35, 45]} (--given hours=20,35,45).'
            )

    @property
    def untested(self) -> list[str]:
        return [name for name, _ in self.given or ()]

    @property
    def reads(self) -> list[str]:
        return [] if self.column is None else [self.column, *self.untested]

    @property
    def tail(self) -> float:
        """The chance that the interval may miss on one side."""
        return float(self.alpha) / (2 if self.alternative == "two-sided" and self.margin is None else 1)

    def split(self) -> Split | RoundSplit:
        return self.policy.split(Split)
