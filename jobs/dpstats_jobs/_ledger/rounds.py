"""The rounds of watches: open one on its reservation, and store each answer.

An answer is stored only if its round is still open, and an alarm ends the round and deletes its handicap in
the same transaction. So however processes race, a round has one alarm at most, and nothing after it.

A round also ends with the period that paid for it, but only between runs: one that crosses midnight
finishes on the round that it has.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sqlalchemy as sa

from dpstats.extension import Round, RoundSplit
from dpstats_jobs._ledger import accounts
from dpstats_jobs._ledger.accounting import PrivacyLoss
from dpstats_jobs._ledger.accounts import Payer, now
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident, add_incident
from dpstats_jobs._ledger.ledger import Ledger
from dpstats_jobs._ledger.periods import ledger_time, period_label
from dpstats_jobs._ledger.schema import UNFINISHED, budgets, charges, handicaps, rounds, runs
from dpstats_jobs.errors import LedgerError


@dataclass(frozen=True)
class RoundTerms:
    """A round answers only the job that opened it, about the budgets that paid for it, at its own price."""

    job: str
    payers: tuple[Payer, ...]
    epsilon: Fraction

    @property
    def loss(self) -> PrivacyLoss:
        return PrivacyLoss.total(RoundSplit(self.epsilon).charges(), renyi=False)


@dataclass(frozen=True)
class OpenRound:
    key: str
    round: Round


def _scope(connection: sa.Connection, payers: Iterable[Payer]) -> str:
    found = [(one, accounts.find_account(connection, one)) for one in payers]
    # A named budget's datasets each have their own name for the one unit.
    return json.dumps(
        sorted(
            [account.number or 0, (account.unit if one.budget.name else one.unit) or ""]
            for one, account in found
        )
    )


def _open_rounds(connection: sa.Connection, terms: RoundTerms, *wanted: sa.Column[Any]) -> sa.Result[Any]:
    """A round whose handicap is lost is over."""
    same = {
        "job": terms.job,
        "scope": _scope(connection, terms.payers),
        "epsilon": terms.epsilon,
        "ended_at": None,
    }
    query = sa.select(rounds.c.key, *wanted).filter_by(**same).select_from(rounds.join(handicaps))
    return connection.execute(query.order_by(rounds.c.opened_at).limit(1))


def _outlived(connection: sa.Connection) -> set[str]:
    """The unended rounds that some budget paid for in an earlier period than its current one."""
    unended = sa.select(rounds.c.key).where(rounds.c.ended_at.is_(None))
    query = (
        sa.select(charges.c.run_key, charges.c.reserved_at, budgets.c.id, budgets.c.renews)
        .select_from(charges.join(budgets))
        .where(charges.c.run_key.in_(unended), budgets.c.renews.is_not(None))
    )
    return {
        key
        for key, paid_at, number, renews in connection.execute(query).all()
        if period_label(paid_at, renews) != period_label(ledger_time(connection, number), renews)
    }


def end_outlived(ledger: Ledger, job: str) -> None:
    """Before a run of `job`. Other jobs' rounds end too, unless a run of theirs may be under way."""
    with ledger.database.transaction() as connection:
        if not (keys := _outlived(connection)):
            return
    busy = sa.select(runs.c.job).where(runs.c.state.in_(UNFINISHED), runs.c.job != job)
    with ledger.database.transaction(write=True) as connection:
        _end(connection, rounds.c.key.in_(keys) & rounds.c.job.not_in(busy))


def end_rounds_of(connection: sa.Connection, budget: int) -> None:
    _end(connection, rounds.c.key.in_(sa.select(charges.c.run_key).filter_by(budget_id=budget)))


def is_open(ledger: Ledger, terms: RoundTerms) -> bool:
    """Whether a run that began now would find a round that is paid for."""
    with ledger.database.transaction() as connection:
        key = _open_rounds(connection, terms).scalar()
        return key is not None and key not in _outlived(connection)


def current(ledger: Ledger, terms: RoundTerms) -> OpenRound | None:
    """The only reader of a handicap."""
    with ledger.database.transaction() as connection:
        row = _open_rounds(connection, terms, handicaps.c.handicap).first()
    if row is None:
        return None
    if type(row.handicap) is not int or row.handicap < 0:
        raise LedgerError("The ledger is damaged: a round's handicap is not valid. Restore it from a backup.")
    return OpenRound(row.key, Round(terms.epsilon, row.handicap))


def begin(ledger: Ledger, terms: RoundTerms, key: str) -> OpenRound:
    """Turn the reservation `key` into a round, which ends its refunds."""
    drawn = Round.open(terms.epsilon)
    ledger.database.hide_from_others()
    with ledger.database.transaction(write=True) as connection:
        paid = runs.update().filter_by(key=key, state="reserved").values(state="round", updated_at=now())
        if connection.execute(paid).rowcount != 1:
            raise LedgerError("Another process withdrew this round's reservation. Run the job again.")
        scope = _scope(connection, terms.payers)
        # One that it replaces has lost its handicap, or had another price.
        _end(connection, (rounds.c.job == terms.job) & (rounds.c.scope == scope))
        row = {"key": key, "job": terms.job, "scope": scope, "epsilon": terms.epsilon, "opened_at": now()}
        connection.execute(rounds.insert(), row)
        connection.execute(handicaps.insert(), {"round_key": key, "handicap": drawn.handicap})
    return OpenRound(key, drawn)


def answer(ledger: Ledger, asked: OpenRound, decision: Decision, incident: Incident | None) -> Decision:
    """As `Ledger.release`. An alarm ends the round, and opens its `incident`."""
    with ledger.database.transaction(write=True) as connection:
        if connection.scalar(sa.select(handicaps.c.round_key).filter_by(round_key=asked.key)) is None:
            raise LedgerError(
                "Another process has ended this round, so its answer was dropped. Run the job again."
            )
        stored = ledger.store(connection, decision)
        if stored.reject and not stored.replayed:
            _end(connection, rounds.c.key == asked.key, alarm_key=stored.key)
            if incident is not None:
                add_incident(connection, incident)
        return stored


def _end(connection: sa.Connection, which: sa.ColumnElement[bool], alarm_key: str | None = None) -> None:
    unended = which & rounds.c.ended_at.is_(None)
    connection.execute(
        handicaps.delete().where(handicaps.c.round_key.in_(sa.select(rounds.c.key).where(unended)))
    )
    connection.execute(rounds.update().where(unended).values(ended_at=now(), alarm_key=alarm_key))
