"""Budgets that renew, by the ledger's clock alone."""

from datetime import UTC, date, datetime, timedelta

import pytest
import sqlalchemy as sa

from dpstats.extension import Test
from dpstats_jobs._budgets.payers import payers_of
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger import periods, schema
from dpstats_jobs._ledger.ledger import Ledger

EVE, NEW_YEAR = "2026-12-31T23:59:59", "2027-01-01T00:00:00"


@pytest.fixture
def set_clock(monkeypatch):
    def to(time):
        monkeypatch.setattr(periods, "clock", lambda _: datetime.fromisoformat(time).replace(tzinfo=UTC))

    to(EVE)
    return to


@pytest.fixture
def during_a_check(monkeypatch):
    def call(action, original=Test.run):
        monkeypatch.setattr(Test, "run", lambda *arguments: (action(), original(*arguments))[1])

    return call


def standing(project):
    balance = project.ledger()
    return balance["period"], balance["spent"]["epsilon"], balance["spent_ever"]["epsilon"]


@pytest.mark.parametrize(
    ("renews", "time", "label", "following"),
    [
        ("yearly", EVE, "2026", "2027-01-01"),
        ("quarterly", EVE, "2026-Q4", "2027-01-01"),
        ("quarterly", "2026-04-01", "2026-Q2", "2026-07-01"),
        ("monthly", "2028-02-29", "2028-02", "2028-03-01"),
    ],
)
def test_periods_follow_the_calendar(renews, time, label, following):
    period = periods.Period.containing(time, renews)
    assert (str(period), str(period.next.start)) == (label, following)


def test_a_server_gives_its_own_time_in_utc(postgres, monkeypatch):
    monkeypatch.setattr(periods, "datetime", None)
    with Ledger(postgres()) as ledger, ledger.database.transaction() as connection:
        connection.execute(sa.text("SET LOCAL TIME ZONE 'Pacific/Kiritimati'"))
        time = datetime.fromisoformat(periods.ledger_time(connection))
    assert time.utcoffset() == timedelta(0) and abs(datetime.now(UTC) - time) < timedelta(hours=1)


def test_only_the_clock_reaches_the_next_period(project, address, set_clock):
    project.settings["ledger"], project.visits["budget"] = str(address), {"epsilon": 1, "renews": "yearly"}
    project.nights(1, 2, 400)
    assert project.run(1).returncode == 0
    for attempt in ([400], [1, None, "--revision", "again"]):
        done = project.run(*attempt)
        assert done.returncode == 3 and "renews on 2027-01-01" in done.stderr
    set_clock(NEW_YEAR)
    assert standing(project) == ("2027", 0, 1)
    assert project.run(2).returncode == 0
    set_clock("2025-12-01")  # A year that has spent nothing.
    assert project.run(400).returncode == 3 and standing(project) == ("2027", 1, 2)
    assert "in 2027, for each row. Over all periods: ε = 2." in project.cli("ledger", project.file).stdout
    job = load_job(project.file)
    with Ledger(job.ledger) as ledger:
        log = ledger.charge_log(payers_of(job)["visits"])
    assert [(one.at[:19], one.check, one.date, one.period, one.loss.epsilon, one.state) for one in log] == [
        (EVE, "drift", project.day(1), "2026", 1, "released"),
        (NEW_YEAR, "drift", project.day(2), "2027", 1, "released"),
    ]


@pytest.mark.parametrize(
    ("first", "then"), [({}, {"renews": "yearly"}), ({"renews": "yearly"}, {"renews": "monthly"})]
)
def test_no_edit_makes_a_budget_renew(project, set_clock, first, then):
    project.nights(1, 2)
    project.visits["budget"] = {"epsilon": 1, **first}
    project.run(1)
    set_clock(NEW_YEAR)
    project.visits["budget"] |= then
    done = project.run(2)
    assert (done.returncode, done.checks) == (2, []) and "an edit cannot change" in done.stderr


def test_a_run_that_crosses_midnight_is_charged_once(project, set_clock, during_a_check):
    project.visits["budget"]["renews"] = "yearly"
    project.add_check("second")
    project.nights(1)
    during_a_check(lambda: set_clock(NEW_YEAR))
    assert len(project.run(1).checks) == 2 and standing(project) == ("2027", 0, 2)


def test_a_retry_after_midnight_is_charged_once(project, set_clock, during_a_check):
    def fail():
        raise OSError("The disk is full.")

    project.visits["budget"]["renews"] = "yearly"
    project.add_check("second")
    project.nights(1)
    during_a_check(fail)
    assert project.run(1).returncode == 1
    during_a_check(lambda: None)
    set_clock(NEW_YEAR)
    assert len(project.run(1).checks) == 2 and standing(project) == ("2027", 1, 2)


def test_a_round_ends_with_its_period_but_not_within_a_run(watch, set_clock, during_a_check):
    watch.visits["budget"]["renews"] = "yearly"
    watch.add_check("second")
    watch.nights(0, 1, 2)
    during_a_check(lambda: set_clock(NEW_YEAR))
    assert watch.states(1) == ["quiet"] * 2 and standing(watch) == ("2027", 0, 10)
    assert watch.ledger()["watch"] == {"epsilon": 10, "is_open": False, "alarms_left": 5}
    (old,) = watch.rows(schema.handicaps)
    assert watch.states(2) == ["quiet"] * 2 and standing(watch) == ("2027", 10, 20)
    (new,) = watch.rows(schema.handicaps)
    assert new.round_key != old.round_key


def test_a_grant_ends_with_its_period(project, set_clock):
    project.visits["budget"] = {"epsilon": 1, "renews": "quarterly"}
    printed = project.cli("ledger", project.file, "--grant", "visits=2", "--reason", "An audit").stdout
    assert "Granted ε = 2 for 2026-Q4" in printed and project.ledger()["budget"]["epsilon"] == 3
    assert "A whole period's budget lasts only 1 night." in printed
    set_clock(NEW_YEAR)
    balance = project.ledger()
    assert (balance["budget"]["epsilon"], balance["grants"][0]["period"]) == (1, "2026-Q4")


@pytest.mark.parametrize(("epsilon", "runs_out"), [(2, "2026-12-31"), (3, None)])
def test_a_budget_that_lasts_until_it_renews_does_not_run_out(
    project, set_clock, monkeypatch, epsilon, runs_out
):
    monkeypatch.setattr("dpstats_jobs._budgets.balances.today", lambda: date(2026, 12, 29))
    project.visits["budget"] = {"epsilon": epsilon, "renews": "yearly"}
    balance = project.ledger()
    assert (balance["runs_out"], balance["renews_on"]) == (runs_out, "2027-01-01")


@pytest.mark.parametrize("wrong_at_first", [False, True])
def test_a_clock_that_is_years_off_is_refused_until_it_is_confirmed(project, set_clock, wrong_at_first):
    project.visits["budget"]["renews"] = "yearly"
    project.nights(1, 2)
    first, second = (EVE, "2036-06-01")[:: -1 if wrong_at_first else 1]
    set_clock(first)
    assert project.run(1).returncode == 0
    set_clock(second)
    refused = project.run(2)
    assert refused.returncode != 0 and "--confirm-clock" in refused.stderr and standing(project)[2] == 1
    project.ledger("--confirm-clock", "--reason", "The clock is right")
    assert project.run(2).returncode == 0
    assert standing(project) == (("2026", 2, 2) if wrong_at_first else ("2036", 1, 2))
