"""Who pays for an explanation."""

import os

import pytest


@pytest.fixture
def partitioned(project):
    project.visits |= {"budget": {"epsilon": 10}, "partitioned": True}
    project.explain = lambda night, epsilon: project.cli(
        "explain",
        project.file,
        "drift",
        "--date",
        project.day(night),
        "--column",
        "age",
        "--epsilon",
        epsilon,
    )
    return project


def test_each_date_of_a_partitioned_baseline_pays(partitioned):
    partitioned.drift["x"] = {"dataset": "visits", "days": [-2, -1]}
    partitioned.nights(1, 2, 3, 4, 5, 6)
    assert [partitioned.explain(night, 6).returncode for night in (3, 5, 6)] == [0, 3, 0]


def test_a_link_does_not_give_one_file_the_budgets_of_two_dates(partitioned):
    partitioned.nights(1)
    assert partitioned.explain(1, 10).returncode == 0
    os.link(*(partitioned.folder / f"visits/{partitioned.day(night)}.csv" for night in (1, 2)))
    done = partitioned.explain(2, 10)
    assert done.returncode == 2 and "another date's data" in done.stderr


def test_a_past_date_of_a_snapshot_names_nothing_from_a_later_table(watch):
    watch.visits |= {"path": "now.csv", "snapshot": True, "budget": {"epsilon": 50, "delta": 1e-3}}
    watch.settings["checks"] = [{"name": "drift", "test": "anomaly", "watch": True, "x": "visits"}]
    for night, ward in ((1, "north"), (8, "north"), (15, "later")):
        watch.table("now.csv", ward=[ward] * 600)
        watch.run(night)
    flags = ["explain", watch.file, "drift", "--column", "ward", "--epsilon", 5, "--delta", 1e-5, "--date"]
    past, latest = (watch.cli(*flags, watch.day(night)) for night in (8, 15))
    assert past.returncode == 2 and "no longer has" in past.stderr and "'later'" in latest.stdout
