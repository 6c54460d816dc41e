"""What reports and notices need from the ledger. Nothing here touches a budget."""

from collections.abc import Collection, Iterator
from datetime import date, timedelta
from typing import NamedTuple

import sqlalchemy as sa

from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.schema import AD_HOC, UNFINISHED, outbox, runs, stops

_AD_HOC = runs.c.key.startswith(AD_HOC)


class StoredDecision(NamedTuple):
    key: str
    check: str
    date: date
    revision: str
    reject: bool


def _released(job: str, first: date = date.min, last: date = date.max) -> sa.ColumnElement[bool]:
    return (runs.c.job == job) & runs.c.reject.is_not(None) & runs.c.date.between(first, last)


def decisions(
    ledger: Ledger, job: str, first: date = date.min, last: date = date.max
) -> list[StoredDecision]:
    """The decisions of a job's runs, by date and then in the order of their release."""
    query = (
        sa.select(runs.c.key, runs.c.check_name, runs.c.date, runs.c.revision, runs.c.reject)
        .where(_released(job, first, last), ~_AD_HOC)
        .order_by(runs.c.date, runs.c.updated_at)
    )
    with ledger.database.transaction() as connection:
        return [StoredDecision(*row) for row in connection.execute(query)]


def releases_of(
    ledger: Ledger, job: str, first: date = date.min, last: date = date.max
) -> Iterator[Decision]:
    """All that is stored under a job's name, ad-hoc decisions included, in the order of `decisions`."""
    query = sa.select(runs).where(_released(job, first, last)).order_by(runs.c.date, runs.c.updated_at)
    with ledger.database.transaction() as connection:
        rows = connection.execute(query).all()
    return map(Decision.from_row, rows)


def last_stored(ledger: Ledger, job: str, check: str) -> Decision | None:
    """The decision that a check drew last, whatever its date."""
    own = sa.select(runs).where(_released(job), runs.c.check_name == check, ~_AD_HOC)
    with ledger.database.transaction() as connection:
        row = connection.execute(own.order_by(runs.c.updated_at.desc()).limit(1)).first()
    return None if row is None else Decision.from_row(row)


def last_date(ledger: Ledger, job: str) -> date | None:
    """The latest date on which a run decided something."""
    query = sa.select(runs.c.date).where(_released(job), ~_AD_HOC).order_by(runs.c.date.desc()).limit(1)
    with ledger.database.transaction() as connection:
        return connection.scalar(query)


def has_decisions_before(ledger: Ledger, job: str, day: date) -> bool:
    with ledger.database.transaction() as connection:
        return bool(connection.scalar(sa.select(sa.exists().where(_released(job, last=day - timedelta(1))))))


def published_runs(ledger: Ledger, job: str, days: Collection[date]) -> dict[tuple[date, str], int]:
    """The number of decisions for each revision of some dates."""
    run = runs.c.date, runs.c.revision
    query = sa.select(*run, sa.func.count()).where(_released(job), ~_AD_HOC).group_by(*run)
    query = query.where(runs.c.date.in_(days))
    with ledger.database.transaction() as connection:
        return {(day, revision): count for day, revision, count in connection.execute(query)}


def release_times(ledger: Ledger, job: str) -> dict[str, tuple[str, str]]:
    """By key: the check, and when its decision was stored."""
    query = sa.select(runs.c.key, runs.c.check_name, runs.c.updated_at).where(_released(job))
    with ledger.database.transaction() as connection:
        return {key: (check, time) for key, check, time in connection.execute(query)}


def ad_hoc_keys(ledger: Ledger, job: str) -> set[str]:
    with ledger.database.transaction() as connection:
        return set(connection.scalars(sa.select(runs.c.key).where(_released(job), _AD_HOC)))


def unfinished_dates(ledger: Ledger, job: str) -> list[date]:
    """The dates whose runs hold a reservation but have stored no decision for it."""
    query = sa.select(runs.c.date).where(runs.c.job == job, runs.c.state.in_(UNFINISHED)).distinct()
    with ledger.database.transaction() as connection:
        return sorted(connection.scalars(query))


def stopped_nights(ledger: Ledger, job: str, first: date, last: date) -> dict[date, str]:
    """The dates whose last attempt ended as "missing", "failed" or "exhausted"."""
    query = sa.select(stops).where(stops.c.job == job, stops.c.date.between(first, last))
    with ledger.database.transaction() as connection:
        return {row.date: row.status for row in connection.execute(query)}


def record_status(ledger: Ledger, job: str, day: date, status: str) -> None:
    with ledger.database.transaction(write=True) as connection:
        connection.execute(stops.delete().filter_by(job=job, date=day))
        if status != "finished":
            connection.execute(stops.insert().values(job=job, date=day, status=status))
        else:  # What is still to be said of an earlier attempt is no longer true.
            stale = outbox.c.event.in_(["missing", "failed"])
            connection.execute(outbox.delete().filter_by(job=job, date=day).where(stale))
