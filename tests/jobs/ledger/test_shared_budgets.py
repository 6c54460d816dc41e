"""Named budgets, and the step by which older ones join them."""

import json
from copy import deepcopy

import pytest

from dpstats_jobs._ledger import schema

REASON = ("--reason", "One budget for each member")
ZCDP = {"epsilon": 50, "delta": 1e-6, "accounting": "zcdp"}


@pytest.fixture
def two(project):
    """Two tables of the same people, each with a check of ε = 1 and a budget of its own."""
    for night in range(1, 5):
        project.nights(night, id=range(300), member=range(300))
        project.table(f"bills/{project.day(night)}.csv", id=range(300), member=range(300))
    project.visits["unit"] = "id"
    project.bills = deepcopy(project.visits) | {"path": "bills/{date}.csv", "unit": "member"}
    project.settings["datasets"]["bills"] = project.bills
    project.drift["x"]["columns"] = ["age"]
    project.add_check("bills", y={"dataset": "bills"})
    return project


def share(project, name="members", **terms):
    project.settings["budgets"] = {name: {"epsilon": 3, **terms}}
    project.visits["budget"] = project.bills["budget"] = name


def test_two_tables_spend_one_budget(two):
    share(two)
    charged = [(one["dataset"], one["budget"]) for check in two.run(1).checks for one in check["charged"]]
    assert charged == [("visits", "members"), ("bills", "members")]
    refused = two.run(2)
    assert refused.returncode == 3 and "budget 'members' has too little left" in refused.stderr
    shown = json.loads(two.cli("ledger", two.file, "--json").stdout)["datasets"]
    assert [(one["name"], one["unit"], one["budget_name"], one["spent"]["epsilon"]) for one in shown] == [
        ("visits", "id", "members", 2),
        ("bills", "member", "members", 2),
    ]
    assert two.ledger("--grant", "members=1", *REASON)["nights_left"] == 1


def test_another_job_with_other_data_draws_on_it_too(two):
    share(two, epsilon=1)
    datasets, checks = two.settings["datasets"], two.settings["checks"]
    two.settings |= {"checks": checks[:1], "datasets": {k: datasets[k] for k in ("reference", "visits")}}
    assert two.run(1).returncode == 0
    two.settings |= {"checks": checks[1:], "datasets": {k: datasets[k] for k in ("reference", "bills")}}
    two.settings["name"] = "billing"
    assert two.run(1).returncode == 3
    del two.bills["unit"]
    assert "counts people" in two.run(1).stderr


def test_a_check_on_two_of_its_datasets_is_doubled(two):
    share(two)
    two.bills["unit"] = "id"
    two.settings["checks"] = [two.drift | {"x": {"dataset": "bills", "columns": ["age"]}}]
    (charge,) = two.run(1).checks[0]["charged"]
    assert (charge["doubled"], charge["epsilon"], two.spent) == (True, 2, 2)


@pytest.mark.parametrize(
    ("edit", "status", "words"),
    [
        (lambda job: job.settings.update(name="renamed"), 3, "has too little left"),
        (lambda job: share(job, epsilon=30), 3, "has too little left"),
        (lambda job: share(job, "renamed"), 2, "--join visits --join bills --reason"),
        (lambda job: share(job, renews="monthly"), 2, "without renews"),
        (lambda job: job.bills.update(budget={"epsilon": 9}), 2, "budget 'members'"),
        (lambda job: job.bills.update(unit="ward"), 2, "unit = 'member'"),
        (lambda job: job.bills.pop("unit"), 2, "Rows and people"),
        (lambda job: job.bills.update(partitioned=True), 2, "spans all dates"),
        (lambda job: job.bills.update(budget="member"), 2, "'members'"),
        (lambda job: job.settings.pop("budgets"), 2, "not declared"),
    ],
)
def test_no_edit_gives_a_fresh_budget(two, edit, status, words):
    share(two)
    assert two.run(1).returncode == 0
    edit(two)
    done = two.run(2)
    assert (done.returncode, done.checks) == (status, []) and words in done.stderr


def test_a_mistyped_unit_is_not_kept(two):
    share(two, epsilon=9)
    two.bills["unit"], bills = "membr", two.settings["checks"].pop()
    assert two.run(1).returncode == 0
    two.settings["checks"].append(bills)
    assert two.run(2).returncode == 2
    two.bills["unit"] = "member"
    assert two.run(2).returncode == 0


def test_old_budgets_join_with_their_spending(two, address):
    two.settings["ledger"] = str(address)
    first = two.run(1).checks
    two.ledger("--grant", "visits=5", "--reason", "An old grant")
    share(two, epsilon=5, renews="yearly")
    assert "dpstats ledger JOB.toml --join visits --join bills --reason TEXT" in two.run(2).stderr
    half = two.cli("ledger", two.file, "--join", "visits", *REASON)
    assert half.returncode == 0 and "JOB.toml --join bills --reason" in half.stderr
    balance = two.ledger("--join", "bills", *REASON)
    assert (balance["spent_ever"]["epsilon"], balance["budget"]["epsilon"]) == (2, 5)
    assert [(one["dataset"], one["spent"]["epsilon"]) for one in balance["joins"]] == [
        ("visits", 1),
        ("bills", 1),
    ]
    printed = two.cli("ledger", two.file).stdout
    assert REASON[1] in printed and "An old grant" in printed
    assert two.run(1).checks == [check | {"replayed": True} for check in first]
    assert two.cli("ledger", two.file, "--join", "bills", *REASON).returncode == 2
    two.bills["unit"] = "ward"
    assert "unit = 'member'" in two.run(2).stderr


def test_a_past_check_on_both_budgets_is_doubled_by_joining(two):
    two.bills["unit"] = "id"
    two.settings["checks"] = [two.drift | {"x": {"dataset": "bills", "columns": ["age"]}}]
    two.run(1)
    share(two, **ZCDP)
    balance = two.ledger("--join", "visits", "--join", "bills", *REASON)
    assert balance["spent"]["rho"] == balance["per_night"]["rho"] == 2


def test_a_budget_is_renamed_by_joining_and_its_old_name_opens_nothing(two):
    share(two)
    two.run(1)
    share(two, "people")
    assert two.ledger("--join", "visits", "--join", "bills", *REASON)["spent"]["epsilon"] == 2
    share(two)
    assert "has joined 'people'" in two.run(2).stderr


@pytest.mark.parametrize(
    ("dataset", "check", "words"),
    [
        ({"partitioned": True}, {}, "partitioned"),
        ({}, {}, "rows and people"),
        ({"unit": "ward"}, {}, "unit = 'ward'"),
        ({"unit": "id", "budget": ZCDP}, {"renyi_order": 10}, "Rényi"),
    ],
)
def test_a_budget_of_another_kind_cannot_join(project, dataset, check, words):
    project.nights(1, id=range(300), ward=range(300))
    visits, drift = dict(project.visits), deepcopy(project.drift)
    project.visits |= dataset
    project.drift |= check | {"x": {"dataset": "reference", "columns": ["age"]}}
    assert project.run(1).returncode == 0
    before, spent = deepcopy(project.settings), project.spent
    project.settings |= {"budgets": {"members": {"epsilon": 3}}, "checks": [drift]}
    project.settings["datasets"]["visits"] = visits | {"unit": "id", "budget": "members"}
    done = project.cli("ledger", project.file, "--join", "visits", *REASON)
    assert done.returncode == 2 and words in done.stderr
    project.settings = before
    assert project.spent == spent


def test_joining_ends_the_round(watch):
    watch.nights(0, 1, 2)
    watch.run(1)
    watch.settings["budgets"], watch.visits["budget"] = {"members": {"epsilon": 50}}, "members"
    assert not watch.ledger("--join", "visits", *REASON)["watch"]["is_open"]
    assert watch.rows(schema.handicaps) == []
    assert watch.states(2) == ["quiet"] and watch.spent == 20


def test_the_delta_of_named_categories_is_not_lost_in_zcdp(project):
    project.visits["budget"]["delta"] = 0.1
    project.nights(1)
    project.cli(
        "explain",
        project.file,
        "drift",
        "--date",
        project.day(1),
        "--column=ward",
        "--epsilon=1",
        "--delta=0.05",
    )
    project.settings["budgets"] = {"all": {"epsilon": 10, "delta": 1e-9, "accounting": "zcdp"}}
    project.visits["budget"] = "all"
    assert (
        "named categories" in project.cli("ledger", project.file, "--join", "visits", "--reason", "x").stderr
    )
