"""The dates on which a check is due."""

from datetime import date

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# The values of `every`, each with the most runs that it has in a year.
RUNS_A_YEAR = {"day": 366, **dict.fromkeys(_WEEKDAYS, 53), "month": 12}


def is_due(every: str, day: date) -> bool:
    """A monthly check runs on the first."""
    return every in ("day", _WEEKDAYS[day.weekday()]) or (every == "month" and day.day == 1)


def days_apart(every: str) -> int:
    """The most between two of its runs."""
    return {"day": 1, "month": 31}.get(every, 7)


def schedule_in_words(every: str) -> str:
    return {"day": "every day", "month": "on the first of each month"}.get(every, f"on {every.title()}s")
