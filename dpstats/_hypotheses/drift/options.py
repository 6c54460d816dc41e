"""The options of the drift test."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from dpstats import _values as values
from dpstats._options import Options, option, share_tolerance


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DriftOptions(Options):
    tolerance: Fraction = share_tolerance()
    by: tuple[str, tuple[Any, ...]] | None = option(
        values.segments, "public segments to test too: site=north,south"
    )
    volume: Fraction | None = option(
        values.exact("a share above 0 and at most 10, such as 0.5 for 50%", lambda v: 0 < v <= 10),
        "also reject if the number of records changes by more than this share",
    )

    @property
    def untested(self) -> list[str]:
        return [self.by[0]] if self.by else []
