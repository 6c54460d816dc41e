"""Where a test expects a rejection, ages are shifted by five standard deviations, and the statistic is more
than 40 noise scales above its permuted values: it is missed less often than 1e-9."""

import json
import shutil
import subprocess
import sys
from collections import Counter
from datetime import date

import numpy as np
import pytest
import zarr

import dpstats_jobs
from dpstats.errors import RunError
from dpstats_jobs._checks.hypothesis import HypothesisCheck
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs.errors import BudgetExhaustedError, DataNotArrivedError


def without_replayed(checks):
    return [{**check, "replayed": None} for check in checks]


def test_a_backfill_flags_drift_stops_with_its_budget_and_replays(project, monkeypatch):
    monkeypatch.setattr("dpstats_jobs._budgets.balances.today", lambda: project.day(26))
    project.visits["budget"] = {"epsilon": 25}
    project.nights(*range(1, 20))
    project.nights(*range(20, 31), shift=40)
    first = project.run(1, 30)
    assert first.returncode == 3 and "--grant visits=" in first.stderr
    assert [check["date"] for check in first.checks] == [str(project.day(night)) for night in range(1, 26)]
    assert all(check["reject"] for check in first.checks[19:])
    # The nights share a reference, so their false alarms are not independent; this only rules out "always".
    assert not all(check["reject"] for check in first.checks[:19])
    assert not any(check["replayed"] for check in first.checks)
    files = {path: path.read_bytes() for path in project.folder.glob("reports/nightly/*")}
    assert len(files) == 26

    shutil.move(project.folder / "visits", project.folder / "archive")
    again = project.run(1, 30)
    assert again.returncode == 3 and all(check["replayed"] for check in again.checks)
    assert without_replayed(again.checks) == without_replayed(first.checks)
    assert {path: path.read_bytes() for path in files} == files and project.spent == 25

    shutil.move(project.folder / "archive", project.folder / "visits")
    granted = project.ledger("--grant", "visits=5", "--reason", "approved by the board")
    assert (granted["nights_left"], granted["runs_out"]) == (5, "2026-03-31")
    assert granted["grants"][0]["reason"] == "approved by the board"
    assert project.run(1, 30, "--fail-on-reject").returncode == 4
    assert project.spent == 30


def test_a_missing_night_costs_nothing_and_holds_up_no_other(project):
    project.nights(1, 3)
    assert (project.run(2).returncode, project.spent) == (5, 0)
    backfill = project.run(1, 3)
    assert (backfill.returncode, project.spent) == (5, 2)
    assert [night["status"] for night in json.loads(backfill.stdout)["nights"]] == [
        "finished",
        "missing",
        "finished",
    ]
    assert "2026-03-02: data missing" in (project.folder / "reports/nightly/report.html").read_text()
    project.nights(2)
    assert (project.run(1, 3).returncode, project.spent) == (0, 3)
    assert "2026-03-02: data missing" not in (project.folder / "reports/nightly/report.html").read_text()


def test_a_suite_is_paid_for_whole_or_not_at_all(project):
    project.visits["budget"] = {"epsilon": 1.5}
    project.add_check("second")
    assert (project.run().returncode, project.spent) == (3, 0)  # Refused before the absent data is noticed.


def test_from_python(project):
    project.visits["budget"] = {"epsilon": 1}
    with pytest.raises(DataNotArrivedError):
        dpstats_jobs.run(project.file, "2026-03-01")
    project.nights(1, shift=40)
    result = dpstats_jobs.run(str(project.file), date=date(2026, 3, 1))
    assert result.reject and [(one.name, one.replayed) for one in result.checks] == [("drift", False)]
    assert json.loads(result.release.read_text())["checks"][0]["reject"] and result.report.exists()
    assert json.loads(json.dumps(result.to_dict()))["checks"][0]["result"]["reject"]
    with pytest.raises(BudgetExhaustedError):
        dpstats_jobs.run(project.file, "2026-03-01", revision="again")


def test_only_a_revision_or_a_changed_option_decides_again(project):
    project.nights(1)
    project.run()
    project.nights(1, shift=40)
    project.drift["epsilon"] = 1.0
    project.settings["output"] = "elsewhere"
    assert project.run().checks[0]["replayed"] and project.spent == 1
    for replayed in (False, True):
        revised = project.run(1, None, "--revision", "fixed").checks[0]
        assert (revised["reject"], revised["replayed"], project.spent) == (True, replayed, 2)
    assert len(list(project.folder.glob("elsewhere/nightly/2026-03-01*.json"))) == 2
    project.drift["kernel"] = "laplace"
    assert "under other settings" in project.run().stderr and project.spent == 3


def test_a_key_never_changes(project):
    """If it did, an upgrade would charge every stored date again."""
    project.drift["y"]["where"] = {"ward": "north"}
    assert load_job(project.file).checks[0].key("nightly", project.day(1), "")[:16] == "24c393fb9b2badc4"


def test_renaming_or_moving_gives_no_fresh_budget(project):
    project.visits["budget"] = {"epsilon": 1}
    project.nights(1, 2)
    project.run()
    project.settings["name"] = "renamed"
    project.settings["datasets"]["stays"] = project.settings["datasets"].pop("visits")
    project.drift["y"] = {"dataset": "stays"}
    assert project.run(2).returncode == 3
    project.visits.pop("budget")
    project.visits["public"] = True
    assert "marked public" in project.run(2).stderr


def test_a_bad_ledger_stops_the_run_before_any_data_is_read(project, monkeypatch, closed_port):
    monkeypatch.setattr("dpstats_jobs._inputs.opening.open_checks", pytest.fail)
    monkeypatch.setenv("LEDGER_PASSWORD", "hunter2")
    project.nights(1)
    (project.folder / "damaged.db").write_text("not a database" * 100)
    for ledger in ("damaged.db", f"postgresql://audit:${{LEDGER_PASSWORD}}@127.0.0.1:{closed_port}/db"):
        project.settings["ledger"] = ledger
        done = project.run()
        assert done.returncode == 1 and "The ledger" in done.stderr
        assert "hunter2" not in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"x": {"dataset": "reference", "columns": ["agee"]}}, "Did you mean 'age'"),
        ({"y": {"dataset": "visits", "where": {"ward": "east"}}}, "No row passes"),
        ({"y": {"dataset": "visits", "where": {"wart": "north"}}}, "Did you mean 'ward'"),
        ({"bounds": {"height": [0, 1]}}, "height"),
        ({"scale": [1, 2, 3, 4, 5]}, "scale"),
        ({"bandwidth": [1, 2, 4], "n_permutations": 50}, "permutations"),
        ({"per_column": True, "n_permutations": 50}, "permutations"),
        ({"test": "hsic", "x": {"dataset": "short", "columns": ["age"]}}, "rows"),
        ({"x": {"dataset": "short"}, "y": {"dataset": "short"}, "unit": "id"}, "'id'"),
        ({"x": {"dataset": "mistyped"}}, "refrence.csv"),
    ],
)
def test_a_fault_in_the_last_check_costs_the_first_nothing(project, fault, message):
    project.nights(1)
    project.table("short.csv", rows=50)
    project.settings["datasets"]["short"] = {"path": "short.csv", "public": True}
    project.settings["datasets"]["mistyped"] = {"path": "refrence.csv", "public": True}
    project.add_check("second", **fault)
    done = project.run()
    assert (done.returncode, done.checks) == (2, []) and message in done.stderr
    project.settings["checks"].pop()
    assert project.spent == 0


def test_a_failure_keeps_only_the_charges_of_mechanisms_that_ran(project, monkeypatch):
    project.nights(1)
    project.add_check("second")
    project.add_check("third")
    original = HypothesisCheck.run

    def failing(check, *arguments, **keywords):
        if check.name == "second":
            raise RunError("The cluster is gone.")
        return original(check, *arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(HypothesisCheck, "run", failing)
        done = project.run()
    assert (done.returncode, len(done.checks)) == (1, 1)
    assert (project.spent, project.ledger()["held"]["epsilon"]) == (2, 1)
    assert [check["replayed"] for check in project.run().checks] == [True, False, False]
    assert project.spent == 3


def test_twenty_checks_read_their_dataset_once(project, monkeypatch):
    from dpstats_pipeline._sources.listing import File

    opened, original = Counter(), File.open
    monkeypatch.setattr(File, "open", lambda file: opened.update([file.path]) or original(file))
    project.nights(1, 2)
    project.drift["n_permutations"] = 399
    project.run(1)
    for_one_check = sorted(opened.values())
    opened.clear()
    for number in range(19):
        columns = [["age"], ["stay", "age"], ["ward"]][number % 3]
        where = {"where": {"ward": "north"}} if number % 3 == 0 else {}
        project.add_check(f"check {number}", y={"dataset": "visits", "columns": columns, **where})
    checks = project.run(2).checks
    assert sorted(opened.values()) == for_one_check and len(for_one_check) == 2
    assert [check["result"]["alpha"] for check in checks] == [0.0025] * 20


def test_permutations_follow_the_share_of_alpha(project):
    project.nights(1, shift=40)
    project.settings["alpha"] = 0.001
    del project.drift["n_permutations"]
    project.add_check("own share", alpha=0.0008)
    results = [check["result"] for check in project.run().checks]
    assert [result["alpha"] for result in results] == [0.0002, 0.0008]
    assert all(
        result["reject"] and result["alpha"] * (result["n_permutations"] + 1) >= 1 for result in results
    )


def test_windows_read_each_file_once_and_every_row(project, monkeypatch):
    sizes, original = [], HypothesisCheck.run
    monkeypatch.setattr(
        HypothesisCheck,
        "run",
        lambda check, inputs, *more: (
            sizes.append(tuple(one.rows.count for one in inputs.samples)) or original(check, inputs, *more)
        ),
    )
    for night in (1, 2, 3):
        project.nights(night, rows=100 * night)
    project.drift["y"] = {"dataset": "visits", "days": [-2, 0]}
    project.add_check("past", x={"dataset": "visits", "days": [-2, -1]}, y={"dataset": "visits"})
    early = project.run(2)
    assert early.returncode == 5 and "Give the dataset a unit" in early.stderr
    assert project.run(3).returncode == 0 and sizes == [(300, 600), (300, 300)]


def test_people_against_a_reference_that_has_none(project, monkeypatch):
    project.nights(1, shift=40, rows=900, patient=[f"p{row // 3}" for row in range(900)])
    project.visits["unit"] = "patient"
    (check,) = project.run().checks
    assert check["reject"] and "person" in check["guarantee"] and project.spent == 1


def test_arrays_on_dask(project):
    random = np.random.default_rng(0)
    np.save(project.folder / "reference.npy", random.normal(size=(300, 2)))
    zarr.save_array(project.folder / "2026-03-01.zarr", random.normal(5, size=(300, 2)))
    project.settings["engine"] = {"kind": "dask", "workers": 1}
    project.settings["datasets"] = {
        "reference": {"path": "reference.npy", "public": True},
        "visits": {"path": "{date}.zarr", "budget": {"epsilon": 5}},
    }
    assert project.run().checks[0]["reject"] and project.spent == 1
    assert project.run(2, None, "--engine", "threads").returncode == 5


def test_plan_and_doctor_take_a_job_file_and_write_nothing(project, cli):
    project.visits |= {"budget": {"epsilon": 7.5}, "unit": "id"}
    project.nights(0, 1, id=range(300))
    project.drift["y"] = {"dataset": "visits", "days": [-1, 0]}
    project.settings["datasets"]["reference"].pop("kinds")
    project.add_check("pairs", test="hsic", x={"dataset": "visits", "columns": ["age"]}, y="visits")
    file = project.file
    before = set(project.folder.rglob("*"))
    plan = json.loads(cli("plan", file, "--date", "2026-03-01", "--json").stdout)
    shapes = [(one["rows"], one["columns"], one["alpha"]) for one in plan["checks"]]
    assert shapes == [([300, 600], [3], 0.025), ([300], [1, 2], 0.025)]
    early = cli("plan", file, "--date", "2026-03-02")
    assert early.returncode == 0 and "has not arrived" in early.stdout and "3 more nights" in early.stdout
    assert [cli("doctor", file, "--date", project.day(night)).returncode for night in (1, 2)] == [0, 5]
    assert set(project.folder.rglob("*")) == before


def test_a_suite_with_a_checkpoint_leaves_none(project):
    project.nights(1)
    project.add_check("second")
    project.settings["engine"]["checkpoint"] = "saved"
    assert project.run().returncode == 0 and (project.folder / "saved").is_dir()
    assert not [path for path in project.folder.glob("saved/**/*") if path.is_file() and path.stat().st_size]


def test_too_few_people_cost_only_the_checks_before(project):
    project.nights(1, id=[0] * 300)
    project.drift["x"]["columns"] = ["age"]
    project.add_check("people", unit="id")
    done = project.run()
    assert (done.returncode, len(done.checks), project.spent) == (2, 1, 1)


def test_an_edited_check_leaves_its_earlier_release_in_place(project):
    project.nights(1, shift=30)
    assert project.run().checks[0]["reject"]
    project.drift["epsilon"] = 0.001
    project.run()
    release = json.loads((project.folder / "reports/nightly/2026-03-01.json").read_text())
    assert len(release["checks"]) == 1 and [one["reject"] for one in release["under_other_settings"]] == [
        True
    ]
    page = (project.folder / "reports/nightly/report.html").read_text()
    assert "later runs replaced 1 decision, of which 1 had rejected" in page


@pytest.mark.parametrize("fate", ["emptied", "deleted", "outdated"])
def test_a_ledger_that_forgot_a_release_is_no_fresh_budget(project, fate):
    project.nights(1, 2, 3)
    ledger = project.folder / "ledger.db"
    project.run(2)
    backup = ledger.read_bytes()
    project.run(1)
    ledger.unlink() if fate == "deleted" else ledger.write_bytes(backup * (fate == "outdated"))
    for done in (
        project.run(3),
        *(project.cli(name, project.file) for name in ("doctor", "ledger", "report")),
    ):
        assert done.returncode == 1 and "Restore the ledger" in done.stderr
    assert not (project.folder / "reports/nightly/2026-03-03.json").exists()


def test_a_ledger_that_forgot_one_of_a_dates_decisions_is_noticed(project):
    project.nights(1)
    project.run()
    backup = (project.folder / "ledger.db").read_bytes()
    project.drift["alpha"] = 0.1
    assert project.run().returncode == project.run().returncode == 0
    (project.folder / "ledger.db").write_bytes(backup)
    done = project.run()
    assert done.returncode == 1 and "Restore the ledger" in done.stderr


def test_a_path_respelled_with_a_dot_replays(project):
    project.nights(1)
    project.run()
    project.visits["path"] = f"./{project.visits['path']}"
    assert project.run().checks[0]["replayed"]


def test_a_night_that_partly_failed_betrays_a_lost_ledger_too(project):
    project.nights(1, id=[0] * 300)
    project.drift["x"]["columns"] = ["age"]
    project.add_check("people", unit="id")
    project.run()
    release = json.loads((project.folder / "reports/nightly/2026-03-01.json").read_text())
    assert ([check["name"] for check in release["checks"]], release["complete"]) == (["drift"], False)
    (project.folder / "ledger.db").unlink()
    assert "Restore the ledger" in project.run().stderr


@pytest.mark.parametrize("dataset", [{"bounds": {}}, {"kinds": {"site": "categorical"}}])
def test_a_folders_name_confirms_no_header(project, dataset):
    for site in ("north", "south"):
        (folder := project.folder / f"words/site={site}").mkdir(parents=True)
        (folder / "all.csv").write_text("Marker,Other\n" + "a,b\nc,d\n" * 50)
    project.settings["datasets"] = {"visits": {"path": "words", "budget": {"epsilon": 5}, **dataset}}
    project.drift |= {"test": "hsic", "x": {"dataset": "visits", "columns": ["site"]}, "y": "visits"}
    (check,) = project.run().checks
    assert check["subject"] == "Tested visits (site) for independence of visits (#1, #2)."


def test_a_backfill_with_a_gap_replays_when_the_budget_is_spent(project):
    project.visits["budget"] = {"epsilon": 2}
    project.nights(2, 3)
    first, again = project.run(1, 3), project.run(1, 3)
    assert first.returncode == again.returncode == 5
    assert len(again.checks) == 2 and without_replayed(again.checks) == without_replayed(first.checks)
    project.nights(1)
    assert project.run(1, 3).returncode == 3


def test_a_replay_says_when_its_path_now_leads_elsewhere(project, monkeypatch):
    project.nights(1)
    project.visits["path"] = "${SITE}/{date}.csv"
    warned = []
    for site in ("visits", "visits", "south"):
        monkeypatch.setenv("SITE", site)
        warned.append("drawn from another place" in project.run().stderr)
    assert warned == [False, False, True]


def test_the_forecast_of_a_paused_job_starts_now(project, monkeypatch):
    monkeypatch.setattr("dpstats_jobs._budgets.balances.today", lambda: date(2027, 1, 2))
    project.visits["budget"] = {"epsilon": 4}
    project.nights(1)
    project.run()
    assert project.ledger()["runs_out"] == "2027-01-04"


def test_a_mistyped_year_leaves_no_banner(project, cli):
    project.nights(1)
    assert cli("run", project.file, "--date", "2926-03-01").returncode == 5
    project.run()
    assert 'class="notice"' not in (project.folder / "reports/nightly/report.html").read_text()


@pytest.mark.parametrize(
    ("settings", "dataset", "status", "words"),
    [
        ({"notify": {"webhook": "${NOT_SET_HERE}"}}, {}, 1, "NOT_SET_HERE"),
        ({"output": "reference.csv"}, {}, 1, "cannot write in"),
        ({}, {"budget": {"epsilon": 0.5}}, 3, "more than is left"),
    ],
)
def test_doctor_finds_what_would_stop_the_run(project, cli, settings, dataset, status, words):
    project.nights(1)
    project.settings |= settings
    project.visits |= dataset
    done = cli("doctor", project.file, "--date", project.day(1))
    assert done.returncode == status and words in done.stdout and "Ready" not in done.stdout


def test_a_script_without_a_main_guard_fails_instead_of_hanging(project):
    project.nights(1)
    project.settings["engine"] = {"kind": "dask", "workers": 1}
    script = project.folder / "script.py"
    script.write_text(f"import dpstats_jobs\ndpstats_jobs.run({str(project.file)!r}, '2026-03-01')\n")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and "__main__" in done.stderr and project.spent == 0


@pytest.mark.parametrize("command", ["plan", "run"])
@pytest.mark.parametrize(
    ("x", "y", "warned"),
    [
        ({"days": [-1, -1]}, {}, True),
        ({"days": [-1, -1], "columns": ["seen"]}, {"columns": ["seen"]}, False),
        ({"where": {"ward": "north"}}, {"where": {"ward": "south"}}, False),
    ],
)
def test_a_date_column_in_a_check_across_dates_is_pointed_out(project, cli, command, x, y, warned):
    for night in (1, 2):
        project.nights(night, seen=[project.day(night)] * 300)
    project.drift |= {"x": {"dataset": "visits", **x}, "y": {"dataset": "visits", **y}}
    done = cli(command, project.file, "--date", "2026-03-02")
    assert done.returncode == 0 and ("the date column 'seen'" in done.stderr) == warned


@pytest.mark.parametrize("command", ["plan", "doctor", "run"])
def test_the_warning_of_dates_names_no_column_that_may_be_a_cell(project, cli, command):
    (project.folder / "visits").mkdir()
    for day in map(project.day, (1, 2)):
        (project.folder / f"visits/{day}.csv").write_text("MARKER,flu\n" + f"{day},flu\n{day},cold\n" * 150)
    project.settings["datasets"] = {"visits": {"path": "visits/{date}.csv", "budget": {"epsilon": 5}}}
    project.drift |= {"x": {"dataset": "visits", "days": [-1, -1]}, "y": "visits"}
    done = cli(command, project.file, "--date", "2026-03-02")
    assert "tests a date column" in done.stderr and "MARKER" not in done.stdout + done.stderr


@pytest.mark.parametrize("command", ["plan", "doctor", "run"])
@pytest.mark.parametrize("sides", [("reference", "visits"), ("visits", "reference")])
def test_no_command_lists_the_cells_of_a_file_that_lost_its_header(project, cli, command, sides):
    (project.folder / "visits.csv").write_text("Bob,flu,MARKER\n" + "Ann,cold,south\n" * 300)
    project.settings["datasets"]["visits"] = {"path": "visits.csv", "budget": {"epsilon": 5}}
    project.drift |= dict(zip("xy", sides, strict=True))
    done = cli(command, project.file, "--date", "2026-03-02")
    assert done.returncode == 2 and "MARKER" not in done.stdout + done.stderr


def test_a_backfill_names_the_nights_that_it_skips_and_the_one_that_stops_it(project):
    project.nights(1, 3, 4, 5, 6)
    project.visits["budget"] = {"epsilon": 2}
    project.drift["x"] = {"dataset": "visits", "days": [-1, -1]}
    done = project.run(2, 6)
    assert done.returncode == 3
    for words in ("Skipped 2026-03-02.", "Skipped 2026-03-03.", "The backfill stops at 2026-03-05."):
        assert words in done.stderr
