import math

import pytest

TODAY, LAST_WEEK = {"dataset": "visits"}, {"dataset": "visits", "days": [-7, -7]}


def where(side, condition):
    return {**side, "where": condition}


NORTH, SOUTH = {"ward": "north"}, {"ward": "south"}


@pytest.mark.parametrize(
    ("check", "dataset", "multiple"),
    [
        ({"x": {"dataset": "reference"}}, {}, 1),
        ({"x": TODAY}, {}, 2),
        ({"x": LAST_WEEK}, {}, 2),
        ({"x": {"dataset": "twin"}}, {}, 2),
        ({"x": LAST_WEEK}, {"unit": "id"}, 1),
        ({"x": where(TODAY, NORTH), "y": where(TODAY, SOUTH)}, {}, 1),
        ({"x": where(TODAY, "age < 40"), "y": where(TODAY, "age >= 40")}, {}, 1),
        ({"x": where(TODAY, "age <= 40"), "y": where(TODAY, "age >= 40")}, {}, 2),
        ({"x": where(TODAY, NORTH), "y": where(TODAY, {"ward": ["south", "north"]})}, {}, 2),
        ({"x": where(TODAY, NORTH), "y": where(TODAY, {"site": "south"})}, {}, 2),
        ({"x": where(TODAY, {"code": 1}), "y": where(TODAY, {"code": "1.0"})}, {}, 2),
        ({"x": where(LAST_WEEK, NORTH), "y": where(TODAY, SOUTH)}, {}, 2),
        ({"x": where({"dataset": "twin"}, NORTH), "y": where(TODAY, SOUTH)}, {}, 2),
        ({"test": "hsic", "x": {**TODAY, "columns": ["age"]}, "y": {**TODAY, "columns": ["stay"]}}, {}, 1),
        ({"test": "hsic", "x": {**LAST_WEEK, "columns": ["age"]}, "y": {**TODAY, "columns": ["age"]}}, {}, 2),
    ],
)
def test_a_record_that_may_be_in_both_samples_pays_double(project, check, dataset, multiple):
    project.drift |= {"epsilon": 0.5, "delta": 1e-7, **check}
    project.visits |= {"budget": {"epsilon": 10, "delta": 1e-5}, **dataset}
    project.settings["datasets"]["twin"] = {**project.visits, "path": "./visits/../visits/{date}.csv"}
    assert project.ledger()["per_night"] == {"epsilon": 0.5 * multiple, "delta": 1e-7 * multiple}
    for name in ("visits", "twin"):
        project.settings["datasets"][name]["budget"]["accounting"] = "zcdp"
    assert project.ledger()["per_night"]["rho"] == pytest.approx(
        ((0.5 - math.log1p(-1e-7)) * multiple) ** 2 / 2
    )


def test_the_charge_is_what_the_forecast_said(project):
    project.nights(1, 8)
    project.drift |= {"x": LAST_WEEK, "explain_epsilon": 0.25, "effect_epsilon": 0.5}
    assert project.ledger()["per_night"]["epsilon"] == 3.5
    (check,) = project.run(8).checks
    assert project.spent == 3.5 == 2 * sum(charge["epsilon"] for charge in check["result"]["charges"])


def test_two_private_datasets_each_pay(project):
    project.nights(1)
    project.settings["datasets"]["reference"] |= {"public": False, "budget": {"epsilon": 1}}
    charged = project.run().checks[0]["charged"]
    assert {one["dataset"]: one["epsilon"] for one in charged} == {"reference": 1, "visits": 1}
    assert "'reference'" in project.run(2).stderr


def test_renyi_checks_need_zcdp(project):
    project.nights(1)
    project.drift |= {"renyi_order": 10, "epsilon": 0.5}
    refused = project.run()
    assert refused.returncode == 2 and "zcdp" in refused.stderr
    project.visits["budget"] = {"epsilon": 10, "delta": 1e-6, "accounting": "zcdp"}
    assert project.run().returncode == 0 and project.ledger()["spent"]["rho"] == 0.05


def test_each_date_of_a_partitioned_dataset_has_its_own_budget(project):
    project.nights(*range(0, 5))
    project.visits |= {"partitioned": True, "budget": {"epsilon": 2}}
    project.drift["x"] = {"dataset": "visits", "days": [-1, -1]}
    assert project.ledger()["nights_left"] is None
    assert project.run(1, 4).returncode == 0 and project.spent == 2
    assert project.run(2, None, "--revision", "again").returncode == 3


def test_a_partitioned_budget_can_be_too_small_for_its_window(project):
    project.nights(*range(-1, 5))
    project.visits |= {"partitioned": True, "budget": {"epsilon": 2.5}}
    project.drift["y"] = {"dataset": "visits", "days": [-2, 0]}
    assert project.ledger()["nights_left"] == 2
    done = project.run(1, 4)
    assert (done.returncode, len(done.checks)) == (3, 2)


@pytest.mark.parametrize(
    "flags",
    [
        ["--grant", "visits=2"],
        ["--reason", "why"],
        *(
            ["--grant", grant, "--reason", "why"]
            for grant in (
                "visits",
                "visits=-1",
                "visits=nan",
                "visits=1e999999999",
                "visits=1,1",
                "reference=1",
            )
        ),
    ],
)
def test_a_bad_grant_changes_nothing(project, cli, flags):
    assert cli("ledger", project.file, *flags).returncode == 2
    assert project.ledger()["budget"] == {"epsilon": 100, "delta": 0}


def test_a_pair_is_of_one_person(project):
    """Otherwise the person with 150 rows in y would be in 150 records, for the price of two."""
    project.nights(1, 3, 4, id=range(300))
    project.nights(2, id=[0] * 150 + [*range(150, 300)])
    project.visits["unit"] = "id"
    yesterday = {"dataset": "visits", "days": [-1, -1], "columns": ["age"]}
    project.drift |= {"test": "hsic", "x": yesterday, "y": {**TODAY, "columns": ["stay"]}}
    done = project.run(2)
    assert (done.returncode, project.spent) == (2, 0) and "different people" in done.stderr
    assert (project.run(4).returncode, project.spent) == (0, 2)


def test_removing_the_unit_buys_nothing(project):
    project.nights(1, 2, id=[row // 30 for row in range(300)])
    project.drift["x"]["columns"], project.visits["unit"] = ["age"], "id"
    assert project.run(1).returncode == 0
    del project.visits["unit"]
    done = project.run(2)
    assert (done.returncode, done.checks) == (2, []) and "unit = 'id'" in done.stderr


def test_two_parts_of_one_budget_may_hold_the_same_record(project):
    project.nights(1, 2)
    project.visits["budget"] = {"epsilon": 50, "delta": 1e-6, "accounting": "zcdp"}
    project.run()
    datasets = project.settings["datasets"]
    del datasets["visits"]
    for name, night in (("first", 1), ("second", 2)):
        datasets[name] = {**project.visits, "path": f"visits/{project.day(night)}.csv"}
    project.drift |= {"x": "first", "y": "second"}
    (charge,) = project.run().checks[0]["charged"]
    balance = project.ledger()
    assert (charge["doubled"], charge["rho"], balance["per_night"]["rho"]) == (True, 2, 2)
    assert (balance["spent"]["rho"], balance["shared_with"]) == (2.5, ["second"])


ZCDP = {"epsilon": 3, "delta": 1e-6, "accounting": "zcdp"}


@pytest.mark.parametrize("budget", [ZCDP, {"epsilon": 0.7}])
def test_the_largest_check_that_is_shown_can_be_bought(project, budget):
    project.nights(1, 2)
    project.visits["budget"], project.drift["epsilon"] = budget, 0.1
    project.run(1)
    largest = project.ledger()["largest_check"]
    assert f"buys one check of ε = {largest:g}, or " in project.cli("ledger", project.file).stdout
    project.drift["epsilon"] = largest * 1.0001
    refused = project.run(2)
    assert refused.returncode == 3 and f"ε = {largest:g}" in refused.stderr
    project.drift["epsilon"] = largest
    assert project.run(2).returncode == 0


@pytest.mark.parametrize(("epsilon", "advised"), [(0.5, True), (0.01, False)])
def test_zcdp_says_when_sum_would_buy_more(project, epsilon, advised):
    project.visits["budget"], project.drift["epsilon"] = ZCDP, epsilon
    assert ("under sum accounting would buy" in project.ledger()["buys"]) == advised


def test_a_grant_says_what_it_buys(project):
    project.visits["budget"], project.drift["epsilon"] = ZCDP, 0.03
    before = project.ledger()["nights_left"]
    printed = project.cli("ledger", project.file, "--grant", "visits=3", "--reason", "why").stdout
    old, new = printed.splitlines()[-1].split("It now buys")
    assert f"{before:,} nights" in old and f"{project.ledger()['nights_left']:,} nights" in new


@pytest.mark.parametrize(("x", "multiple"), [({"dataset": "reference"}, 1), (LAST_WEEK, 4)])
def test_with_private_scales_the_ledger_takes_what_the_result_spent(project, x, multiple):
    project.nights(1, 8)
    for dataset in project.settings["datasets"].values():
        del dataset["bounds"]
    project.visits["budget"] = ZCDP | {"epsilon": 10}
    project.drift |= {"x": x, "epsilon": 0.5, "scale": "private", "scale_share": 0.5}
    (check,) = project.run(8).checks
    assert (
        sum(charge["rho"] for charge in check["result"]["charges"]) == 0.125
    )  # However the sizes divided it.
    assert check["charged"][0]["rho"] == project.ledger()["spent"]["rho"] == 0.125 * multiple
