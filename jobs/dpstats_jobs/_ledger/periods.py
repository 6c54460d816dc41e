"""The periods of a budget that renews, and the only clock that chooses between them."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Self

import sqlalchemy as sa

from dpstats_jobs._ledger.schema import charges, grants, repairs
from dpstats_jobs.errors import LedgerError

RENEWALS = {"yearly": 12, "quarterly": 3, "monthly": 1}  # In months.
USES = charges.c.reserved_at, grants.c.granted_at, repairs.c.repaired_at  # When a budget was used.
_LONGEST_SILENCE_DAYS = 400  # A yearly budget that is used at all is charged more often than this.


@dataclass(frozen=True)
class Period:
    renews: str
    start: date

    @classmethod
    def containing(cls, time: str, renews: str) -> Self:
        """`time` is in UTC, as ISO text."""
        day = date.fromisoformat(time[:10])
        return cls(renews, date(day.year, day.month - (day.month - 1) % RENEWALS[renews], 1))

    @property
    def next(self) -> "Period":
        years, month = divmod(self.start.month - 1 + RENEWALS[self.renews], 12)
        return Period(self.renews, date(self.start.year + years, month + 1, 1))

    def __str__(self) -> str:
        year, month = self.start.year, self.start.month
        labels = {"yearly": "", "quarterly": f"-Q{(month + 2) // 3}", "monthly": f"-{month:02}"}
        return f"{year}{labels[self.renews]}"


def period_label(time: str, renews: str | None) -> str | None:
    return None if renews is None else str(Period.containing(time, renews))


def clock(connection: sa.Connection) -> datetime:
    """A server has its own, so that its clients cannot disagree."""
    if connection.dialect.name == "postgresql":
        return connection.execute(sa.select(sa.func.clock_timestamp())).scalar_one()
    return datetime.now(UTC)


def ledger_time(connection: sa.Connection, renewing: int | None = None) -> str:
    """The time as ISO text. For the budget `renewing`, it is never before its last charge or grant."""
    time = clock(connection).astimezone(UTC).isoformat(timespec="microseconds")
    return time if renewing is None else max(time, _latest(connection, renewing, USES[:2]))


def _latest(connection: sa.Connection, budget: int, columns: Iterable[sa.Column[str]]) -> str:
    queries = (sa.select(sa.func.max(one)).where(one.table.c.budget_id == budget) for one in columns)
    return max(connection.scalar(query) or "" for query in queries)


def require_plausible_clock(connection: sa.Connection, renewing: int) -> None:
    """A wrong clock would renew a budget early, and then not again until the true time caught up."""
    if not (last := _latest(connection, renewing, USES)[:10]):
        return
    today = clock(connection).astimezone(UTC).date()
    if abs((today - date.fromisoformat(last)).days) > _LONGEST_SILENCE_DAYS:
        raise LedgerError(
            f"The clock says {today}, but this budget was last used on {last}. Nothing was charged. Set the "
            "clock right. If it is right, run `dpstats ledger JOB.toml --confirm-clock --reason TEXT`."
        )
