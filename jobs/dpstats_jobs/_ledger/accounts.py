"""Which budget a dataset draws on, and on what terms.

A budget is found by the data's path first and by the job's name for the data second. So neither renaming a
job or dataset nor moving the data gives a fresh one. No two budgets ever have overlapping paths. A budget's
own name only brings in data that has none yet; other data comes by a logged step (`joining.py`).
"""

import getpass
import json
import os
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from typing import NamedTuple

import sqlalchemy as sa

from dpstats._data.names import fold
from dpstats_jobs._ledger.accounting import Budget, PrivacyLoss, in_words
from dpstats_jobs._ledger.amendments import Grant, Join, Repair, first_terms, grants_to
from dpstats_jobs._ledger.locations import overlap
from dpstats_jobs._ledger.periods import Period, ledger_time, period_label, require_plausible_clock
from dpstats_jobs._ledger.schema import (
    BY_COLUMN,
    aliases,
    budgets,
    charges,
    claims,
    grants,
    joins,
    repairs,
    units,
)
from dpstats_jobs.errors import JobFileError


def user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container's user often has no name.
        return f"uid {os.getuid()}"


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


class Member(NamedTuple):
    """One of the datasets that a payer pays for."""

    dataset: str
    location: str
    unit: str | None


@dataclass(frozen=True)
class Payer:
    """The private datasets of a job that have one budget, as the job file declares them."""

    job: str
    dataset: str
    locations: tuple[str, ...]  # Canonical paths: its own, then those of the job's datasets that share it.
    budget: Budget
    unit: str | None = None  # The column that identifies a person.
    sharers: tuple[str, ...] = ()  # The names of the job's other datasets that it pays for.
    sharers_units: tuple[str | None, ...] = ()  # Under a named budget, where each has its own.

    @property
    def datasets(self) -> tuple[str, ...]:
        return self.dataset, *self.sharers

    @property
    def members(self) -> list[Member]:
        own_units = (self.unit, *(self.sharers_units or [self.unit] * len(self.sharers)))
        return list(map(Member, self.datasets, self.locations, own_units))

    @property
    def title(self) -> str:
        return f"budget {self.budget.name!r}" if self.budget.name else f"budget of dataset {self.dataset!r}"

    def part(self, day: date) -> str:
        """Which part of its budget pays for a date's data."""
        return day.isoformat() if self.budget.partitioned else ""


Payers = dict[str, Payer]  # By the name of each private dataset.


@dataclass(frozen=True)
class Account:
    """A budget as the ledger has it. `number` is None until something is charged or granted."""

    number: int | None
    budget: Budget  # The current period's grants included.
    unit: str | None  # The column of the person whose loss it counts. None: it counts a row's.
    time: str  # The ledger's, when it was looked up.
    grants: tuple[Grant, ...] = ()  # Of all periods.
    notes: tuple[str, ...] = ()  # What the operator should hear about how it was found.
    spent: dict[str, PrivacyLoss] = field(default_factory=dict)  # In this period, by part; reserved included.
    spent_ever: dict[str, PrivacyLoss] = field(default_factory=dict)
    held: PrivacyLoss = field(default_factory=PrivacyLoss)  # Reserved by runs that have released nothing yet.
    readers: tuple[tuple[str, ...], ...] = ()  # Each job and dataset that has drawn on it.
    joins: tuple[Join, ...] = ()
    repairs: tuple[Repair, ...] = ()

    @property
    def period(self) -> Period | None:
        return None if self.budget.renews is None else Period.containing(self.time, self.budget.renews)

    @property
    def most_spent(self) -> PrivacyLoss:
        """The loss of the record that has lost most in this period."""
        return self.largest(self.spent)

    @property
    def next_budget(self) -> Budget:
        """What the next period will start with: no grants."""
        period = period_label(self.time, self.budget.renews)
        return self.budget.raised((-one.epsilon, -one.delta) for one in self.grants if one.period == period)

    def largest(self, by_part: dict[str, PrivacyLoss]) -> PrivacyLoss:
        return max(by_part.values(), key=self.budget.size, default=PrivacyLoss())


def covering(connection: sa.Connection, locations: Iterable[str]) -> dict[int, str]:
    """The budgets whose data these paths may hold, each with a path that it is known by."""
    known = connection.execute(sa.select(aliases).where(aliases.c.kind == "path")).all()
    return {row.budget_id: row.alias for path in locations for row in known if overlap(row.alias, path)}


def name_alias(job: str, dataset: str) -> str:
    return json.dumps([job, dataset], ensure_ascii=False)


def aliases_of(connection: sa.Connection, job: str, member: Member) -> list[sa.Row]:
    """All that the ledger knows a dataset by."""
    name = name_alias(job, member.dataset)
    rows = connection.execute(
        sa.select(aliases).where((aliases.c.kind == "path") | (aliases.c.alias == name))
    )
    return [row for row in rows.all() if row.kind == "name" or overlap(row.alias, member.location)]


def unit_of(connection: sa.Connection, number: int) -> str | None:
    return connection.scalar(sa.select(units.c.unit).filter_by(budget_id=number))


def named(connection: sa.Connection, name: str) -> int | None:
    number = connection.scalar(sa.select(budgets.c.id).filter_by(name=name))
    if (successor := connection.scalar(sa.select(joins.c.budget_id).filter_by(former_id=number))) is not None:
        raise JobFileError(
            f"The budget {name!r} has joined {first_terms(connection, successor).name!r}. Use that name in "
            "the job file."
        )
    return number


def _locate_own(connection: sa.Connection, payer: Payer) -> tuple[int | None, list[str]]:
    by_path = covering(connection, payer.locations)
    names = [name_alias(payer.job, name) for name in payer.datasets]
    query = sa.select(aliases.c.budget_id).where(aliases.c.kind == "name", aliases.c.alias.in_(names))
    by_name = set(connection.scalars(query))
    if len(by_path) > 1:
        raise JobFileError(
            f"Dataset {payer.dataset!r} covers several paths that have separate budgets in the ledger "
            f"({', '.join(by_path.values())}). Narrow its path to one of them."
        )
    if len(by_name | set(by_path)) > 1:
        raise JobFileError(
            f"Dataset {payer.dataset!r} has one budget in the ledger, but its path now leads to data that "
            "has another. If its data has moved, move it to a path that no other dataset uses. If this is "
            "different data, rename the dataset."
        )
    for number, path in by_path.items():
        shared = f"Dataset {payer.dataset!r} draws on the budget that the ledger already has for {path}."
        return number, [] if by_name else [shared]
    for number in by_name:
        return number, [f"Dataset {payer.dataset!r} has a new path, and keeps the budget that it had."]
    return None, []


def _locate_named(connection: sa.Connection, payer: Payer, name: str) -> tuple[int | None, list[str]]:
    number = named(connection, name)
    known = {member: aliases_of(connection, payer.job, member) for member in payer.members}
    if others := [one.dataset for one, rows in known.items() if any(row.budget_id != number for row in rows)]:
        flags = " ".join(f"--join {shlex.quote(dataset)}" for dataset in others)
        raise JobFileError(
            f"Dataset {' and '.join(map(repr, others))} already has a budget in the ledger, and editing the "
            f"job file does not replace it. To move it into {name!r} with all that it has spent, run "
            f"`dpstats ledger JOB.toml {flags} --reason TEXT`."
        )
    for member, rows in known.items():
        for row in rows:
            if row.unit is not None:
                require_unit(member, row.unit)
    new = [one.dataset for one, rows in known.items() if not rows and number is not None]
    return number, [
        f"Dataset {one!r} draws on the budget {name!r} that the ledger already has." for one in new
    ]


def require_unit(member: Member, unit: str) -> None:
    """A row's ε, or that of a smaller unit, is less than what its person loses."""
    if fold(unit) != fold(member.unit or ""):
        raise JobFileError(
            f"The budget of dataset {member.dataset!r} was opened with unit = {unit!r}, which cannot change. "
            "Put that in the dataset's table in the job file."
        )


def require_terms(connection: sa.Connection, payer: Payer, number: int) -> None:
    """Refuse a job file that differs from the ledger in more than the amounts."""
    first, declared, unit = first_terms(connection, number), payer.budget, unit_of(connection, number)
    if first.name != declared.name:
        raise JobFileError(
            f"Dataset {payer.dataset!r} draws on the ledger's budget {first.name!r}. Declare that under "
            "[budgets] in the job file, and give its name as the dataset's budget."
        )
    if (first.accounting, first.partitioned) != (declared.accounting, declared.partitioned):
        raise JobFileError(
            f"The {payer.title} was opened with accounting = {first.accounting!r} and "
            f"partitioned = {str(first.partitioned).lower()}, which cannot change. Put those in the job file."
        )
    if first.renews != declared.renews:
        opened = f"with renews = {first.renews!r}" if first.renews else "without renews"
        raise JobFileError(
            f"The {payer.title} was opened {opened}, which an edit cannot change. Put that back, or name a "
            f"new budget and run `dpstats ledger JOB.toml --join {shlex.quote(payer.dataset)} --reason TEXT`."
        )
    if first.name is None and unit is not None:
        require_unit(payer.members[0], unit)
    if first.name is not None and (unit is None) != (payer.unit is None):
        counts, remedy = ("rows", "has a unit") if unit is None else ("people", "has no unit")
        raise JobFileError(
            f"The {payer.title} counts {counts}, and dataset {payer.dataset!r} {remedy}. Rows and people "
            "cannot share a budget, so change the dataset's unit or its budget."
        )


def find_account(connection: sa.Connection, payer: Payer) -> Account:
    """The dataset's budget, without its charges. Changes nothing."""
    declared, name = payer.budget, payer.budget.name
    number, notes = _locate_own(connection, payer) if name is None else _locate_named(connection, payer, name)
    if number is None:
        return Account(None, declared, payer.unit, ledger_time(connection))
    require_terms(connection, payer, number)
    first, unit = first_terms(connection, number), unit_of(connection, number)
    if unit is None and payer.unit is not None:
        notes.append(
            f"The {payer.title} was opened without a unit, so it limits the loss of a row, and a person may "
            "have lost more."
        )
    time = ledger_time(connection, number if first.renews else None)
    given, period = grants_to(connection, number, first.renews), period_label(time, first.renews)
    # A job file may hold itself to less than the ledger allows, never to more.
    lower = replace(
        declared, epsilon=min(first.epsilon, declared.epsilon), delta=min(first.delta, declared.delta)
    )
    budget = lower.raised((one.epsilon, one.delta) for one in given if one.period == period)
    if declared.epsilon > budget.epsilon or declared.delta > budget.delta:
        notes.append(
            f"The {payer.title} stays at {in_words(budget.to_dict())}: editing the job file does not raise "
            f"it. Run `dpstats ledger JOB.toml --grant {shlex.quote(payer.dataset)}=EPSILON --reason TEXT`."
        )
    return Account(number, budget, unit, time, given, tuple(notes))


def create_budget(connection: sa.Connection, payer: Payer) -> int:
    insert = budgets.insert().values(**vars(payer.budget), opened_at=now())
    number = connection.execute(insert.returning(budgets.c.id)).scalar_one()
    if payer.unit is not None:
        connection.execute(units.insert().values(budget_id=number, unit=payer.unit))
    return number


def open_account(connection: sa.Connection, payer: Payer) -> Account:
    """The dataset's budget, created if need be, and known from now on by this name and these paths too."""
    account, budget = find_account(connection, payer), payer.budget
    if account.number is None:
        whose = f"named {budget.name!r}" if budget.name else f"for dataset {payer.dataset!r}"
        renewal = f" It renews {budget.renews}." if budget.renews else ""
        note = f"Opened a budget of {in_words(budget.to_dict())} {whose}.{renewal}"
        account = replace(account, number=create_budget(connection, payer), notes=(note,))
    elif budget.renews:
        require_plausible_clock(connection, account.number)
    names = [("name", name_alias(payer.job, name)) for name in payer.datasets]
    for kind, alias in dict.fromkeys([*names, *(("path", path) for path in payer.locations)]):
        if connection.scalar(sa.select(aliases.c.budget_id).filter_by(kind=kind, alias=alias)) is None:
            connection.execute(aliases.insert().values(kind=kind, alias=alias, budget_id=account.number))
    return account


def fix_unit(connection: sa.Connection, payer: Payer, dataset: str) -> None:
    """Under a named budget, a dataset keeps the unit that it is first read with. A mistyped one never is."""
    for member in payer.members:
        if member.dataset == dataset and payer.budget.name is not None:
            own = aliases.c.alias.in_([name_alias(payer.job, dataset), member.location])
            connection.execute(aliases.update().where(own).values(unit=member.unit))


def close_unused_accounts(connection: sa.Connection) -> None:
    """Forget budgets and claims that nothing was charged to, so that a run that failed fixes no terms."""
    same_part = (charges.c.part == claims.c.part) | claims.c.part.startswith(BY_COLUMN)
    paid = sa.exists().where(charges.c.budget_id == claims.c.budget_id, same_part)
    connection.execute(claims.delete().where(~paid))
    uses = (
        charges.c.budget_id,
        grants.c.budget_id,
        repairs.c.budget_id,
        joins.c.budget_id,
        joins.c.former_id,
    )
    unused = sa.select(budgets.c.id).where(*(~sa.exists().where(use == budgets.c.id) for use in uses))
    for table in (aliases, units):
        connection.execute(table.delete().where(table.c.budget_id.in_(unused)))
    connection.execute(budgets.delete().where(budgets.c.id.in_(unused)))
