"""The faults that a watch's alarms stand for, and who acknowledged them. All of it is public."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise
from typing import Any, Literal

import sqlalchemy as sa

from dpstats_jobs._ledger.accounts import now, user
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.schema import incidents, runs
from dpstats_jobs.errors import LedgerError

# One column, or the volume, in the dataset's checks that have no history; or the check that raised it.
# A broken "rule" mutes nothing either, and stands where a column's name does.
Mutes = Literal["nothing", "rule", "column", "volume", "check"]


@dataclass(frozen=True)
class Incident:
    """It is dated by the job's runs and not by the clock, so a backfill meets it as the nights would have."""

    key: str  # Of its alarm.
    job: str
    check_name: str
    dataset: str
    location: str | None  # Of the dataset. None if an earlier release did not record it.
    mutes: Mutes
    column_name: str | None
    first_date: date  # Of the run that raised it.
    first_bad_date: date  # The earliest of the data that it concerns.
    lag: int  # From a run's date to the latest of the data that it tests, in days.
    last_date: date | None = None  # Of the last run that it covers, once that is known.
    rebased: bool = False  # The change is meant to stay.
    expected: bool = False  # The change was real, and may recur.
    reason: str | None = None
    acknowledged_by: str | None = None
    acknowledged_at: str | None = None
    run_since: tuple[date, ...] = ()  # The earlier dates that were run after its alarm, newest first.

    @property
    def is_open(self) -> bool:
        return self.acknowledged_at is None

    @property
    def is_muting(self) -> bool:
        return self.mutes not in ("nothing", "rule")

    def covers(self, day: date, gap: int = 0) -> bool:
        """While it is open, it follows runs that go back from its alarm in steps of at most `gap` days."""
        if day < self.first_date and self.is_open:
            steps = pairwise([self.first_date, *(one for one in self.run_since if one > day), day])
            return all((later - earlier).days <= gap for later, earlier in steps)
        return self.first_date <= day <= (self.last_date or date.max)

    @property
    def bad_dates(self) -> list[date]:
        """Of the data. There are none until its end is known."""
        if self.last_date is None:
            return []
        count = (self.last_date - self.first_bad_date).days + self.lag + 1
        return [self.first_bad_date + timedelta(offset) for offset in range(count)]


def add_incident(connection: sa.Connection, incident: Incident) -> None:
    """An alarm in a backfill concerns no date from the next one on that was tested before it."""
    closed = incidents.c.acknowledged_at.is_not(None) & (incidents.c.job == incident.job)
    known_bad = sa.exists().where(closed, runs.c.date.between(incidents.c.first_date, incidents.c.last_date))
    later = sa.select(sa.func.min(runs.c.date)).where(_runs_of(incident), ~known_bad)
    if tested := connection.scalar(later.where(runs.c.date > incident.first_date)):
        incident = replace(incident, last_date=tested - timedelta(1))
    connection.execute(incidents.insert(), _row(incident))


def incidents_of(ledger: Ledger, job: str, locations: Mapping[str, str]) -> list[Incident]:
    """A job's own, and any other job's in the data that it names, under the names that it gives that data."""
    names = {location: name for name, location in reversed(list(locations.items()))}
    query = incidents.select().where((incidents.c.job == job) | incidents.c.location.in_(names))
    found = []
    with ledger.database.transaction() as connection:
        for row in connection.execute(query.order_by(incidents.c.first_date, incidents.c.check_name)).all():
            one = Incident(**row._asdict())
            if locations.get(one.dataset) != one.location:
                one = replace(one, dataset=names.get(row.location, one.dataset))
            found.append(replace(one, run_since=_run_since(connection, one)) if one.is_open else one)
    return found


def acknowledge(ledger: Ledger, closed: Sequence[Incident]) -> None:
    """Store all these changed incidents, or none if someone has acknowledged one since it was read."""
    with ledger.database.transaction(write=True) as connection:
        for one in closed:
            unchanged = incidents.update().filter_by(key=one.key, acknowledged_at=one.acknowledged_at)
            signed = {"dataset": incidents.c.dataset, "acknowledged_by": user(), "acknowledged_at": now()}
            if connection.execute(unchanged.values(_row(one) | signed)).rowcount != 1:
                raise LedgerError(
                    f"Someone else has just acknowledged the incident of {one.first_date}, so yours was not "
                    f"stored. The report shows theirs. To replace it, pass --since {one.first_date}."
                )


def _row(incident: Incident) -> dict[str, Any]:
    return {column.name: getattr(incident, column.name) for column in incidents.columns}


def _runs_of(incident: Incident) -> sa.ColumnElement[bool]:
    own = (runs.c.job == incident.job) & (runs.c.check_name == incident.check_name)
    return own & (runs.c.state == "released")


def _run_since(connection: sa.Connection, incident: Incident) -> tuple[date, ...]:
    raised = connection.scalar(sa.select(runs.c.updated_at).filter_by(key=incident.key))
    earlier = sa.select(runs.c.date).where(_runs_of(incident), runs.c.date < incident.first_date)
    return tuple(connection.scalars(earlier.where(runs.c.updated_at > raised).order_by(runs.c.date.desc())))
