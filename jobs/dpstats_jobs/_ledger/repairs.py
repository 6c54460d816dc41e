"""An operator's corrections of a ledger. Each is logged, and none can lower what a period has spent."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from dpstats_jobs._ledger import accounts
from dpstats_jobs._ledger.accounts import Payer
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident, add_incident
from dpstats_jobs._ledger.ledger import Entry, Ledger
from dpstats_jobs._ledger.periods import USES, ledger_time
from dpstats_jobs._ledger.rounds import end_rounds, end_rounds_of
from dpstats_jobs._ledger.schema import charges, repairs, runs


@dataclass(frozen=True)
class Lost:
    """A decision that was published, and that the ledger does not have."""

    entry: Entry
    decision: Decision
    incident: Incident | None


def recover(ledger: Ledger, payers: Iterable[Payer], lost: Sequence[Lost], reason: str) -> None:
    """Store and charge them, whatever is left. Any round may have had its alarm, so all of them end."""
    with ledger.database.transaction(write=True) as connection:
        numbers = {payer: accounts.open_account(connection, payer).number for payer in payers}
        for one in lost:
            entry, time = one.entry, one.decision.released_at
            if connection.scalar(sa.select(runs.c.key).filter_by(key=entry.key)) is None:
                connection.execute(runs.insert(), entry.run_row("started", time))
            for charge in entry.charges:
                row = {"run_key": entry.key, "budget_id": numbers[charge.payer], "part": charge.part}
                connection.execute(charges.insert(), row | vars(charge.loss) | {"reserved_at": time})
            ledger.store(connection, one.decision)
            connection.execute(runs.update().filter_by(key=entry.key).values(updated_at=time))
            if one.incident is not None:
                add_incident(connection, one.incident)
        end_rounds(connection)
        what = f"Recovered published decisions ({len(lost):,} in all), and ended every round"
        for number in set(numbers.values()):
            _log(connection, number, what, reason)


def confirm_clock(ledger: Ledger, payers: Iterable[Payer], reason: str) -> None:
    """Charges that a wrong clock dated in the future count in the present period."""
    with ledger.database.transaction(write=True) as connection:
        time = ledger_time(connection)
        found = (accounts.find_account(connection, payer) for payer in payers)
        for number in {one.number for one in found if one.number is not None and one.budget.renews}:
            for column in USES:
                later = (column.table.c.budget_id == number) & (column > time)
                connection.execute(column.table.update().where(later).values({column: time}))
            end_rounds_of(connection, number)
            _log(connection, number, "Confirmed the clock", reason)


def _log(connection: sa.Connection, number: int | None, what: str, reason: str) -> None:
    signed = {"repaired_by": accounts.user(), "repaired_at": ledger_time(connection)}
    connection.execute(repairs.insert().values(budget_id=number, what=what, reason=reason, **signed))
