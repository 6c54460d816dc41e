"""A check's decisions, laid out as months of days."""

import calendar
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from dpstats_jobs._ledger.history import StoredDecision

STATES = {
    "reject": "rejected",
    "clear": "not rejected",
    "missing": "data missing",
    "failed": "run failed",
    "exhausted": "no budget",
    "none": "not run",
}
_OPEN_MONTHS = 12


@dataclass(frozen=True)
class Day:
    number: int
    state: str
    label: str


@dataclass(frozen=True)
class Month:
    label: str
    days: list[Day]


@dataclass(frozen=True)
class Calendar:
    check: str
    nights: int
    rejections: int
    replaced: list[bool]  # The decisions that a later one of the same date replaced.
    recent: list[Month]  # Newest first.
    earlier: list[Month]


def calendars(
    checks: Sequence[str], decisions: Sequence[StoredDecision], stops: Mapping[date, str]
) -> list[Calendar]:
    """One for each of `checks`, and for each retired check that has decisions."""
    by_check: dict[str, dict[date, list[StoredDecision]]] = {check: {} for check in checks}
    for decision in decisions:
        by_check.setdefault(decision.check, {}).setdefault(decision.date, []).append(decision)
    return [_calendar(check, days, stops if check in checks else {}) for check, days in by_check.items()]


def _calendar(
    check: str, decided: Mapping[date, list[StoredDecision]], stops: Mapping[date, str]
) -> Calendar:
    known: dict[tuple[int, int], dict[int, Day]] = defaultdict(dict)
    for day, status in stops.items():
        known[day.year, day.month][day.day] = Day(day.day, status, f"{day}: {STATES[status]}")
    for day, decisions in decided.items():
        # The last decision colours the day; those that it replaced stay in the label.
        states = ["reject" if decision.reject else "clear" for decision in decisions]
        story = ", then ".join(
            STATES[state] + (f" (revision {decision.revision})" if decision.revision else "")
            for state, decision in zip(states, decisions, strict=True)
        )
        known[day.year, day.month][day.day] = Day(day.day, states[-1], f"{day}: {story}")
    months = [
        Month(
            f"{calendar.month_abbr[month]} {year}",
            [days.get(n) or Day(n, "none", "") for n in range(1, calendar.monthrange(year, month)[1] + 1)],
        )
        for (year, month), days in sorted(known.items(), reverse=True)
    ]
    rejections = sum(decisions[-1].reject for decisions in decided.values())
    replaced = [decision.reject for decisions in decided.values() for decision in decisions[:-1]]
    return Calendar(check, len(decided), rejections, replaced, months[:_OPEN_MONTHS], months[_OPEN_MONTHS:])
