"""The only way from a check to a stored decision: reserve, start, release."""

import secrets
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Self

from dpstats.errors import InputError
from dpstats.extension import Question
from dpstats_jobs._budgets.disjoint import run_charges
from dpstats_jobs._budgets.payers import pooled
from dpstats_jobs._checks.check import Check
from dpstats_jobs._checks.decisions import charged
from dpstats_jobs._ledger import rounds
from dpstats_jobs._ledger.accounting import PrivacyLoss, in_words
from dpstats_jobs._ledger.accounts import Payers
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.ledger import BudgetCharge, Entry, Ledger
from dpstats_jobs._ledger.rounds import RoundTerms
from dpstats_jobs.errors import LedgerError

Draw = Callable[[Entry, Question], Decision]
Muted = frozenset[str | None]


class Spending:
    """Spends a job's budgets on one date. Leaving it refunds whatever no mechanism has run on.

    The caller must hold the lock of that job and date, since a refund takes in all of their reservations.
    """

    def __init__(self, ledger: Ledger, job: str, payers: Payers, day: date, revision: str = "") -> None:
        self.payers = pooled(payers, ledger)
        self._ledger, self._job, self._day, self._revision = ledger, job, day, revision
        self._reserved: dict[Check, Entry] = {}
        self._rounds: dict[RoundTerms, Entry] = {}  # Reserved, and not yet opened.
        self._refused: list[str] = []
        self._drawn: set[str] = set()  # The checks whose stored decisions this spending drew.

    def __enter__(self) -> Self:
        self._ledger.refund(self._job, self._day)  # Under the lock, these can only be a dead run's.
        rounds.end_outlived(self._ledger, self._job)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(LedgerError):  # An unrefunded reservation only waits for the next try.
            self._ledger.refund(self._job, self._day, self._refused)

    def reserve(self, checks: Iterable[Check], watches: Iterable[RoundTerms] = ()) -> list[str]:
        """Charge all of these or none, before any data is read. Returns notes for the operator.

        Of `watches`, only those without an open round are charged. Checks with disjoint filters share a
        charge, so those that are reserved together must be decided from one reading of their data.
        """
        job, day, revision = self._job, self._day, self._revision
        entries = {
            one: Entry(one.key(job, day, revision), job, one.name, day, revision, charges)
            for one, charges in run_charges(checks, day, self.payers).items()
        }
        new_rounds = {
            terms: Entry(f"round {secrets.token_hex(16)}", job, "", day, revision, _charges(terms))
            for terms in dict.fromkeys(watches)
            if terms not in self._rounds and not rounds.is_open(self._ledger, terms)
        }
        notes = self._ledger.reserve([*entries.values(), *new_rounds.values()])
        self._rounds |= new_rounds
        self._reserved |= entries
        return notes

    def decide(
        self, check: Check, draw: Draw, terms: RoundTerms | None = None, muted: Muted = frozenset()
    ) -> Decision:
        """Draw and store a reserved check's decision. Returns the one to show, which may be a rival's."""
        return self._pay(check, draw) if terms is None else self._ask(check, draw, terms, muted)

    def _pay(self, check: Check, draw: Draw) -> Decision:
        if not self._drawn.issuperset(_relied_on(self._reserved[check])):
            self.reserve([check])  # Their charges could be refunded, or be for another reading of the data.
        entry = self._reserved[check]
        first_start = self._ledger.start(entry.key)
        try:
            decision = draw(entry, Question())
        except InputError:
            if first_start:  # No noise has been drawn on this reservation, now or before.
                self._refused.append(entry.key)
            raise
        # A doubled charge pays for a record in both samples, so it leaves the mechanisms no more to spend.
        _require_covered(check, decision, [check.loss, *(charge.loss for charge in entry.charges)])
        rho_used = entry.rho_used(check.loss, decision.spent)
        stored = self._ledger.release(decision, rho_used)
        if not stored.replayed:
            self._drawn.add(check.name)
        return stored

    def _ask(self, check: Check, draw: Draw, terms: RoundTerms, muted: Muted) -> Decision:
        """A question to the open round; or, if the last has ended, to a new one."""
        entry = self._reserved[check]
        if (asked := rounds.current(self._ledger, terms)) is None:
            self.reserve([], [terms])
            asked = rounds.begin(self._ledger, terms, self._rounds.pop(terms).key)
        decision = draw(entry, Question(asked, check.is_doubled(self.payers), muted))
        _require_covered(check, decision, [terms.loss])
        # A round's price is published with its first answer, from which a lost ledger can be recovered.
        decision = replace(decision, charged=charged(() if asked.answered else _charges(terms), check.sides))
        incident = check.incident(entry, decision) if decision.reject else None
        return rounds.answer(self._ledger, asked, decision, incident)


def _relied_on(entry: Entry) -> list[str]:
    """The checks whose charges pay for some of this one."""
    return [name for one in entry.charges if one.group for name in one.group[: one.group.index(entry.check)]]


def _charges(terms: RoundTerms) -> tuple[BudgetCharge, ...]:
    return tuple(BudgetCharge(payer, "", terms.loss) for payer in terms.payers)


def _require_covered(check: Check, decision: Decision, limits: Iterable[PrivacyLoss]) -> None:
    for limit in limits:
        if not limit.covers(decision.spent):
            raise LedgerError(
                f"Check {check.name!r} spent {in_words(decision.spent.to_dict())}, but only "
                f"{in_words(limit.to_dict())} was reserved, so its decision was neither stored nor shown. "
                f"This is a fault of the test {check.test!r}: report it to its authors."
            )
