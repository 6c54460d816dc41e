"""A score test from outside runs once, in a watch, as a command and in a job. Each test errs at 1e-6."""

import json

import numpy as np
import pandas as pd
import pytest

import dpstats
from dpstats.extension import TESTS, parse_test
from tests.extension.toy_score import DebtTest

SOLVENT = pd.DataFrame({"person": np.arange(2000) // 2, "balance": np.arange(2000.0)})
OWING = SOLVENT.assign(balance=SOLVENT.balance - 1000)
JOB = """
name = "bank"
engine = { kind = "threads" }
%s

[datasets.accounts]
path = "{date}.parquet"
unit = "person"
budget = { epsilon = 5 }

[[checks]]
name = "debts"
test = "debts"
table = { dataset = "accounts" }
allowed = 0.2
%s
"""
WATCH = "watch = { epsilon = 2, false_alarms_per_year = 1e-4 }", "watch = true"


@pytest.fixture(autouse=True)
def debts(monkeypatch):
    monkeypatch.setitem(TESTS, "debts", DebtTest)


def test_it_runs_once_with_its_own_options():
    def ask(table, **options):
        return parse_test("debts", {"epsilon": 2, "alpha": 1e-6, **options}).run([table])

    assert ask(OWING).summary == "Too many owe." and ask(SOLVENT).summary == "Few owe."
    assert not ask(OWING, allowed=0.6).reject and not ask(OWING[:0]).reject
    with pytest.raises(dpstats.OptionError, match="kernel does not apply to the debts test"):
        ask(OWING, kernel="laplace")


def test_a_person_counts_once():
    one_debtor = pd.concat([SOLVENT, pd.DataFrame({"person": 0, "balance": np.full(5000, -1.0)})])
    options = {"epsilon": 2, "alpha": 1e-6}
    assert parse_test("debts", options).run([one_debtor]).reject
    assert not parse_test("debts", options | {"unit": "person"}).run([one_debtor]).reject


def test_it_runs_in_a_watch():
    watch = dpstats.Watch(2)
    answers = [watch.ask("debts", [table], alpha=1e-6).reject for table in (SOLVENT, SOLVENT, OWING)]
    assert answers == [False, False, True] and watch.ended


def test_it_is_a_command(cli, tmp_path):
    OWING.to_parquet(path := tmp_path / "accounts.parquet")
    words = "debts", path, "--epsilon=2", "--unit=person", "--allowed=0.2", "--engine=threads"
    assert cli(*words).stdout.startswith("Rejected. Too many owe.")
    assert "1 score, no permutations" in cli("plan", *words).stdout


@pytest.mark.parametrize(("keys", "price"), [(("alpha = 1e-6", "epsilon = 1.5"), 4.5), (WATCH, 2)])
def test_it_runs_in_a_job(cli, tmp_path, keys, price):
    (job := tmp_path / "job.toml").write_text(JOB % keys)
    found = []
    for day, table in enumerate((SOLVENT, SOLVENT, OWING), 1):
        table.to_parquet(tmp_path / f"2026-03-0{day}.parquet")
        found += json.loads(cli("run", job, "--json", f"--date=2026-03-0{day}").stdout)["checks"]
    assert [one["state"] for one in found] == ["quiet", "quiet", "alarm"]
    assert found[-1]["subject"] == "Counted debts in accounts of 2026-03-03 (balance)."
    assert json.loads(cli("ledger", job, "--json").stdout)["datasets"][0]["spent"]["epsilon"] == price
    assert cli("plan", job, "--date=2026-03-03").returncode == 0
