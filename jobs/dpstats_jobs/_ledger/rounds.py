"""The rounds of watches: open one on its reservation, and store each answer.

An answer is stored only if its round is still open, and an alarm ends the round and deletes its handicap in
the same transaction. So however processes race, a round has one alarm at most, and nothing after it.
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
from dpstats_jobs._ledger.incidents import Incident, add_incident
from dpstats_jobs._ledger.ledger import Ledger, Release
from dpstats_jobs._ledger.schema import handicaps, rounds, runs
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
    return json.dumps(
        sorted([accounts.find_account(connection, one).number or 0, one.unit or ""] for one in payers)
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


def is_open(ledger: Ledger, terms: RoundTerms) -> bool:
    with ledger.database.transaction() as connection:
        return _open_rounds(connection, terms).first() is not None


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


def answer(
    ledger: Ledger, asked: OpenRound, key: str, document: dict[str, Any], incident: Incident | None
) -> tuple[Release, bool]:
    """As `Ledger.release`. With an `incident`, the answer is an alarm."""
    with ledger.database.transaction(write=True) as connection:
        if connection.scalar(sa.select(handicaps.c.round_key).filter_by(round_key=asked.key)) is None:
            raise LedgerError(
                "Another process has ended this round, so its answer was dropped. Run the job again."
            )
        release, is_new = ledger.store(connection, key, incident is not None, document)
        if is_new and incident is not None:
            _end(connection, rounds.c.key == asked.key, alarm_key=key)
            add_incident(connection, incident)
        return release, is_new


def _end(connection: sa.Connection, which: sa.ColumnElement[bool], alarm_key: str | None = None) -> None:
    unended = which & rounds.c.ended_at.is_(None)
    connection.execute(
        handicaps.delete().where(handicaps.c.round_key.in_(sa.select(rounds.c.key).where(unended)))
    )
    connection.execute(rounds.update().where(unended).values(ended_at=now(), alarm_key=alarm_key))
