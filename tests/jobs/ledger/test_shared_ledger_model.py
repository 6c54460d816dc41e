"""Two jobs on one named budget that renews, with their rounds, against a few dictionaries."""

from dataclasses import replace
from datetime import UTC, date, datetime
from fractions import Fraction
from itertools import count

import pytest
import sqlalchemy as sa
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from dpstats_jobs._ledger import periods, rounds, schema
from dpstats_jobs._ledger.accounting import Budget, PrivacyLoss
from dpstats_jobs._ledger.accounts import Payer
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.incidents import Incident
from dpstats_jobs._ledger.joining import join
from dpstats_jobs._ledger.ledger import BudgetCharge, Entry, Ledger
from dpstats_jobs.errors import BudgetExhaustedError, JobFileError, LedgerError

DAY, PRICE = date(2026, 3, 1), Fraction(3, 10)
MEMBERS = Budget(Fraction(1), renews="yearly", name="members")
PAYERS = {
    job: Payer(job, job, (f"/data/{job}.csv",), MEMBERS, f"{job}_id") for job in ("claims", "bills", "old")
}
TERMS = {job: rounds.RoundTerms(job, (payer,), PRICE) for job, payer in PAYERS.items()}


def decision(key, reject=False):
    return Decision(str(key), "drift", "mmd", DAY, "", "alarm" if reject else "quiet", "")


def entry(key, payer, epsilon, check="drift"):
    charge = BudgetCharge(payer, "", PrivacyLoss(epsilon, rho=epsilon**2 / 2))
    return Entry(key, payer.job, check, DAY, "", (charge,))


class SharedBudgetAgainstModel(RuleBasedStateMachine):
    jobs, numbers = st.sampled_from(["claims", "bills"]), st.integers(1, 4)

    def __init__(self, address, patch):
        super().__init__()
        self.address, self.ledger, self.serial, self.clock = address, Ledger(address), count(), 2026
        patch.setattr(periods, "clock", lambda _: datetime(self.clock, 6, 1, tzinfo=UTC))
        patch.setattr(periods, "_LONGEST_SILENCE_DAYS", 10**6)  # As if each jump were confirmed.
        with self.ledger.database.transaction(write=True) as connection:
            for table in reversed(schema.metadata.sorted_tables):
                if table is not schema.versions:
                    connection.execute(table.delete())
        self.charges, self.states, self.grants = {}, {}, []  # A charge or a grant is a year and an ε.
        self.rounds, self.joined = {}, False  # The open round of each job.
        own = replace(PAYERS["old"], budget=Budget(Fraction(9)))
        self.ledger.reserve([entry("old", own, Fraction(1, 2))])
        self.ledger.release(decision("old"))

    def teardown(self):
        self.ledger.database.close()

    @property
    def year(self):
        return max([self.clock, *(year for year, _ in (*self.charges.values(), *self.grants))])

    def this_year(self, amounts):
        return sum(epsilon for year, epsilon in amounts if year == self.year)

    def pay(self, one):
        cost = 0 if one.key in self.charges else one.charges[0].loss.epsilon
        if cost and self.this_year(self.charges.values()) + cost > 1 + self.this_year(self.grants):
            with pytest.raises(BudgetExhaustedError):
                self.ledger.reserve([one])
            return False
        self.ledger.reserve([one])
        self.charges.setdefault(one.key, (self.year, cost))
        return True

    @rule(job=jobs, number=numbers, steps=st.integers(0, 2))
    def run_a_check_or_die(self, job, number, steps):
        key = f"{job} {number}"
        if not self.pay(entry(key, PAYERS[job], Fraction(number, 10))):
            return
        self.states[key] = max(self.states.get(key, 0), steps)
        if steps >= 1:
            self.ledger.start(key)
        if steps == 2:
            self.ledger.release(decision(key))

    @rule(job=jobs)
    def refund(self, job):
        self.ledger.refund(job, DAY)
        for key in [key for key, steps in self.states.items() if key.startswith(job) and not steps]:
            del self.states[key], self.charges[key]

    @rule(job=jobs, alarm=st.booleans())
    def watch_a_night(self, job, alarm):
        rounds.end_outlived(self.ledger, job)
        busy = {key.split()[0] for key, steps in self.states.items() if steps < 2} - {job}
        self.rounds = {
            owner: one
            for owner, one in self.rounds.items()
            if owner in busy or self.charges[one.key][0] == self.year
        }
        if job not in self.rounds:
            assert rounds.current(self.ledger, TERMS[job]) is None
            key = f"round {next(self.serial)}"
            if not self.pay(entry(key, PAYERS[job], PRICE, check="")):
                return
            self.rounds[job] = rounds.begin(self.ledger, TERMS[job], key)
        asked, key = rounds.current(self.ledger, TERMS[job]), f"question {next(self.serial)}"
        assert asked.key == self.rounds[job].key
        self.ledger.reserve([Entry(key, job, "watched", DAY, "", ())])
        incident = Incident(key, job, "watched", job, None, "check", None, DAY, DAY, 0) if alarm else None
        rounds.answer(self.ledger, asked, decision(key, alarm), incident)
        if alarm:
            with pytest.raises(LedgerError):
                rounds.answer(self.ledger, self.rounds.pop(job), decision(key), None)

    @rule(year=st.integers(2025, 2029))
    def set_the_clock(self, year):
        self.clock = year

    @rule(job=jobs)
    def grant(self, job):
        self.ledger.grant([(PAYERS[job], Fraction(1, 5), Fraction(0))], "approved")
        self.grants.append((self.year, Fraction(1, 5)))

    @precondition(lambda self: not self.joined)
    @rule()
    def join_the_old_budget(self):
        with pytest.raises(JobFileError, match="--join old"):
            self.ledger.account(PAYERS["old"])
        join(self.ledger, [(PAYERS["old"], "old")], "approved")
        self.charges["old"], self.joined = (min(2026, self.year), Fraction(1, 2)), True

    @rule()
    def restart(self):
        self.ledger.database.close()
        self.ledger = Ledger(self.address)

    @invariant()
    def agrees(self):
        for job in ("claims", "bills"):
            account, paid = self.ledger.account(PAYERS[job]), self.rounds.get(job)
            assert (str(account.period), len(account.joins)) == (str(self.year), self.joined)
            assert account.most_spent.epsilon == self.this_year(self.charges.values())
            assert account.largest(account.spent_ever).epsilon == sum(e for _, e in self.charges.values())
            assert account.budget.epsilon == 1 + self.this_year(self.grants)
            is_open = paid is not None and self.charges[paid.key][0] == self.year
            assert rounds.is_open(self.ledger, TERMS[job]) == is_open
        log = self.ledger.charge_log(PAYERS["claims"])
        assert sorted((int(one.period), one.loss.epsilon) for one in log) == sorted(self.charges.values())
        with self.ledger.database.transaction() as connection:
            secrets = set(connection.scalars(sa.select(schema.handicaps.c.round_key)))
        assert secrets == {one.key for one in self.rounds.values()}


def test_a_shared_budget_follows_its_model(address, monkeypatch):
    options = settings(max_examples=10, stateful_step_count=30, deadline=None, derandomize=True)
    run_state_machine_as_test(lambda: SharedBudgetAgainstModel(address, monkeypatch), settings=options)
