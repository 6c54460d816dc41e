"""Reading a budget's charges: their sums, and their log. A charge is in the period of its reservation."""

import json
from collections import defaultdict
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import sqlalchemy as sa

from dpstats_jobs._ledger.accounting import PrivacyLoss
from dpstats_jobs._ledger.accounts import Account
from dpstats_jobs._ledger.amendments import joins_to, repairs_of
from dpstats_jobs._ledger.periods import period_label
from dpstats_jobs._ledger.schema import UNFINISHED, aliases, charges, runs


class LoggedCharge(NamedTuple):
    at: str  # When it was reserved.
    job: str
    check: str  # Empty for a watch's round.
    date: date
    period: str | None
    loss: PrivacyLoss
    state: str  # Of its run: "reserved", "started", "released" or "round".
    part: str  # The data's date under a partitioned budget, and otherwise empty.


def totals(
    connection: sa.Connection, number: int | None, *conditions: sa.ColumnElement
) -> dict[str, PrivacyLoss]:
    """By part."""
    # Nightly charges repeat, so the database counts them, and few amounts are left to add exactly.
    columns = (charges.c.part, charges.c.epsilon, charges.c.delta, charges.c.rho)
    query = sa.select(*columns, sa.func.count()).where(charges.c.budget_id == number, *conditions)
    found: dict[str, PrivacyLoss] = defaultdict(PrivacyLoss)
    for part, epsilon, delta, rho, count in connection.execute(query.group_by(*columns)):
        found[part] += PrivacyLoss(epsilon, delta, rho).repeated(count)
    return dict(found)


def _in_period(account: Account) -> list[sa.ColumnElement]:
    return [] if account.period is None else [charges.c.reserved_at >= account.period.start.isoformat()]


def spent_on(connection: sa.Connection, account: Account, part: str) -> PrivacyLoss:
    found = totals(connection, account.number, charges.c.part == part, *_in_period(account))
    return found.get(part, PrivacyLoss())


def with_charges(connection: sa.Connection, account: Account) -> Account:
    number, current = account.number, _in_period(account)
    unreleased = charges.c.run_key.in_(sa.select(runs.c.key).where(runs.c.state.in_(UNFINISHED)))
    spent = totals(connection, number, *current)
    names = sa.select(aliases.c.alias).filter_by(kind="name", budget_id=number)
    return replace(
        account,
        spent=spent,
        spent_ever=totals(connection, number) if current else spent,
        held=account.largest(totals(connection, number, unreleased, *current)),
        joins=joins_to(connection, number),
        repairs=repairs_of(connection, number),
        readers=tuple(tuple(json.loads(alias)) for alias in sorted(connection.scalars(names))),
    )


def charge_log(connection: sa.Connection, account: Account) -> list[LoggedCharge]:
    names = (runs.c.job, runs.c.check_name, runs.c.date, runs.c.state, charges.c.part)
    query = (
        sa.select(charges.c.reserved_at, *names, charges.c.epsilon, charges.c.delta, charges.c.rho)
        .select_from(charges.join(runs))
        .where(charges.c.budget_id == account.number)
        .order_by(charges.c.reserved_at, runs.c.date, runs.c.updated_at)
    )
    renews = account.budget.renews
    return [
        LoggedCharge(at, job, check, day, period_label(at, renews), PrivacyLoss(*amounts), state, part)
        for at, job, check, day, state, part, *amounts in connection.execute(query)
    ]
