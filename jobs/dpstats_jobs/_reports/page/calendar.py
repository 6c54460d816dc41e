"""A check's nights, laid out as years of weeks."""

import calendar
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from dpstats_jobs._reports.page.digest import Answer
from dpstats_jobs._reports.page.skips import Skip

STATES = {
    "reject": "rejected",
    "clear": "not rejected",
    "inconclusive": "inconclusive",
    "partly": "partly muted",
    "muted": "muted",
    "skipped": "skipped",
    "learning": "learning",
    "missing": "data missing",
    "failed": "run failed",
    "exhausted": "no budget",
    "none": "not run",
}


class Day(NamedTuple):
    state: str
    label: str


_NOT_RUN = Day("none", "")


@dataclass(frozen=True)
class Year:
    number: int
    first_weekday: int  # Monday is 0.
    months: list[tuple[str, int]]  # Each one's name, and the week that it starts in, from 1.
    days: list[Day]


@dataclass(frozen=True)
class CheckCalendar:
    check: str
    nights: int  # On which it was tested.
    rejections: int
    replaced: list[bool]  # The decisions that a later one of the same date replaced.
    recent: list[Year]  # Those that the last twelve months touch. Newest first.
    earlier: list[Year]


def calendar_of(
    check: str,
    answered: Mapping[date, Sequence[Answer]],
    skipped: Mapping[date, Skip],
    stops: Mapping[date, str],
) -> CheckCalendar:
    undecided = {**stops, **{day: one.state for day, one in skipped.items()}}
    known = {day: Day(state, f"{day}: {STATES[state]}") for day, state in undecided.items()}
    for day, answers in answered.items():
        # The last decision colours the day; those that it replaced stay in the label.
        story = ", then ".join(
            STATES[state] + (f" (revision {revision})" if revision else "") for state, revision in answers
        )
        known[day] = Day(answers[-1].state, f"{day}: {story}")
    years = [_year(number, known) for number in sorted({day.year for day in known}, reverse=True)]
    last = max(answered, default=date.min)
    since = last.year - (last.month < 12)
    final = [answers[-1].state for answers in answered.values()]
    return CheckCalendar(
        check,
        len(final) - final.count("muted"),
        final.count("reject"),
        [one.state == "reject" for answers in answered.values() for one in answers[:-1]],
        [year for year in years if year.number >= since],
        [year for year in years if year.number < since],
    )


def _year(number: int, known: Mapping[date, Day]) -> Year:
    first, last = date(number, 1, 1), date(number, 12, 31)
    months = [
        (calendar.month_abbr[month], ((date(number, month, 1) - first).days + first.weekday()) // 7 + 1)
        for month in range(1, 13)
    ]
    days = map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1))
    return Year(number, first.weekday(), months, [known.get(day, _NOT_RUN) for day in days])
