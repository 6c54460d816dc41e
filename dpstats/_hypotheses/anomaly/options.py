"""The options of the anomaly test."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from dpstats import _values as values
from dpstats._options import Options, option, share_tolerance
from dpstats._privacy.policy import Watched
from dpstats.errors import OptionError


def _segments(name: str, value: Any) -> dict[str, tuple[Any, ...]]:
    each = [{column: value[column]} for column in value] if isinstance(value, Mapping) else [value]
    found = dict(values.segments(name, one) for one in each)
    if (count := sum(map(len, found.values()))) > values.MOST_SEGMENTS:
        raise OptionError(f"{name} may list {values.MOST_SEGMENTS:,} values in all, not {count:,}.")
    return found


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AnomalyOptions(Options):
    tolerance: Fraction = share_tolerance()
    by: dict[str, tuple[Any, ...]] | None = option(_segments, "public segments to test too: site=north,south")
    baseline_weeks: int = option(
        values.whole(1, 52), "how many earlier dates of the same weekday are pooled", 4, under=(Watched,)
    )
    history_days: int = option(
        values.whole(21, 1100), "how long a gap is remembered, in days", 91, under=(Watched,)
    )
    factor: Fraction = option(
        values.exact("from 1 to 100", lambda v: 1 <= v <= 100),
        "how many times its largest past value a gap must be",
        2,
        under=(Watched,),
    )

    @property
    def untested(self) -> list[str]:
        return list(self.by or ())
