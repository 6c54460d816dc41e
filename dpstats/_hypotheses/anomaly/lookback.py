"""Which dates a night is judged by. They follow from public facts alone."""

import datetime
from bisect import bisect_left, bisect_right
from collections.abc import Container, Iterable
from dataclasses import dataclass
from typing import Self

LEAST_HISTORY = 21  # Values of a gap, before it is tested.
_WEEK = 7


@dataclass(frozen=True)
class Contrast:
    """A date, and the earlier dates that are pooled into its baseline."""

    day: datetime.date
    baseline: tuple[datetime.date, ...]


@dataclass(frozen=True)
class Lookback:
    tonight: Contrast
    history: tuple[Contrast, ...]
    learning: int  # At most so many dates, tonight included, go untested. It is 0 if tonight is tested.

    @classmethod
    def of(
        cls,
        day: datetime.date,
        dates: Iterable[datetime.date],
        faults: Iterable[datetime.date] = (),
        alarms: Iterable[datetime.date] = (),
        baseline_weeks: int = 4,
        history_days: int = 91,
        unjudged: Container[datetime.date] = (),
    ) -> Self:
        """`dates` exist, `faults` were acknowledged as such, and `alarms` raised one.

        Earlier dates are history, but for a last run of `unjudged` ones: a fault that began there has had no
        alarm yet. A later date is history only if it raised an alarm: a quiet one may owe its quiet to
        tonight, and then the two would hide each other.
        """
        usable = sorted(one.toordinal() for one in set(dates).difference(faults))
        today, known = day.toordinal(), set(usable)
        reach = max(history_days, _WEEK * baseline_weeks)

        def compared(number: int) -> Contrast:
            same = [one for one in range(number - _WEEK, number - reach - 1, -_WEEK) if one in known]
            chosen = same[:baseline_weeks] or usable[: bisect_right(usable, number - _WEEK)][-baseline_weeks:]
            return Contrast(_date(number), tuple(map(_date, sorted(chosen))))

        first = (usable[0] if usable else today) + _WEEK  # The first that can have a baseline.
        past = usable[bisect_left(usable, first) : bisect_left(usable, today)]
        while len(past) > LEAST_HISTORY and _date(past[-1]) in unjudged:
            past.pop()
        # A weekly table, or one that paused, has too few dates in its days of history. It looks further back.
        past = past[-max(len(past) - bisect_left(past, today - history_days), LEAST_HISTORY) :]
        alarmed = known.intersection(one.toordinal() for one in alarms)
        later = sorted(one for one in alarmed if max(today, first - 1) < one <= today + history_days)
        learning = max(LEAST_HISTORY - len(past), 0) + min(max(first - today, 0), _WEEK)
        return cls(compared(today), tuple(map(compared, past + later)), learning)

    @property
    def dates(self) -> tuple[datetime.date, ...]:
        """All that its contrasts use, in order."""
        every = (self.tonight, *self.history)
        return tuple(sorted({day for one in every for day in (one.day, *one.baseline)}))


def _date(number: int) -> datetime.date:
    return datetime.date.fromordinal(number)
