"""Which dates a side reads on one night, once gaps and incidents are allowed for."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, timedelta

from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._config.dates import LONGEST_REACH_DAYS
from dpstats_jobs._config.plurals import counted
from dpstats_jobs._ledger.decision import State
from dpstats_jobs._ledger.incidents import Incident

HasArrived = Callable[[Dataset, date], bool]


class Skipped(Exception):
    """A check has nothing to decide tonight, which is no fault. Its text says why."""

    state: State = "skipped"


class StillLearning(Skipped):
    state: State = "learning"


def _arrived(side: Side, dates: Sequence[date], wanted: int, has_arrived: HasArrived) -> Side:
    """Those of `dates` that are there, which must be `wanted` at least."""
    present = tuple(one for one in dates if has_arrived(side.dataset, one))
    if len(present) < wanted:
        raise Skipped(
            f"Its window of dataset {side.dataset.name!r} has {counted(len(present), 'usable date')}, "
            f"and needs {wanted}."
        )
    return replace(side, chosen=present)


def plain_window(side: Side, day: date, has_arrived: HasArrived) -> Side:
    """A fixed window is used only as far as that night would have had it."""
    dates = side.dates(day)
    past = [one for one in dates if side.fixed is None or one <= day]
    if side.min_days is None and past == dates:
        return side  # Opening it says which date is missing.
    return _arrived(side, past, side.min_days or len(dates), has_arrived)


def recent_window(side: Side, day: date, incidents: Sequence[Incident], has_arrived: HasArrived) -> Side:
    """The data under test, less the dates of faults that are over, which would raise an echo."""
    bad = _bad_dates([one for one in incidents if not one.covers(day) and not one.rebased])
    if bad.isdisjoint(dates := side.dates(day)):
        return plain_window(side, day, has_arrived)
    return _arrived(side, [one for one in dates if one not in bad], 1, has_arrived)


def baseline(
    side: Side, day: date, incidents: Sequence[Incident], has_arrived: HasArrived
) -> tuple[Side, list[Incident]]:
    """The window without its bad dates, and the rebased incidents that still mute, for want of new dates.

    An earlier date takes the place of each bad one. After a rebase the dates before the change are the bad
    ones, as soon as enough new ones are there.
    """
    waiting: list[Incident] = []
    faults = [one for one in incidents if not one.rebased]
    for change in reversed([one for one in incidents if one.rebased and day > (one.last_date or day)]):
        try:
            return _good_dates(_from(side, change), day, faults, change.first_bad_date, has_arrived), waiting
        except Skipped:
            waiting.append(change)
    return _good_dates(side, day, faults, date.min, has_arrived), waiting


def _bad_dates(faults: Sequence[Incident]) -> set[date]:
    return {one for fault in faults for one in fault.bad_dates}


def _from(side: Side, change: Incident) -> Side:
    """A fixed window starts again at a change that was accepted after it began."""
    if side.fixed is None or side.fixed[0] >= change.first_bad_date:
        return side
    return replace(
        side, fixed=(change.first_bad_date, change.first_bad_date + (side.fixed[1] - side.fixed[0]))
    )


def _good_dates(
    side: Side, day: date, faults: Sequence[Incident], earliest: date, has_arrived: HasArrived
) -> Side:
    bad, dates = _bad_dates(faults), side.dates(day)

    def is_good(one: date) -> bool:
        return earliest <= one < day and one not in bad

    good = list(filter(is_good, dates))
    if good == dates or (not bad and earliest == date.min):
        return plain_window(side, day, has_arrived)
    if side.fixed is None:
        earlier = (dates[0] - timedelta(back) for back in range(side.step, LONGEST_REACH_DAYS, side.step))
        good = sorted([*itertools.islice(filter(is_good, earlier), len(dates) - len(good)), *good])
    return _arrived(side, good, side.min_days or 1, has_arrived)
