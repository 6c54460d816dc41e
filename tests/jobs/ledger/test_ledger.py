import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import date
from fractions import Fraction

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from dpstats_jobs._ledger import history, schema
from dpstats_jobs._ledger.accounting import Budget, PrivacyLoss
from dpstats_jobs._ledger.accounts import Payer
from dpstats_jobs._ledger.decision import Decision
from dpstats_jobs._ledger.ledger import BudgetCharge, Entry, Ledger
from dpstats_jobs.errors import BudgetExhaustedError, JobFileError, LedgerError

DAY = date(2026, 3, 1)
VISITS = Payer("nightly", "visits", ("/data/visits/{date}.csv",), Budget(Fraction(1)))


def decision(key, reject=False):
    return Decision(str(key), "drift", "mmd", DAY, "", "alarm" if reject else "quiet", "")


def entry(key, epsilon, payer=VISITS, part="", rho=None):
    cost = PrivacyLoss(Fraction(epsilon), rho=Fraction(epsilon) ** 2 / 2 if rho is None else Fraction(rho))
    return Entry(str(key), payer.job, "drift", DAY, "", (BudgetCharge(payer, part, cost),))


def spend(ledger, *arguments, **options):
    one = entry(*arguments, **options)
    notes = ledger.reserve([one])
    ledger.start(one.key)
    ledger.release(decision(one.key))
    return " ".join(notes)


def spent(ledger, payer=VISITS):
    return ledger.account(payer).most_spent.epsilon


def test_ten_tenths_fit_in_one_and_nothing_more(address):
    with Ledger(address) as ledger:
        for key in range(10):
            spend(ledger, key, "0.1")
        with pytest.raises(BudgetExhaustedError, match="--grant visits="):
            ledger.reserve([entry("more", "1e-30")])
        assert spent(ledger) == 1


def test_zcdp_gives_the_figure_that_opendp_does(tmp_path):
    payer = replace(VISITS, budget=Budget(Fraction("5.52"), Fraction("1e-6"), "zcdp"))
    with Ledger(tmp_path / "ledger.db") as ledger:
        ledger.reserve(
            [*(entry(key, "0.1", payer) for key in range(100)), entry("rényi", 0, payer, rho="0.05")]
        )
        account = ledger.account(payer)
        assert account.budget.express(account.most_spent)["epsilon"] == pytest.approx(5.511, abs=5e-4)
        with pytest.raises(BudgetExhaustedError):
            ledger.reserve([entry("more", "0.1", payer)])


@pytest.mark.parametrize(
    "change",
    [
        {"job": "renamed"},
        {"dataset": "renamed"},
        {"locations": ("/moved/{date}.csv",)},
        {"job": "other", "dataset": "one day", "locations": ("/data/visits/2026-03-01.csv",)},
        {"job": "other", "dataset": "all", "locations": ("/data",)},
        {"budget": Budget(Fraction(50))},
    ],
)
def test_no_edit_gives_a_fresh_budget(tmp_path, change):
    with Ledger(tmp_path / "ledger.db") as ledger:
        assert "Opened a budget" in spend(ledger, "first", "0.9")
        with pytest.raises(BudgetExhaustedError):
            ledger.reserve([entry("second", "0.2", replace(VISITS, **change))])
        assert "budget" in spend(ledger, "third", "0.1", replace(VISITS, **change))
        assert spent(ledger) == 1


def test_other_data_has_its_own_budget_and_cannot_be_pooled_with_it(tmp_path):
    with Ledger(tmp_path / "ledger.db") as ledger:
        spend(ledger, 1, 1)
        spend(ledger, 2, 1, replace(VISITS, job="other", locations=("/data/staff.csv",)))
        with pytest.raises(JobFileError, match="separate budgets"):
            spend(ledger, 3, 1, replace(VISITS, job="third", locations=("/data",)))
        with pytest.raises(JobFileError, match="marked public"):
            ledger.require_public("staff", "/data/staff.csv")
        ledger.require_public("census", "/data/census.csv")


@pytest.mark.parametrize("change", [{"partitioned": True}, {"accounting": "zcdp", "delta": Fraction("1e-6")}])
def test_a_budget_keeps_its_accounting(tmp_path, change):
    with Ledger(tmp_path / "ledger.db") as ledger:
        spend(ledger, 1, "0.5")
        with pytest.raises(JobFileError, match="cannot change"):
            spend(ledger, 2, "0.1", replace(VISITS, budget=replace(VISITS.budget, **change)))


def test_a_job_file_may_lower_its_budget(tmp_path):
    with Ledger(tmp_path / "ledger.db") as ledger:
        spend(ledger, 1, "0.5")
        with pytest.raises(BudgetExhaustedError):
            spend(ledger, 2, "0.1", replace(VISITS, budget=Budget(Fraction("0.5"))))


def test_a_refunded_first_run_fixes_no_terms(address):
    with Ledger(address) as ledger:
        ledger.reserve([entry(1, 1)])
        ledger.refund("nightly", DAY)
        larger = replace(VISITS, budget=Budget(Fraction(5)))
        spend(ledger, 1, 5, larger)
        assert spent(ledger, larger) == 5


class LedgerAgainstModel(RuleBasedStateMachine):
    """Any order of calls, as from racing and crashing processes, against a few dictionaries."""

    keys = st.integers(0, 5)
    payer = replace(VISITS, budget=Budget(Fraction(1), partitioned=True))

    def __init__(self, address):
        super().__init__()
        self.address, self.ledger = address, Ledger(address)
        with self.ledger.database.transaction(write=True) as connection:
            for table in reversed(schema.metadata.sorted_tables):
                if table is not schema.versions:
                    connection.execute(table.delete())
        self.limit, self.states, self.decisions = Fraction(1), {}, {}

    def teardown(self):
        self.ledger.database.close()

    def totals(self, keys):
        return {part: sum(Fraction(key + 2, 10) for key in keys if str(key % 2) == part) for part in "01"}

    @rule(suite=st.sets(keys, min_size=1, max_size=3), job=st.sampled_from(["nightly", "renamed"]))
    def reserve(self, suite, job):
        payer = replace(self.payer, job=job)
        entries = [replace(entry(k, Fraction(k + 2, 10), payer, str(k % 2)), job="nightly") for k in suite]
        if max(self.totals(suite | set(self.states)).values()) > self.limit:
            with pytest.raises(BudgetExhaustedError):
                self.ledger.reserve(entries)
        else:
            self.ledger.reserve(entries)
            self.states = dict.fromkeys(suite, "reserved") | self.states

    @rule(key=keys)
    def start(self, key):
        if key not in self.states:
            with pytest.raises(LedgerError):
                self.ledger.start(str(key))
            return
        assert self.ledger.start(str(key)) == (self.states[key] == "reserved")
        self.states[key] = "released" if key in self.decisions else "started"

    @rule(key=keys, reject=st.booleans())
    def release(self, key, reject):
        if key not in self.states:
            with pytest.raises(LedgerError):
                self.ledger.release(decision(key, reject))
            return
        stored = self.ledger.release(decision(key, reject))
        assert stored.replayed == (key in self.decisions)
        assert stored.reject == self.decisions.setdefault(key, reject)
        self.states[key] = "released"

    @rule(refused=st.sets(keys, max_size=2))
    def refund(self, refused):
        self.ledger.refund("nightly", DAY, map(str, refused))
        self.states = {
            key: state
            for key, state in self.states.items()
            if state == "released" or (state == "started" and key not in refused)
        }

    @rule(tenths=st.integers(1, 3))
    def grant(self, tenths):
        self.ledger.grant([(self.payer, Fraction(tenths, 10), Fraction(0))], "approved")
        self.limit += Fraction(tenths, 10)

    @rule()
    def restart(self):
        self.ledger.database.close()
        self.ledger = Ledger(self.address)

    @invariant()
    def agrees(self):
        account = self.ledger.account(self.payer)
        assert {part: account.spent.get(part, PrivacyLoss()).epsilon for part in "01"} == self.totals(
            self.states
        )
        assert account.held.epsilon == max(self.totals(self.states.keys() - self.decisions).values())
        assert account.most_spent.epsilon <= account.budget.epsilon == self.limit
        assert {
            int(one.key): one.reject for one in history.decisions(self.ledger, "nightly")
        } == self.decisions


def test_the_ledger_follows_its_model(address):
    options = settings(max_examples=12, stateful_step_count=30, deadline=None, derandomize=True)
    run_state_machine_as_test(lambda: LedgerAgainstModel(address), settings=options)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"name,age\n" * 200,
        lambda content: content[: len(content) // 2],
        lambda content: content[:8192] + b"\xff" * (len(content) - 8192),
        "DROP TABLE dpstats_charges",
        "DROP TABLE dpstats_schema",
        "DELETE FROM dpstats_schema",
        "UPDATE dpstats_charges SET epsilon = '-5'",
        "UPDATE dpstats_budgets SET epsilon = 'plenty'",
    ],
)
def test_a_damaged_ledger_pays_for_nothing(tmp_path, damage):
    file = tmp_path / "ledger.db"
    with Ledger(file) as ledger:
        spend(ledger, 1, "0.3")
    if callable(damage):
        file.write_bytes(damage(file.read_bytes()))
    else:
        with closing(sqlite3.connect(file)) as connection:
            connection.executescript(damage)
    with pytest.raises(LedgerError, match="backup"), Ledger(file) as ledger:
        ledger.reserve([entry(2, "0.1")])


def test_looking_creates_no_file(tmp_path):
    with Ledger(tmp_path / "new" / "ledger.db", create=False) as ledger:
        assert spent(ledger) == 0
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://audit:hunter2@127.0.0.1:{port}/db",
        "postgresql://audit@127.0.0.1:{port}/db?password=hunter2",
        "postgresql://audit:a@hunter2@127.0.0.1:{port}/db",
        "postgresql://audit:hunter2/db",
        "mysql://audit:hunter2@127.0.0.1:{port}/db",
    ],
)
def test_an_unusable_url_keeps_its_password(closed_port, url):
    with pytest.raises((LedgerError, JobFileError)) as caught:
        Ledger(url.format(port=closed_port))
    assert "hunter2" not in str(caught.value)
    assert caught.value.__context__ is None or caught.value.__suppress_context__


def test_a_wrong_password_is_named_but_not_shown(postgres):
    with pytest.raises(LedgerError, match="password authentication failed") as caught:
        Ledger(postgres().replace("-word", "-wrong"))
    assert "7f3a" not in str(caught.value)


@pytest.mark.parametrize("unit", [None, "visit"])
def test_a_budget_for_people_pays_for_no_smaller_record(address, unit):
    people = replace(VISITS, unit="patient")
    with Ledger(address) as ledger:
        ledger.reserve([entry(0, 1, replace(VISITS, unit="mistyped"))])
        ledger.refund("nightly", DAY)
        spend(ledger, 1, "0.5", people)
        with pytest.raises(JobFileError, match="unit = 'patient'"):
            spend(ledger, 2, "0.1", replace(VISITS, job="other", unit=unit))
        assert spent(ledger, people) == Fraction("0.5")


def test_a_budget_for_rows_says_that_it_is_not_for_people(tmp_path):
    with Ledger(tmp_path / "ledger.db") as ledger:
        spend(ledger, 1, "0.5")
        assert "a person may have lost more" in spend(ledger, 2, "0.1", replace(VISITS, unit="patient"))


def test_one_budget_is_not_charged_as_two(tmp_path):
    first, second = (
        entry(2, "0.1", replace(VISITS, dataset=day, locations=(f"/data/visits/{day}.csv",)))
        for day in ("2026-03-01", "2026-03-02")
    )
    with Ledger(tmp_path / "ledger.db") as ledger:
        spend(ledger, 1, "0.5")
        with pytest.raises(LedgerError, match="again"):
            ledger.reserve([replace(first, charges=first.charges + second.charges)])
        assert spent(ledger) == Fraction("0.5")
