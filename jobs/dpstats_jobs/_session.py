"""The only way from a check to a stored decision: reserve, start, release."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date
from typing import Self

from dpstats.errors import InputError
from dpstats_jobs._budgets.payers import pooled
from dpstats_jobs._checks.check import Check, Outcome
from dpstats_jobs._ledger.accounting import in_words
from dpstats_jobs._ledger.accounts import Payers
from dpstats_jobs._ledger.ledger import Entry, Ledger, Release
from dpstats_jobs.errors import LedgerError


class Session:
    """Spends a job's budgets on one date. Leaving it refunds whatever no mechanism has run on.

    The caller must hold the lock of that job and date, since a refund takes in all of their reservations.
    """

    def __init__(self, ledger: Ledger, job: str, payers: Payers, day: date, revision: str = "") -> None:
        self.payers = pooled(payers, ledger)
        self._ledger, self._job, self._day, self._revision = ledger, job, day, revision
        self._reserved: dict[Check, Entry] = {}
        self._refused: list[str] = []

    def __enter__(self) -> Self:
        self._ledger.refund(self._job, self._day)  # Under the lock, these can only be a dead run's.
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(LedgerError):  # An unrefunded reservation only waits for the next try.
            self._ledger.refund(self._job, self._day, self._refused)

    def reserve(self, checks: Iterable[Check]) -> list[str]:
        """Charge all of these or none, before any data is read. Returns notes for the operator."""
        job, day, revision = self._job, self._day, self._revision
        entries = {
            one: Entry(
                one.key(job, day, revision), job, one.name, day, revision, one.charges(day, self.payers)
            )
            for one in checks
        }
        notes = self._ledger.reserve(list(entries.values()))
        self._reserved |= entries
        return notes

    def decide(self, check: Check, draw: Callable[[Entry], Outcome]) -> tuple[Release, bool]:
        """Draw and store a reserved check's decision. Returns the one to show, and whether it is this one."""
        entry = self._reserved[check]
        first_start = self._ledger.start(entry.key)
        try:
            outcome = draw(entry)
        except InputError:
            if first_start:  # No noise has been drawn on this reservation, now or before.
                self._refused.append(entry.key)
            raise
        # A doubled charge pays for a record in both samples, so it leaves the mechanisms no more to spend.
        for limit in (check.loss, *(charge.loss for charge in entry.charges)):
            if not limit.covers(outcome.spent):
                raise LedgerError(
                    f"Check {check.name!r} spent {in_words(outcome.spent.to_dict())}, but only "
                    f"{in_words(limit.to_dict())} was reserved, so its decision was neither stored nor "
                    f"shown. This is a fault of the test {check.test!r}: report it to its authors."
                )
        return self._ledger.release(entry.key, outcome.reject, outcome.document)
