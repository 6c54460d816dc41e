"""Paired samples, groups and strata, from the command line and in job files.

Every planted effect is over 30 noise scales, so no decision here is wrong with a chance above 1e-6.
"""

import json

import numpy as np
import pandas as pd
import pytest

import dpstats_jobs

JOB = """
name = "designs"
[engine]
kind = "threads"
[datasets.visits]
path = "visits.csv"
unit = "id"
kinds = { site = "categorical", phase = "categorical", hours = "numeric", score = "numeric" }
bounds = { hours = [0, 60], score = [-4, 12] }
budget = { epsilon = 1000 }
"""
SCORE = 'x = { dataset = "visits", columns = ["score"] }\n'
SITE = 'y = { dataset = "visits", columns = ["site"] }\n'
PHASES = (
    'x = { dataset = "visits", columns = ["score"], where = { phase = "before" } }\n'
    'y = { dataset = "visits", where = { phase = "after" } }\n'
)
CHECKS = {
    "groups": f'test = "groups"\n{SCORE}split = "site"\ngroups = ["a", "b", "c"]',
    "paired": f'test = "mmd"\n{PHASES}paired = true',
    "two_sample_given": f'test = "mmd"\n{PHASES}given = "site"',
    "independence_given": f'test = "hsic"\n{SCORE}{SITE}given = {{ hours = [30] }}',
}
COMMANDS = {
    "groups": "groups visits.csv --split site --groups a,b,c --columns score --explain-epsilon 20",
    "paired": "mmd visits.csv --split phase --columns score --paired",
    "two_sample_given": "mmd visits.csv --split phase --columns score --given site --given hours=30",
    "independence_given": "hsic visits.csv --x-columns score --y-columns site --given hours=20,40",
}


@pytest.fixture(autouse=True)
def visits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    people = pd.DataFrame({"id": range(800), "site": random.choice(list("abcd"), 800)})
    people = people.assign(hours=random.uniform(0, 60, 800), score=random.normal(5 * (people.site == "b")))
    after = people.assign(phase="after", score=people.score + 3)
    pd.concat([people.assign(phase="before"), after]).sample(frac=1).to_csv("visits.csv", index=False)
    (tmp_path / "job.toml").write_text(JOB)


@pytest.mark.filterwarnings("ignore::dpstats.AssumptionWarning")
@pytest.mark.parametrize("kind", COMMANDS)
def test_commands(cli, kind):
    words = [*COMMANDS[kind].split(), "--unit", "id", "--epsilon", "20", "--n-permutations", "99", "--json"]
    words += ["--engine", "threads"]
    for more in (["--scale", "2"], ["--job", "job.toml"]):
        done = cli(*words, *more)
        assert done.returncode == 0, done.stderr
        result = json.loads(done.stdout)
        result = result.get("result", result)
        assert (result["kind"], result["reject"], "sizes" in result) == (kind, True, False)
        assert result.get("group") == ("b" if kind == "groups" else None)
    planned = cli("plan", *words, "--scale", "2")
    assert json.loads(planned.stdout)["power"] is None, planned.stderr  # Rows say too little about people.
    if kind != "paired":
        by_row = [word for word in words if word not in ("--unit", "id")]
        assert json.loads(cli("plan", *by_row, "--scale", "2").stdout)["power"]["by_shift"]


@pytest.mark.parametrize(
    "price",
    ["epsilon = 20\nn_permutations = 999", "watch = true\n[watch]\nepsilon = 100\nfalse_alarms_per_year = 1"],
    ids=["paid", "watched"],
)
@pytest.mark.parametrize("kind", CHECKS)
def test_checks(tmp_path, kind, price):
    (tmp_path / "job.toml").write_text(f'{JOB}[[checks]]\nname = "one"\n{CHECKS[kind]}\n{price}\n')
    (check,) = dpstats_jobs.run("job.toml").checks
    document = check.to_dict()
    assert (check.reject, document["result"]["kind"]) == (True, kind)
    assert not any(charge["doubled"] for charge in document["charged"])
    assert kind == "paired" or any("each row is in" in text for text in document["treated_as_public"])


def test_a_split_cannot_be_paired_by_position(cli):
    done = cli(*COMMANDS["paired"].split(), "--epsilon", "1", "--engine", "threads")
    assert done.returncode == 2 and "unit column" in done.stderr


def test_given_keeps_to_its_column_of_an_array(cli):
    """Column 1 makes two strata. Any other would make none that can be permuted."""
    np.save("a.npy", np.c_[np.arange(60), np.arange(60) % 2, np.random.default_rng(0).random((60, 3))])
    words = "hsic a.npy --x-columns 2,3 --y-columns 4 --given 1 --scale 1 --nonprivate --engine threads"
    done = cli(*words.split())
    assert done.returncode == 0, done.stderr


def test_a_mistyped_group_costs_nothing(cli):
    words = "groups visits --split site --groups a,B --epsilon 1000 --job job.toml --n-permutations 99"
    done = cli(*words.split())
    assert done.returncode == 2 and "Group 'B'" in done.stderr
    assert cli(*words.replace("B", "b").split()).returncode == 0


def test_a_comparison_as_a_command_and_as_a_check(project):
    project.nights(1, shift=10, rows=3000)
    project.table("reference.csv", rows=3000)
    files = project.folder / "reference.csv", project.folder / f"visits/{project.day(1)}.csv"
    flags = (
        "--column",
        "age",
        "--bounds",
        "0:100",
        "--given",
        "ward=north,south",
        "--epsilon",
        2,
        "--engine",
        "threads",
    )
    assert json.loads(project.cli("compare", *files, *flags, "--json").stdout)["difference"] == pytest.approx(
        10, abs=2
    )
    check = {"name": "age", "test": "compare", "x": "reference", "y": "visits", "column": "age", "epsilon": 2}
    project.drift |= {"pvalue": True, "per_column": True}
    project.settings["checks"].append(check)
    (each, one), again = project.run().checks, project.run().checks
    assert one["result"]["difference"] == pytest.approx(10, abs=2) and again[1]["result"] == one["result"]
    assert set(each["result"]["pvalues"]) == {"age", "stay", "ward"} and project.spent == 3
    assert one["summary"] in (project.folder / "reports/nightly/report.html").read_text()


def test_a_comparison_hides_its_strata_and_is_never_told_to_watch(tmp_path, cli):
    check = """name = "one"
test = "compare"
x = { dataset = "visits", where = "site == a" }
y = { dataset = "visits", where = "site == SITE" }
column = "score"
given = { hours = [30] }
epsilon = 20
"""
    (tmp_path / "job.toml").write_text(f"{JOB}[[checks]]\n{check.replace('SITE', 'b')}")
    planned = cli("plan", "job.toml")
    assert planned.returncode == 0 and "watch = true" not in planned.stdout
    (found,) = dpstats_jobs.run("job.toml").checks
    assert found.reject and not found.to_dict()["treated_as_public"]
    (tmp_path / "job.toml").write_text(f"{JOB}[[checks]]\n{check.replace('SITE', 'nowhere')}")
    assert "too few records" in cli("run", "job.toml", "--revision", "again").stdout
    (tmp_path / "job.toml").write_text(f"{JOB}[[checks]]\n{check.replace('SITE', 'b')}margin = 1")
    assert "alike" in cli("plan", "job.toml").stderr
