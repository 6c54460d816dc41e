import json
from functools import partial

import pandas as pd
import pytest

import dpstats
from dpstats.errors import OptionError


@pytest.fixture
def generator(project):
    """The synthetic table of night 2 is the training table."""
    kinds = {"kinds": project.visits["kinds"], "unit": "id", "budget": "people"}
    project.table("train.csv", rows=500, seed=1, id=range(500))
    project.table("holdout.csv", rows=500, seed=2, id=range(500, 1000))
    for night, seed in ((1, 3), (2, 1)):
        project.table(f"made/{project.day(night)}.csv", rows=500, seed=seed)
    project.settings["budgets"] = {"people": {"epsilon": 5}}
    project.settings["datasets"] = {
        "train": {"path": "train.csv", **kinds},
        "holdout": {"path": "holdout.csv", **kinds},
        "made": {"path": "made/{date}.csv", "public": True},
    }
    check = {"name": "copies", "test": "memorization", "epsilon": 1, "alpha": 1e-7}
    project.settings["checks"] = [check | {"synthetic": "made", "train": "train", "holdout": "holdout"}]
    return project


def test_a_job_finds_the_night_of_the_copies_and_charges_the_real_data(generator):
    done = generator.run(1, 2)
    assert [check["reject"] for check in done.checks] == [False, True], done.stderr
    assert done.checks[1]["finding"]["share"] > 0.5
    assert "all of dataset made" in done.checks[1]["treated_as_public"]
    # A person may be in both datasets, and presence is protected.
    assert generator.spent == 4 and all(check["replayed"] for check in generator.run(1, 2).checks)
    assert "closer to its training records" in (generator.folder / "reports/nightly/report.html").read_text()
    planned = generator.cli("plan", generator.file, "--date", generator.day(1), "--json")
    assert json.loads(planned.stdout)["checks"][0]["columns"] == [3], planned.stderr


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"synthetic": "holdout"}, "public = true"),
        ({"holdout": "train"}, "are the same"),
        ({"watch": True}, "Add [watch]"),
        ({"holdout": "hold"}, "holdout of check"),
    ],
)
def test_a_bad_check_is_refused(generator, change, cause):
    generator.settings["checks"][0] |= change
    done = generator.run()
    assert done.returncode == 2 and cause in done.stderr


def test_the_command_takes_the_kinds_of_the_synthetic_table(generator, monkeypatch):
    monkeypatch.chdir(generator.folder)
    flags = ["train.csv", "holdout.csv", "--epsilon=1", "--alpha=1e-7", "--engine=threads"]
    for night, status in ((1, 0), (2, 4)):
        made = f"made/{generator.day(night)}.csv"
        done = generator.cli("memorization", made, *flags, "--unit=id", "--fail-on-reject")
        assert done.returncode == status and "inferred" not in done.stdout + done.stderr, done.stderr
    for command in ("plan", "doctor"):
        assert generator.cli(command, "memorization", made, *flags).returncode == 0
    charged = generator.cli("memorization", made, *flags, "--job", generator.file)
    assert "REJECTED" in charged.stdout and generator.spent == 2, charged.stderr


def test_no_private_cell_decides_a_kind(generator):
    for name in ("train", "holdout"):
        del generator.settings["datasets"][name]["kinds"]
    generator.table("train.csv", rows=500, id=range(500), age=["unknown", *range(499)])
    done = generator.run()
    assert done.returncode == 0 and "NOT PINNED" not in done.stderr, done.stderr
    assert "NOT PINNED" not in generator.cli("plan", generator.file, "--date", generator.day(1)).stdout


@pytest.mark.parametrize(
    ("files", "cause"),
    [(["train.csv"], "HOLDOUT is missing"), (["train.csv", "./train.csv"], "are the same")],
)
def test_the_command_needs_a_holdout(generator, monkeypatch, files, cause):
    monkeypatch.chdir(generator.folder)
    done = generator.cli("memorization", "made/2026-03-01.csv", *files, "--epsilon=1", "--engine=threads")
    assert done.returncode == 2 and cause in done.stderr


def test_another_split_is_another_question(generator):
    generator.table("train.csv", rows=1000, id=range(1000), part=["a", "b"] * 500)
    for split in ("part = a", "part = b"):
        generator.settings["checks"][0] |= {"holdout": "train", "split": split}
        done = generator.run()
        assert [check["replayed"] for check in done.checks] == [False], done.stderr


def test_a_job_finds_the_night_that_gives_a_secret_away(generator, monkeypatch):
    monkeypatch.chdir(generator.folder)
    secret = next(name for name, kind in generator.visits["kinds"].items() if kind == "numeric")
    generator.settings["checks"][0] |= {"test": "inference", "secret": secret}
    done = generator.run(1, 2)
    assert [check["reject"] for check in done.checks] == [False, True], done.stderr
    assert generator.spent == 4 and f"gives away {secret}" in done.checks[1]["summary"]
    files = (
        f"made/{generator.day(2)}.csv",
        "train.csv",
        "holdout.csv",
        "--nonprivate",
        "--engine",
        "threads",
    )
    assert "row 0 as synthetic row 0" in generator.cli("memorization", *files).stdout
    assert "Rejected. The guess is right" in generator.cli("inference", *files, "--secret", secret).stdout
    planned = generator.cli("plan", "inference", *files[:3], *files[4:], "--secret", secret, "--epsilon", 1)
    assert "4 times in 5" in planned.stdout, planned.stderr


def test_the_secret_is_no_other_column_of_the_test():
    table = pd.DataFrame({"user": range(50), "age": range(50), "pay": range(50)})
    guess = partial(dpstats.inference_test, table, table, table, secret="pay", epsilon=1)
    for options in ({"unit": "pay"}, {"known": table.columns}):
        with pytest.raises(OptionError, match="'pay' cannot also be"):
            guess(**options)


def test_a_private_table_is_not_listed_as_a_synthetic_one(generator):
    generator.table("other.csv", rows=500, seed=9)
    generator.settings["datasets"]["other"] = {"path": "other.csv", "public": True}
    flags = "--nonprivate", "--job", generator.file, "--date", generator.day(1), "--engine", "threads"
    refused, listed = (
        generator.cli("memorization", one, "made", "other", *flags) for one in ("train", "made")
    )
    assert "'train' is private" in refused.stderr and "row 0 as synthetic row 0" in listed.stdout


def test_a_watched_inference_alarm_does_not_mute_the_memorization_check(generator):
    generator.table(f"made/{generator.day(3)}.csv", rows=500, seed=1)
    check = {
        key: one for key, one in generator.settings["checks"][0].items() if key not in ("epsilon", "alpha")
    }
    guesses = check | {"name": "guesses", "test": "inference", "secret": "age", "watch": True}
    generator.settings["budgets"]["people"]["epsilon"] = 100
    generator.settings |= {"watch": {"epsilon": 5}, "checks": [guesses]}
    assert generator.run(2).checks[0]["reject"]
    generator.settings["checks"].append(check | {"watch": True})
    done = generator.run(3)
    assert {one["name"]: one["reject"] for one in done.checks}["copies"], done.stdout
