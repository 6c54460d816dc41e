"""The logged steps that change a budget: grants, repairs, and other budgets that have joined it."""

from dataclasses import dataclass
from fractions import Fraction

import sqlalchemy as sa

from dpstats_jobs._ledger.accounting import Budget, PrivacyLoss, in_words
from dpstats_jobs._ledger.periods import period_label
from dpstats_jobs._ledger.schema import budgets, grants, joins, repairs


@dataclass(frozen=True)
class Grant:
    epsilon: Fraction
    delta: Fraction
    reason: str
    granted_by: str
    granted_at: str
    period: str | None = None  # If the budget renews, the only one in which it counts.

    def __str__(self) -> str:
        amount = in_words({"epsilon": float(self.epsilon), "delta": float(self.delta)})
        period = f" for {self.period}" if self.period else ""
        return f"Granted {amount}{period} on {self.granted_at[:10]} by {self.granted_by}: {self.reason}"


@dataclass(frozen=True)
class Join:
    job: str
    dataset: str
    former: Budget
    spent: PrivacyLoss  # In all periods.
    grants: tuple[Grant, ...]  # To the former budget. They ended with it.
    reason: str
    joined_by: str
    joined_at: str

    def __str__(self) -> str:
        former = self.former
        name = f"budget {former.name!r}" if former.name else "own budget"
        terms = ", ".join(filter(None, [in_words(former.to_dict()), former.renews]))
        ended = "".join(f" (No longer counted: {grant})" for grant in self.grants)
        return (
            f"Dataset {self.dataset!r} of job {self.job!r} brought in its {name} ({terms}), with "
            f"{in_words(former.price(self.spent))} spent, on {self.joined_at[:10]} by {self.joined_by}: "
            f"{self.reason}{ended}"
        )


def first_terms(connection: sa.Connection, number: int) -> Budget:
    """A budget as it was opened."""
    row = connection.execute(sa.select(budgets).filter_by(id=number)).one()
    return Budget(row.epsilon, row.delta, row.accounting, row.partitioned, row.renews, row.name)


def grants_to(connection: sa.Connection, number: int, renews: str | None) -> tuple[Grant, ...]:
    rows = connection.execute(sa.select(grants).filter_by(budget_id=number).order_by(grants.c.id))
    return tuple(
        Grant(
            row.epsilon,
            row.delta,
            row.reason,
            row.granted_by,
            row.granted_at,
            period_label(row.granted_at, renews),
        )
        for row in rows
    )


def joins_to(connection: sa.Connection, number: int | None) -> tuple[Join, ...]:
    found = []
    for row in connection.execute(sa.select(joins).filter_by(budget_id=number).order_by(joins.c.id)).all():
        former, spent = first_terms(connection, row.former_id), PrivacyLoss(row.epsilon, row.delta, row.rho)
        ended = grants_to(connection, row.former_id, former.renews)
        found.append(
            Join(row.job, row.dataset, former, spent, ended, row.reason, row.joined_by, row.joined_at)
        )
    return tuple(found)


@dataclass(frozen=True)
class Repair:
    what: str
    reason: str
    repaired_by: str
    repaired_at: str

    def __str__(self) -> str:
        return f"{self.what} on {self.repaired_at[:10]} by {self.repaired_by}: {self.reason}"


def repairs_of(connection: sa.Connection, number: int | None) -> tuple[Repair, ...]:
    rows = connection.execute(sa.select(repairs).filter_by(budget_id=number).order_by(repairs.c.id))
    return tuple(Repair(row.what, row.reason, row.repaired_by, row.repaired_at) for row in rows)
