"""Which budget a dataset draws on, and what stands against it.

A budget is found by the data's path first and by the job's name for the data second. So neither renaming a
job or dataset nor moving the data gives a fresh one. No two budgets ever have overlapping paths.
"""

import getpass
import json
import os
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from fractions import Fraction

import sqlalchemy as sa

from dpstats.extension import fold
from dpstats_jobs._ledger.accounting import Budget, PrivacyLoss, in_words
from dpstats_jobs._ledger.locations import overlap
from dpstats_jobs._ledger.schema import UNFINISHED, aliases, budgets, charges, claims, grants, runs, units
from dpstats_jobs.errors import JobFileError


def user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container's user often has no name.
        return f"uid {os.getuid()}"


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


@dataclass(frozen=True)
class Payer:
    """A private dataset as its job file declares it."""

    job: str
    dataset: str
    locations: tuple[str, ...]  # Canonical paths: its own, then those of the job's datasets that share it.
    budget: Budget
    unit: str | None = None  # The column that identifies a person.
    sharers: tuple[str, ...] = ()  # The names of the job's other datasets that it pays for.

    def part(self, day: date) -> str:
        """Which part of its budget pays for a date's data."""
        return day.isoformat() if self.budget.partitioned else ""


Payers = dict[str, Payer]  # By the name of each private dataset.


@dataclass(frozen=True)
class Grant:
    epsilon: Fraction
    delta: Fraction
    reason: str
    granted_by: str
    granted_at: str

    def __str__(self) -> str:
        amount = in_words({"epsilon": float(self.epsilon), "delta": float(self.delta)})
        return f"Granted {amount} on {self.granted_at[:10]} by {self.granted_by}: {self.reason}"


@dataclass(frozen=True)
class Account:
    """A budget as the ledger has it. `number` is None until something is charged or granted."""

    number: int | None
    budget: Budget  # Grants included.
    unit: str | None  # The column of the person whose loss it counts. None: it counts a row's.
    grants: tuple[Grant, ...] = ()
    notes: tuple[str, ...] = ()  # What the operator should hear about how it was found.
    spent: dict[str, PrivacyLoss] = field(default_factory=dict)  # By part; reservations included.
    held: PrivacyLoss = field(default_factory=PrivacyLoss)  # Reserved by runs that have released nothing yet.

    @property
    def most_spent(self) -> PrivacyLoss:
        """The loss of the record that has lost most."""
        return max(self.spent.values(), key=self.budget.size, default=PrivacyLoss())


def covering(connection: sa.Connection, locations: Iterable[str]) -> dict[int, str]:
    """The budgets whose data these paths may hold, each with a path that it is known by."""
    known = connection.execute(sa.select(aliases).where(aliases.c.kind == "path")).all()
    return {row.budget_id: row.alias for path in locations for row in known if overlap(row.alias, path)}


def _names(payer: Payer) -> list[str]:
    return [json.dumps([payer.job, name], ensure_ascii=False) for name in (payer.dataset, *payer.sharers)]


def _locate(connection: sa.Connection, payer: Payer) -> tuple[int | None, list[str]]:
    by_path = covering(connection, payer.locations)
    named = sa.select(aliases.c.budget_id).where(aliases.c.kind == "name", aliases.c.alias.in_(_names(payer)))
    by_name = set(connection.scalars(named))
    if len(by_path) > 1:
        raise JobFileError(
            f"Dataset {payer.dataset!r} takes in data with separate budgets in the ledger "
            f"({', '.join(by_path.values())}). Narrow its path to one of them."
        )
    if len(by_name | set(by_path)) > 1:
        raise JobFileError(
            f"Dataset {payer.dataset!r} has a budget in the ledger, and its path now leads to data with "
            "another. If its data has moved, give that a path of its own. If this is other data, rename the "
            "dataset."
        )
    for number, path in by_path.items():
        shared = f"Dataset {payer.dataset!r} draws on the budget that the ledger already has for {path}."
        return number, [] if by_name else [shared]
    for number in by_name:
        return number, [f"Dataset {payer.dataset!r} has a new path, and keeps the budget that it had."]
    return None, []


def find_account(connection: sa.Connection, payer: Payer) -> Account:
    """The dataset's budget, without its charges. Changes nothing."""
    number, notes = _locate(connection, payer)
    declared = payer.budget
    if number is None:
        return Account(None, declared, payer.unit)
    first = connection.execute(sa.select(budgets).filter_by(id=number)).one()
    if (first.accounting, first.partitioned) != (declared.accounting, declared.partitioned):
        raise JobFileError(
            f"The budget of dataset {payer.dataset!r} was opened with accounting = {first.accounting!r} and "
            f"partitioned = {str(first.partitioned).lower()}, which cannot change. Put those in the job file."
        )
    unit = connection.scalar(sa.select(units.c.unit).filter_by(budget_id=number))
    if unit is not None and fold(unit) != fold(payer.unit or ""):
        # A row's ε, or that of a smaller unit, is less than what its person loses.
        raise JobFileError(
            f"The budget of dataset {payer.dataset!r} was opened with unit = {unit!r}, which cannot change. "
            "Put that in the dataset's table in the job file."
        )
    if unit is None and payer.unit is not None:
        notes.append(
            f"The budget of dataset {payer.dataset!r} was opened without a unit, so it limits the loss of a "
            "row, and a person may have lost more."
        )
    rows = connection.execute(sa.select(grants).filter_by(budget_id=number).order_by(grants.c.id))
    given = tuple(Grant(row.epsilon, row.delta, row.reason, row.granted_by, row.granted_at) for row in rows)
    # A job file may hold itself to less than the ledger allows, never to more.
    budget = replace(
        declared,
        epsilon=min(first.epsilon, declared.epsilon) + sum(grant.epsilon for grant in given),
        delta=min(first.delta, declared.delta) + sum(grant.delta for grant in given),
    )
    if declared.epsilon > budget.epsilon or declared.delta > budget.delta:
        notes.append(
            f"The budget of dataset {payer.dataset!r} stays at {in_words(budget.to_dict())}: editing the job "
            "file does not raise it. Use `dpstats ledger --grant`."
        )
    return Account(number, budget, unit, given, tuple(notes))


def open_account(connection: sa.Connection, payer: Payer) -> Account:
    """The dataset's budget, created if need be, and known from now on by this name and these paths too."""
    account = find_account(connection, payer)
    if account.number is None:
        insert = budgets.insert().values(**vars(payer.budget), opened_at=now())
        number = connection.execute(insert.returning(budgets.c.id)).scalar_one()
        if payer.unit is not None:
            connection.execute(units.insert().values(budget_id=number, unit=payer.unit))
        note = f"Opened a budget of {in_words(payer.budget.to_dict())} for dataset {payer.dataset!r}."
        account = replace(account, number=number, notes=(note,))
    known_as = [("name", name) for name in _names(payer)] + [("path", path) for path in payer.locations]
    for kind, alias in dict.fromkeys(known_as):
        connection.execute(aliases.delete().filter_by(kind=kind, alias=alias))
        connection.execute(aliases.insert().values(kind=kind, alias=alias, budget_id=account.number))
    return account


def close_unused_accounts(connection: sa.Connection) -> None:
    """Forget budgets and claims that nothing was charged to, so that a run that failed fixes no terms."""
    paid = sa.exists().where(charges.c.budget_id == claims.c.budget_id, charges.c.part == claims.c.part)
    connection.execute(claims.delete().where(~paid))
    unused = sa.select(budgets.c.id).where(
        ~sa.exists().where(charges.c.budget_id == budgets.c.id),
        ~sa.exists().where(grants.c.budget_id == budgets.c.id),
    )
    for table in (aliases, units):
        connection.execute(table.delete().where(table.c.budget_id.in_(unused)))
    connection.execute(budgets.delete().where(budgets.c.id.in_(unused)))


def _totals(
    connection: sa.Connection, number: int | None, *conditions: sa.ColumnElement
) -> dict[str, PrivacyLoss]:
    # Nightly charges repeat, so the database counts them, and few amounts are left to add exactly.
    columns = (charges.c.part, charges.c.epsilon, charges.c.delta, charges.c.rho)
    query = sa.select(*columns, sa.func.count()).where(charges.c.budget_id == number, *conditions)
    totals: dict[str, PrivacyLoss] = defaultdict(PrivacyLoss)
    for part, epsilon, delta, rho, count in connection.execute(query.group_by(*columns)):
        totals[part] += PrivacyLoss(epsilon, delta, rho).repeated(count)
    return dict(totals)


def spent_on(connection: sa.Connection, account: Account, part: str) -> PrivacyLoss:
    return _totals(connection, account.number, charges.c.part == part).get(part, PrivacyLoss())


def with_charges(connection: sa.Connection, account: Account) -> Account:
    unreleased = charges.c.run_key.in_(sa.select(runs.c.key).where(runs.c.state.in_(UNFINISHED)))
    held = max(
        _totals(connection, account.number, unreleased).values(),
        key=account.budget.size,
        default=PrivacyLoss(),
    )
    return replace(account, spent=_totals(connection, account.number), held=held)
