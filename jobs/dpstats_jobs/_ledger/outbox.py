"""The notices that some target has yet to take, and the receipts of those that were taken."""

import json
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any

import sqlalchemy as sa

from dpstats_jobs._ledger.accounts import now
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.schema import deliveries, outbox

_KEPT = timedelta(30)


@dataclass(frozen=True)
class Notice:
    """Public and released values only."""

    id: str  # The same whenever it is sent again.
    event: str
    job: str
    date: date
    text: str  # One line without control characters, not yet escaped for any markup.
    details: dict[str, Any]


def queue(ledger: Ledger, notice: Notice) -> None:
    with ledger.database.transaction(write=True) as connection:
        connection.execute(outbox.delete().filter_by(id=notice.id))
        connection.execute(
            outbox.insert(), vars(notice) | {"details": json.dumps(notice.details), "queued_at": now()}
        )


def dequeue(ledger: Ledger, notice: Notice) -> None:
    with ledger.database.transaction(write=True) as connection:
        connection.execute(outbox.delete().filter_by(id=notice.id))


def waiting(ledger: Ledger, job: str) -> list[Notice]:
    """Oldest first. A notice is given up after a month."""
    with ledger.database.transaction(write=True) as connection:
        connection.execute(
            outbox.delete().where(outbox.c.queued_at < (datetime.now(UTC) - _KEPT).isoformat())
        )
        rows = connection.execute(outbox.select().filter_by(job=job).order_by(outbox.c.queued_at)).all()
    return [Notice(row.id, row.event, job, row.date, row.text, json.loads(row.details)) for row in rows]


def is_delivered(ledger: Ledger, receipt: str) -> bool:
    with ledger.database.transaction() as connection:
        return connection.scalar(sa.select(deliveries).filter_by(notice=receipt)) is not None


def record_delivery(ledger: Ledger, receipt: str) -> None:
    with ledger.database.transaction(write=True) as connection:
        connection.execute(deliveries.delete().filter_by(notice=receipt))
        connection.execute(deliveries.insert().values(notice=receipt))
