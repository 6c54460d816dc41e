"""What a watch's alarms have muted, and who acknowledged them. All of it follows from released values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal

import sqlalchemy as sa

from dpstats_jobs._ledger.accounts import now, user
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.schema import incidents

# One column, or the volume, in every watched check of the dataset; the whole check; or all those checks.
Mutes = Literal["column", "volume", "check", "dataset"]


@dataclass(frozen=True)
class Incident:
    """It is dated by the job's runs and not by the clock, so a backfill meets it as the nights would have."""

    key: str  # Of its alarm.
    job: str
    check_name: str
    dataset: str
    mutes: Mutes
    column_name: str | None
    first_date: date  # Of the run that raised it.
    first_bad_date: date  # The earliest of the data that that run compared with its baseline.
    lag: int  # From a run's date to the latest of such data, in days.
    last_date: date | None = None  # Of the last run that it covers; None until it is acknowledged.
    rebased: bool = False
    reason: str | None = None
    acknowledged_by: str | None = None
    acknowledged_at: str | None = None

    def is_open_on(self, day: date) -> bool:
        return self.first_date <= day <= (self.last_date or date.max)

    def spoils(self, data_date: date) -> bool:
        last = date.max if self.last_date is None else self.last_date + timedelta(self.lag)
        return self.first_bad_date <= data_date <= last


def add_incident(connection: sa.Connection, incident: Incident) -> None:
    connection.execute(incidents.insert(), vars(incident))


def incidents_of(ledger: Ledger, job: str) -> list[Incident]:
    query = incidents.select().filter_by(job=job).order_by(incidents.c.first_date, incidents.c.check_name)
    with ledger.database.transaction() as connection:
        return [Incident(**row._asdict()) for row in connection.execute(query)]


def acknowledge(
    ledger: Ledger, chosen: Sequence[Incident], through: date, rebase: bool, reason: str | None
) -> list[Incident]:
    """Close these after the run of `through`."""
    closed = [
        replace(
            one,
            last_date=through,
            rebased=rebase,
            reason=reason,
            acknowledged_by=user(),
            acknowledged_at=now(),
        )
        for one in chosen
    ]
    with ledger.database.transaction(write=True) as connection:
        for one in closed:
            connection.execute(incidents.update().filter_by(key=one.key, last_date=None).values(vars(one)))
    return closed
