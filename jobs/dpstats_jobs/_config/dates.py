"""The date of a run. Dates are in UTC, so that every machine agrees on which night it is."""

from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

from dpstats.errors import OptionError

LONGEST_REACH_DAYS = 3660
_YEARS = range(1000, 9000)  # Four digits in a path, and room for any window.


def today() -> date:
    return datetime.now(UTC).date()


def parse_date(value: date | str | None) -> date:
    if value is None or value in ("today", "yesterday"):
        return today() - timedelta(1) if value == "yesterday" else today()
    with suppress(TypeError, ValueError):
        day = (
            date(value.year, value.month, value.day) if isinstance(value, date) else date.fromisoformat(value)
        )
        if day.year in _YEARS:
            return day
    raise OptionError(f"{value!r} is not a date. Write it as 2026-01-31, today or yesterday.")


def parse_range(first: str | None, last: str | None) -> tuple[date, date]:
    """Both ends are included, and one that is not given is open."""
    start, stop = parse_date(first) if first else date.min, parse_date(last) if last else date.max
    if start > stop:
        raise OptionError(f"--from {start} is after --to {stop}. Swap them.")
    return start, stop
