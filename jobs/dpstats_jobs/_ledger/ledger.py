"""The ledger: reserve, start, release.

A charge is written when it is reserved, and a decision only onto a run that still has its charges, so no
decision is ever without them. A key takes one decision; whoever comes second is handed the first. A decision
that was drawn but never stored was never shown either, so a retry uses the same reservation.
"""

import json
import shlex
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

import sqlalchemy as sa

from dpstats_jobs._ledger import accounts, totals
from dpstats_jobs._ledger.accounting import PrivacyLoss, in_words
from dpstats_jobs._ledger.accounts import Account, Payer, now
from dpstats_jobs._ledger.database import Database
from dpstats_jobs._ledger.decision import Decision, State
from dpstats_jobs._ledger.file_claims import FileClaim, record_claim
from dpstats_jobs._ledger.premises import record_premises
from dpstats_jobs._ledger.schema import charges, grants, runs
from dpstats_jobs.errors import BudgetExhaustedError, JobFileError, LedgerError


@dataclass(frozen=True)
class BudgetCharge:
    payer: Payer
    part: str  # The data's date under a partitioned budget, and otherwise empty.
    loss: PrivacyLoss
    doubled: bool = False  # The loss is that of a record in both samples.
    group: tuple[str, ...] = ()  # Its check and the others of the run that read no row in common, in order.
    covered: PrivacyLoss = field(default_factory=PrivacyLoss)  # What those before it pay.

    @property
    def due(self) -> PrivacyLoss:
        return self.loss.beyond(self.covered)


@dataclass(frozen=True)
class Entry:
    """One check on one date, and what it costs."""

    key: str
    job: str
    check: str
    date: date
    revision: str
    charges: tuple[BudgetCharge, ...]

    def decided(self, test: str, reject: bool, summary: str, **fields: Any) -> Decision:
        state: State = "alarm" if reject else "quiet"
        return Decision(self.key, self.check, test, self.date, self.revision, state, summary, **fields)

    def run_row(self, state: str, time: str | None) -> dict[str, Any]:
        names = {"key": self.key, "job": self.job, "check_name": self.check, "revision": self.revision}
        return names | {"date": self.date, "state": state, "updated_at": time}

    def rho_used(self, reserved: PrivacyLoss, spent: PrivacyLoss) -> Fraction:
        """The share of its ρ that a check needed: an ε that is split, as for private scales, takes less.

        The checks of a group rely on each other's charges, and so keep them whole.
        """
        same_epsilon = spent.epsilon and replace(spent, rho=reserved.rho) == reserved
        alone = not any(charge.group for charge in self.charges)
        return spent.rho / reserved.rho if same_epsilon and alone else Fraction(1)

    def settled(self, reserved: PrivacyLoss, spent: PrivacyLoss) -> tuple[BudgetCharge, ...]:
        """Its charges as the ledger will have them once it is released."""
        used = self.rho_used(reserved, spent)
        return tuple(replace(one, loss=replace(one.loss, rho=one.loss.rho * used)) for one in self.charges)


class Ledger:
    """Opening one checks it and brings its schema up to date. A `Path` is SQLite, a string PostgreSQL."""

    def __init__(self, address: str | Path, create: bool = True) -> None:
        self.database = Database(address, create)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.database.close()

    def releases(self, keys: Iterable[str]) -> dict[str, Decision]:
        """The stored decisions among these keys."""
        query = sa.select(runs).where(runs.c.key.in_(list(keys)), runs.c.document.is_not(None))
        with self.database.transaction() as connection:
            return {row.key: Decision.from_row(row) for row in connection.execute(query).all()}

    def reserve(self, entries: Sequence[Entry]) -> list[str]:
        """Charge all of these or none, and return notes for the operator. A retry adds no charge."""
        with self.database.transaction(write=True) as connection:
            payers = dict.fromkeys(charge.payer for entry in entries for charge in entry.charges)
            opened = {payer: accounts.open_account(connection, payer) for payer in payers}
            wanted: dict[tuple[Payer, str], PrivacyLoss] = defaultdict(PrivacyLoss)
            for entry in entries:
                payers_here = {charge.payer for charge in entry.charges}
                if len({opened[payer].number for payer in payers_here}) < len(payers_here):
                    raise LedgerError("Another job has just joined this job's budgets. Run the job again.")
                for charge, added in self._write(connection, entry, opened):
                    wanted[charge.payer, charge.part] += added
            for (payer, part), cost in wanted.items():
                self._require_room(connection, payer, opened[payer], part, cost)
        return [note for account in opened.values() for note in account.notes]

    @staticmethod
    def _write(
        connection: sa.Connection, entry: Entry, opened: dict[Payer, Account]
    ) -> list[tuple[BudgetCharge, PrivacyLoss]]:
        """Add the run and as much of each charge as it lacks, in whichever period, and return the latter."""
        state = connection.scalar(sa.select(runs.c.state).filter_by(key=entry.key))
        if state == "released":
            return []
        if state is None:
            connection.execute(runs.insert(), entry.run_row("reserved", now()))
        present = connection.execute(charges.select().filter_by(run_key=entry.key)).all()
        added = []
        for charge in entry.charges:
            account = opened[charge.payer]
            own = [row for row in present if (row.budget_id, row.part) == (account.number, charge.part)]
            lacking = charge.due.beyond(
                sum((PrivacyLoss(row.epsilon, row.delta, row.rho) for row in own), PrivacyLoss())
            )
            if not own or lacking != PrivacyLoss():
                row = {"run_key": entry.key, "budget_id": account.number, "part": charge.part}
                connection.execute(charges.insert(), row | vars(lacking) | {"reserved_at": account.time})
                added.append((charge, lacking))
        return added

    @staticmethod
    def _require_room(
        connection: sa.Connection, payer: Payer, account: Account, part: str, cost: PrivacyLoss
    ) -> None:
        budget, total = account.budget, totals.spent_on(connection, account, part)
        if cost == PrivacyLoss() or budget.times_affordable(PrivacyLoss(), total) != 0:
            return
        before = total + cost.repeated(-1)
        amounts = "EPSILON,DELTA" if "delta" in budget.price(cost) and cost.delta else "EPSILON"
        remedy = (
            f"raise the budget with `dpstats ledger JOB.toml --grant {shlex.quote(payer.dataset)}={amounts} "
            "--reason TEXT`"
            if account.grants or before != PrivacyLoss()
            else "give the dataset a larger budget"
        )
        lacking = "drop the checks' delta, as the budget has none" if cost.delta and not budget.delta else ""
        remedy = f"{lacking or 'make the checks cheaper'}, or {remedy}"
        if account.period is not None and before != PrivacyLoss():
            remedy = f"wait until it renews on {account.period.next.start}, {remedy}"
        which = " in ".join(map(str, filter(None, [part, account.period])))
        buys = (
            f" That buys one check of ε = {budget.largest_check(before):g}."
            if budget.accounting == "zcdp"
            else ""
        )
        raise BudgetExhaustedError(
            f"The {payer.title}{f' for {which}' if which else ''} has too little left: "
            f"the run needs {in_words(budget.price(cost))}, and {in_words(budget.left(before))} is "
            f"left of {in_words(budget.to_dict())}.{buys} Nothing was charged. To go on, {remedy}."
        )

    def claim(self, claims: Iterable[FileClaim], dry_run: bool = False) -> None:
        """Tie files to the budgets that are reserved for them, or `dry_run` only see that they can be."""
        with self.database.transaction(write=True) as connection, connection.begin_nested() as savepoint:
            for claim in claims:
                record_claim(connection, claim)
            if dry_run:
                savepoint.rollback()

    def start(self, key: str) -> bool:
        """Record that a mechanism is about to run, which ends refunds. True if none has run before."""
        with self.database.transaction(write=True) as connection:
            self._require_run(connection, key)
            update = runs.update().filter_by(key=key, state="reserved")
            return connection.execute(update.values(state="started", updated_at=now())).rowcount == 1

    def release(self, decision: Decision, rho_used: Fraction = Fraction(1)) -> Decision:
        """Store a decision unless its key has one. Returns the only one to show: if another, as a replay."""
        key = decision.key
        with self.database.transaction(write=True) as connection:
            stored = self.store(connection, decision)
            if not stored.replayed and rho_used < 1:
                rows = [row._asdict() for row in connection.execute(charges.select().filter_by(run_key=key))]
                connection.execute(charges.delete().filter_by(run_key=key))
                for row in rows:
                    connection.execute(charges.insert(), row | {"rho": row["rho"] * rho_used})
            return stored

    @classmethod
    def store(cls, connection: sa.Connection, decision: Decision) -> Decision:
        """`release`, within a larger transaction."""
        document = json.dumps(decision.document(), allow_nan=False)
        values = {"state": "released", "reject": decision.reject, "document": document, "updated_at": now()}
        update = runs.update().where(runs.c.key == decision.key, runs.c.state != "released")
        is_new = connection.execute(update.values(values)).rowcount == 1
        row = cls._require_run(connection, decision.key)
        if is_new:
            record_premises(connection, row.job, decision)
        return replace(Decision.from_row(row), replayed=not is_new)

    @staticmethod
    def _require_run(connection: sa.Connection, key: str) -> sa.Row[Any]:
        row = connection.execute(sa.select(runs).filter_by(key=key)).one_or_none()
        if row is None:
            raise LedgerError("Another run of this date cancelled this one's charge. Run the job again.")
        return row

    def refund(self, job: str, day: date, refused: Iterable[str] = ()) -> None:
        """Withdraw a date's reservations on which no mechanism has run.

        `refused` are keys whose first start ended with the test turning its input down.
        """
        unused = (runs.c.state == "reserved") | (runs.c.key.in_(list(refused)) & (runs.c.state == "started"))
        with self.database.transaction(write=True) as connection:
            keys = connection.scalars(sa.select(runs.c.key).filter_by(job=job, date=day).where(unused)).all()
            if keys:
                connection.execute(charges.delete().where(charges.c.run_key.in_(keys)))
                connection.execute(runs.delete().where(runs.c.key.in_(keys)))
                accounts.close_unused_accounts(connection)

    def grant(self, given: Sequence[tuple[Payer, Fraction, Fraction]], reason: str) -> None:
        """Raise budgets, each by an ε and a δ for its current period, and log who did so and why."""
        with self.database.transaction(write=True) as connection:
            for payer, epsilon, delta in given:
                account = accounts.open_account(connection, payer)
                if account.budget.delta + delta >= 1:
                    raise JobFileError(
                        f"That grant would take δ of dataset {payer.dataset!r} to 1 or more. Grant less."
                    )
                row = {"budget_id": account.number, "epsilon": epsilon, "delta": delta, "reason": reason}
                connection.execute(
                    grants.insert(), {**row, "granted_by": accounts.user(), "granted_at": account.time}
                )

    def account(self, payer: Payer) -> Account:
        """A dataset's budget, grants and charges."""
        with self.database.transaction() as connection:
            return totals.with_charges(connection, accounts.find_account(connection, payer))

    def charge_log(self, payer: Payer) -> list[totals.LoggedCharge]:
        """Every charge to a dataset's budget, by any job, in order of time."""
        with self.database.transaction() as connection:
            return totals.charge_log(connection, accounts.find_account(connection, payer))

    def account_number(self, payer: Payer) -> int | None:
        """Which budget a dataset draws on, if it has one yet."""
        with self.database.transaction() as connection:
            return accounts.find_account(connection, payer).number

    def knows(self, locations: Iterable[str]) -> bool:
        """Whether some budget covers one of these paths."""
        with self.database.transaction() as connection:
            return bool(accounts.covering(connection, locations))

    def require_public(self, dataset: str, location: str) -> None:
        """Refuse to treat as public what the ledger protects: that would be a grant without limit or log."""
        with self.database.transaction() as connection:
            for path in accounts.covering(connection, [location]).values():
                raise JobFileError(
                    f"Dataset {dataset!r} is marked public, but the ledger has a budget for {path}. Give it "
                    "a budget, or if the data has since been published, point to the published copy."
                )
