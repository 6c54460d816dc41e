"""What reports and notices need from the ledger. Nothing here touches a budget."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

import sqlalchemy as sa

from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.schema import AD_HOC, UNFINISHED, outbox, runs, stops

_AD_HOC = runs.c.key.startswith(AD_HOC)
_BRIEFLY = runs.c.key, runs.c.check_name, runs.c.date, runs.c.revision, runs.c.reject


class StoredDecision(NamedTuple):
    key: str
    check: str
    date: date
    revision: str
    reject: bool


def _released(job: str, first: date = date.min, last: date = date.max) -> sa.ColumnElement[bool]:
    return (runs.c.job == job) & (runs.c.state == "released") & runs.c.date.between(first, last)


def decisions(
    ledger: Ledger, job: str, first: date = date.min, last: date = date.max
) -> list[StoredDecision]:
    """The decisions of a job's runs, by date and then in the order of their release."""
    query = (
        sa.select(*_BRIEFLY)
        .where(_released(job, first, last), ~_AD_HOC)
        .order_by(runs.c.date, runs.c.updated_at)
    )
    with ledger.database.transaction() as connection:
        return [StoredDecision(*row) for row in connection.execute(query)]


def story(
    ledger: Ledger, job: str, first: date = date.min, last: date = date.max
) -> Iterator[StoredDecision | Decision]:
    """All that is stored under a job's name, ad-hoc decisions included, in the order of `decisions`.

    So that a long history costs little, a quiet night of more than a year ago is left unread.
    """
    with ledger.database.transaction() as connection:
        latest = connection.scalar(
            sa.select(sa.func.max(runs.c.date)).where(_released(job, first, last), ~_AD_HOC)
        )
        marks = (
            runs.c.document.contains(mark) for mark in ('"muted": true', '"state": "open"', '"audit": {')
        )
        is_read = sa.or_(runs.c.date > (latest or date.max) - timedelta(366), runs.c.reject, _AD_HOC, *marks)
        document = sa.case((is_read, runs.c.document)).label("document")
        query = sa.select(*_BRIEFLY, runs.c.updated_at, document).where(_released(job, first, last))
        rows: Sequence[Any] = connection.execute(query.order_by(runs.c.date, runs.c.updated_at)).all()
    return (Decision.from_row(row) if row.document else StoredDecision(*row[: len(_BRIEFLY)]) for row in rows)


def last_date(ledger: Ledger, job: str) -> date | None:
    """The latest date on which a run decided something."""
    query = sa.select(runs.c.date).where(_released(job), ~_AD_HOC).order_by(runs.c.date.desc()).limit(1)
    with ledger.database.transaction() as connection:
        return connection.scalar(query)


def published_runs(ledger: Ledger, job: str) -> dict[tuple[date, str], int]:
    """The number of decisions for each date and revision."""
    run = runs.c.date, runs.c.revision
    query = sa.select(*run, sa.func.count()).where(_released(job), ~_AD_HOC).group_by(*run)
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
