"""The logged step by which a budget of the ledger joins a named one, with all that it has spent."""

import json
from collections.abc import Sequence

import sqlalchemy as sa

from dpstats_jobs._ledger import accounts
from dpstats_jobs._ledger.accounting import PrivacyLoss
from dpstats_jobs._ledger.accounts import Member, Payer
from dpstats_jobs._ledger.amendments import first_terms
from dpstats_jobs._ledger.decision import EXPLANATION
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.periods import ledger_time
from dpstats_jobs._ledger.rounds import end_rounds_of
from dpstats_jobs._ledger.schema import aliases, charges, claims, joins, runs
from dpstats_jobs._ledger.totals import totals
from dpstats_jobs.errors import JobFileError


def join(ledger: Ledger, datasets: Sequence[tuple[Payer, str]], reason: str) -> None:
    """Move the budgets that these datasets have into those that their payers name: all of them, or none."""
    with ledger.database.transaction(write=True) as connection:
        # All are looked up first, since two of the datasets may have had one budget.
        moves = [move for payer, dataset in datasets for move in _moves(connection, payer, dataset)]
        for former, (payer, member, target) in dict(moves).items():
            time = ledger_time(connection, target if payer.budget.renews else None)
            spent = totals(connection, former).get("", PrivacyLoss())
            _move(connection, former, target, time)
            who = {"job": payer.job, "dataset": member.dataset, "joined_by": accounts.user()}
            row = {"budget_id": target, "former_id": former, "reason": reason, "joined_at": time}
            connection.execute(joins.insert(), row | who | vars(spent))


def _moves(
    connection: sa.Connection, payer: Payer, dataset: str
) -> list[tuple[int, tuple[Payer, Member, int]]]:
    if payer.budget.name is None:
        raise JobFileError(
            f"Dataset {dataset!r} names no budget to join. Declare [budgets.NAME], and give it budget = "
            '"NAME".'
        )
    target = accounts.named(connection, payer.budget.name) or accounts.create_budget(connection, payer)
    accounts.require_terms(connection, payer, target)
    member = payer.members[payer.datasets.index(dataset)]
    known = [row for row in accounts.aliases_of(connection, payer.job, member) if row.budget_id != target]
    if not known:
        raise JobFileError(
            f"Dataset {dataset!r} has no other budget to move, and will draw on {payer.budget.name!r} "
            "anyway. Leave it out of --join."
        )
    for row in known:
        _require_compatible(connection, payer, member, row)
    return [(row.budget_id, (payer, member, target)) for row in known]


def _require_compatible(connection: sa.Connection, payer: Payer, member: Member, alias: sa.Row) -> None:
    former, unit = first_terms(connection, alias.budget_id), accounts.unit_of(connection, alias.budget_id)
    amounts = sa.select(charges.c.epsilon, charges.c.rho).filter_by(budget_id=alias.budget_id).distinct()
    renyi = former.accounting == "zcdp" and any(
        rho and not eps for eps, rho in connection.execute(amounts).all()
    )
    released = sa.select(charges.c.delta, runs.c.document).join_from(charges, runs)
    named = payer.budget.accounting == "zcdp" and any(
        delta and document and json.loads(document)["test"] == EXPLANATION
        for delta, document in connection.execute(
            released.where(charges.c.budget_id == alias.budget_id)
        ).all()
    )
    obstacles = {
        "an explanation has named categories, with a δ that zcdp cannot add up": named,
        "it is partitioned, and a named budget spans all dates": former.partitioned,
        "rows and people cannot share a budget": (unit is None) != (member.unit is None),
        "it has Rényi charges, which only zcdp can add up": renyi and payer.budget.accounting != "zcdp",
    }
    for obstacle in filter(obstacles.get, obstacles):
        raise JobFileError(
            f"The budget of dataset {member.dataset!r} cannot join {payer.budget.name!r}: {obstacle}. Give "
            "the dataset the budget that it had."
        )
    if (own := alias.unit if former.name else unit) is not None:
        accounts.require_unit(member, own)


def _move(connection: sa.Connection, former: int, target: int, time: str) -> None:
    end_rounds_of(connection, former)
    # Another machine's wrong clock must not take the named budget into a later period.
    early = charges.update().filter_by(budget_id=former).where(charges.c.reserved_at > time)
    connection.execute(early.values(reserved_at=time))
    _double_common_runs(connection, former, target)
    if first_terms(connection, former).name is None:
        unit = accounts.unit_of(connection, former)
        connection.execute(aliases.update().filter_by(budget_id=former).values(unit=unit))
    for table in (charges, aliases, claims, joins):
        connection.execute(table.update().filter_by(budget_id=former).values(budget_id=target))


def _double_common_runs(connection: sa.Connection, former: int, target: int) -> None:
    """A run that read both budgets' data may have had one record in both samples.

    Its two charges add up to the doubled ε and δ, but to only half of the fourfold ρ.
    """
    common = [
        charges.c.run_key.in_(sa.select(charges.c.run_key).filter_by(budget_id=one))
        for one in (former, target)
    ]
    own = [*common, charges.c.budget_id.in_([former, target])]
    rows = [row._asdict() for row in connection.execute(charges.select().where(*own))]
    if rows:
        connection.execute(charges.delete().where(*own))
        connection.execute(charges.insert(), [row | {"rho": 2 * row["rho"]} for row in rows])
