"""The rounds of watches: open one on its reservation, and store each answer.

A handicap leaves the ledger before any noise is compared with it, and comes back only with a quiet answer,
in the transaction that stores that. A round without its handicap is over. So however processes race or fail,
a round draws one alarm at most, and nothing after it. Its charge stays, and the next question pays anew.

A round also ends with the period that paid for it, but only between runs: one that crosses midnight
finishes on the round that it has.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import sqlalchemy as sa

from dpstats._privacy.split import RoundSplit
from dpstats._privacy.watch import Round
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


class StoredRound(Round):
    """For one question. Reading its handicap takes that out of the ledger.

    So a test that fails while it measures costs nothing, and none can draw without marking the round.
    """

    def __init__(self, ledger: Ledger, key: str, epsilon: Fraction, answered: bool) -> None:
        object.__setattr__(self, "epsilon", epsilon)
        self._ledger, self.key, self.answered = ledger, key, answered

    @cached_property
    def handicap(self) -> int:
        take = handicaps.delete().filter_by(round_key=self.key).returning(handicaps.c.handicap)
        with self._ledger.database.transaction(write=True) as connection:
            if (taken := connection.scalar(take)) is None:
                raise LedgerError("Another run of this watch got ahead of this one. Run the job again.")
            if type(taken) is not int or taken < 0:
                raise LedgerError("The ledger is damaged: a watch's noise is not valid. Restore a backup.")
        return taken

    @property
    def is_taken(self) -> bool:
        return "handicap" in vars(self)


def _scope(connection: sa.Connection, payers: Iterable[Payer]) -> str:
    found = [(one, accounts.find_account(connection, one)) for one in payers]
    # A named budget's datasets each have their own name for the one unit.
    return json.dumps(
        sorted(
            [account.number or 0, (account.unit if one.budget.name else one.unit) or ""]
            for one, account in found
        )
    )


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


def end_rounds(connection: sa.Connection) -> None:
    _end(connection, sa.true())


def is_open(ledger: Ledger, terms: RoundTerms) -> bool:
    """Whether a run that began now would find a round that is paid for."""
    found = current(ledger, terms)
    with ledger.database.transaction() as connection:
        return found is not None and found.key not in _outlived(connection)


def current(ledger: Ledger, terms: RoundTerms) -> StoredRound | None:
    with ledger.database.transaction() as connection:
        same = {"job": terms.job, "scope": _scope(connection, terms.payers), "epsilon": terms.epsilon}
        query = sa.select(rounds).filter_by(**same, ended_at=None).select_from(rounds.join(handicaps))
        row = connection.execute(query).first()
    # A ledger that was restored may hold a round whose alarm it has forgotten.
    if row is None or ledger.database.has_witnessed(f"alarm of {row.key}"):
        return None
    return StoredRound(ledger, row.key, terms.epsilon, row.answered)


def begin(ledger: Ledger, terms: RoundTerms, key: str) -> StoredRound:
    """Turn the reservation `key` into a round, which ends its refunds."""
    drawn = Round.open(terms.epsilon)
    ledger.database.hide_from_others()
    with ledger.database.transaction(write=True) as connection:
        paid = runs.update().filter_by(key=key, state="reserved").values(state="round", updated_at=now())
        if connection.execute(paid).rowcount != 1:
            raise LedgerError("Another run cancelled this watch's charge. Run the job again.")
        scope = _scope(connection, terms.payers)
        # One that it replaces has lost its handicap, or had another price.
        _end(connection, (rounds.c.job == terms.job) & (rounds.c.scope == scope))
        row = {"key": key, "job": terms.job, "scope": scope, "epsilon": terms.epsilon, "opened_at": now()}
        connection.execute(rounds.insert(), row | {"answered": False})
        connection.execute(handicaps.insert(), {"round_key": key, "handicap": drawn.handicap})
    return StoredRound(ledger, key, terms.epsilon, answered=False)


def answer(ledger: Ledger, asked: StoredRound, decision: Decision, incident: Incident | None) -> Decision:
    """As `Ledger.release`. An alarm ends the round, and opens its `incident`."""
    with ledger.database.transaction(write=True) as connection:
        unended = rounds.update().filter_by(key=asked.key, ended_at=None)
        if connection.execute(unended.values(answered=True)).rowcount != 1:
            raise LedgerError(
                "Another run of this watch got ahead, so this answer was dropped. Run the job again."
            )
        stored = ledger.store(connection, decision)
        if decision.reject:  # Even if a rival's decision is the one that stands.
            _end(connection, rounds.c.key == asked.key, alarm_key=None if stored.replayed else stored.key)
            if incident is not None and not stored.replayed:
                add_incident(connection, incident)
        elif asked.is_taken:
            connection.execute(handicaps.insert(), {"round_key": asked.key, "handicap": asked.handicap})
    if decision.reject:
        ledger.database.witness(f"alarm of {asked.key}")
    return stored


def _end(connection: sa.Connection, which: sa.ColumnElement[bool], alarm_key: str | None = None) -> None:
    unended = which & rounds.c.ended_at.is_(None)
    connection.execute(
        handicaps.delete().where(handicaps.c.round_key.in_(sa.select(rounds.c.key).where(unended)))
    )
    connection.execute(rounds.update().where(unended).values(ended_at=now(), alarm_key=alarm_key))
