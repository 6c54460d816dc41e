"""A job's own decisions, told apart from the ad-hoc ones that are stored under its name."""

from datetime import date

import sqlalchemy as sa

from dpstats_jobs._checks.keys import AD_HOC
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.schema import runs

_IS_AD_HOC = runs.c.key.startswith(AD_HOC)


def last_date(ledger: Ledger, job: str) -> date | None:
    """The latest date that a run has decided."""
    query = sa.select(runs.c.date).filter_by(job=job, state="released").where(~_IS_AD_HOC)
    with ledger.database.transaction() as connection:
        return connection.scalar(query.order_by(runs.c.date.desc()).limit(1))


def published_runs(ledger: Ledger, job: str) -> dict[tuple[date, str], int]:
    """The number of decisions for each date and revision."""
    run = runs.c.date, runs.c.revision
    query = sa.select(*run, sa.func.count()).filter_by(job=job, state="released").where(~_IS_AD_HOC)
    with ledger.database.transaction() as connection:
        return {(day, revision): count for day, revision, count in connection.execute(query.group_by(*run))}


def ad_hoc_keys(ledger: Ledger, job: str) -> set[str]:
    query = sa.select(runs.c.key).filter_by(job=job, state="released").where(_IS_AD_HOC)
    with ledger.database.transaction() as connection:
        return set(connection.scalars(query))
