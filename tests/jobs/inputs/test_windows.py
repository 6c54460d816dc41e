"""Windows with steps and gaps, data that is late, and columns that change."""

import json
from datetime import date

import pandas as pd
import pytest

from dpstats_jobs._checks.hypothesis import HypothesisCheck
from dpstats_pipeline._sources.text.delimited import Delimited


def test_the_same_weekday_with_gaps(watch):
    watch.baseline |= {"days": [-28, -7], "step": 7, "min_days": 2}
    watch.nights(1, 2, 8, 22, 29)
    (skipped,) = watch.run(8).checks
    assert skipped["state"] == "skipped" and "1 usable date, and needs 2" in skipped["summary"]
    assert watch.spent == 0 and watch.run(9).returncode == 5
    assert "visits of 2026-03-01, 2026-03-08, 2026-03-22 " in watch.run(29).checks[0]["subject"]


def test_without_min_days_a_gap_is_late_data(watch):
    watch.baseline["days"] = [-2, -1]
    watch.nights(1, 3)
    assert watch.run(3).returncode == 5


def test_fixed_dates_keep_the_weekday_and_wait_for_their_end(watch):
    watch.drift["x"] = {"dataset": "visits", "dates": [watch.day(1), str(watch.day(14))], "step": 7}
    watch.nights(2, 9, 37)
    assert watch.states(2) == ["skipped"]
    assert "visits of 2026-03-02, 2026-03-09 " in watch.run(37).checks[0]["subject"]


def test_a_partition_with_gaps_pays_only_for_the_dates_that_it_read(project):
    project.visits["partitioned"] = True
    project.drift["x"] = {"dataset": "visits", "days": [-3, -1], "min_days": 1}
    project.nights(2, 4)
    assert [one["partition"] for one in project.run(4).checks[0]["charged"]] == ["2026-03-02", "2026-03-04"]


def test_data_has_not_arrived_until_it_is_ready(project):
    project.visits["ready"] = "visits/{date}.done"
    project.nights(1)
    done = project.run(1)
    assert done.returncode == 5 and "2026-03-01.done does not exist" in done.stderr and project.spent == 0
    (project.folder / "visits/2026-03-01.done").touch()
    assert project.run(1).returncode == 0


@pytest.mark.parametrize(("every", "due", "nights"), [("monday", [2], 13), ("month", [1], 60)])
def test_a_check_runs_and_pays_only_when_it_is_due(project, monkeypatch, every, due, nights):
    monkeypatch.setattr("dpstats_jobs._budgets.balances.today", lambda: project.day(1))
    project.drift["every"], project.visits["budget"] = every, {"epsilon": 2}
    project.nights(*due)
    done = project.run(1, 3)
    assert [check["state"] != "skipped" for check in done.checks] == [night in due for night in (1, 2, 3)]
    assert done.returncode == 0 and project.spent == 1
    assert project.ledger()["nights_left"] == nights


@pytest.mark.parametrize(
    ("change", "notice", "tested"),
    [
        (lambda table: table.assign(cost=1.5), "Column cost is new", "age, stay, ward"),
        (lambda table: table.drop(columns="ward"), "Column ward was lost", "age, stay"),
        (
            lambda table: table.astype({"stay": str}),
            "Column stay changed from numeric to categorical",
            "age, stay, ward",
        ),
    ],
)
def test_a_changed_schema_is_a_free_notice_and_the_rest_is_tested(watch, hook, change, notice, tested):
    watch.settings["notify"] = {"webhook": hook.url}
    watch.baseline["days"] = [-2, -1]
    watch.nights(0, 1, 2)
    watch.nights(3, shift=30)
    for night in range(4):
        table = pd.read_csv(watch.folder / f"visits/{watch.day(night)}.csv")
        (change(table) if night > 1 else table).to_parquet(
            watch.folder / f"visits/{watch.day(night)}.parquet"
        )
    watch.visits |= {"path": "visits/{date}.parquet", "kinds": {"ward": "categorical"}}
    done = watch.run(2, 3)
    assert [check["state"] for check in done.checks] == ["quiet", "alarm"] and watch.spent == 10
    assert all(
        notice in check["schema_changes"][0] and f"({tested})" in check["subject"] for check in done.checks
    )
    assert notice in done.stderr and [body["event"] for body in hook.bodies] == ["schema", "reject"]


def test_a_lost_header_is_no_changed_schema(watch):
    del watch.visits["unit"], watch.visits["kinds"], watch.visits["bounds"]
    (watch.folder / "visits").mkdir()
    for night, first in enumerate(["Ann,F,flu", "Cy,F,gout"]):
        (watch.folder / f"visits/{watch.day(night)}.csv").write_text(f"{first}\nBo,M,cold\nDi,F,cough\n")
    done = watch.run(1)
    published = done.stdout + "".join(
        file.read_text() for file in (watch.folder / "reports/nightly").iterdir()
    )
    assert done.returncode == 2 and "Ann" not in published and "gout" not in published


def test_a_declared_key_that_no_record_has_is_still_a_column(new_watch):
    published = set()
    for name, first in (("with", {"rare": "yes"}), ("without", {})):
        watch = new_watch(name)
        watch.visits |= {
            "path": "{date}.jsonl",
            "kinds": {"age": "numeric", "rare": "categorical"},
            "bounds": {"age": [0, 99]},
        }
        for night, extra in enumerate([{"rare": "yes"}, first]):
            records = [
                (extra if row == 0 else {}) | {"id": 100 * night + row, "age": 40} for row in range(50)
            ]
            (watch.folder / f"{watch.day(night)}.jsonl").write_text("\n".join(map(json.dumps, records)))
        (check,) = watch.run(1).checks
        published.add(json.dumps(check))
    assert len(published) == 1 and "(age, rare)" in check["subject"]


@pytest.mark.parametrize("derived", [False, True])
def test_keys_of_records_cannot_make_a_bare_word_ambiguous(new_project, derived):
    kinds, statuses = {"status": "categorical"}, []
    for name, holders, declared in (("few", 1, {}), ("more", 2, {}), ("declared", 2, {"paid": "numeric"})):
        project = new_project(name)
        project.visits |= {"path": "{date}.jsonl", "kinds": kinds | declared, "bounds": {}}
        project.visits |= {"derived": {"settled": "status == paid"}} if derived else {}
        rules = {"settled": "settled == true" if derived else "status == paid"}
        project.drift.clear()
        project.drift |= {"name": "rules", "test": "rules", "x": "visits", "rules": rules, "epsilon": 0.5}
        records = [{"status": "paid"} | ({"paid": 1} if row < holders else {}) for row in range(300)]
        (project.folder / f"{project.day(1)}.jsonl").write_text("\n".join(map(json.dumps, records)))
        statuses.append((done := project.run(1)).returncode)
    assert statuses == [0, 0, 2] and "also a column's name" in done.stderr


def test_people_who_return_to_a_partitioned_dataset_are_refused(project):
    project.visits |= {"partitioned": True, "unit": "id"}
    project.drift["x"] = {"dataset": "visits", "days": [-1, -1]}
    project.nights(1, 2, id=range(300))
    done = project.run(2)
    assert done.returncode == 2 and "more than one of its dates" in done.stderr and project.spent == 0
    project.nights(2, id=range(300, 600))
    assert project.run(2).returncode == 0


def test_a_reference_without_the_unit_is_pointed_out_everywhere(project):
    project.visits["unit"] = "id"
    project.nights(1, id=range(300))
    plan = project.cli("plan", project.file, "--date", project.day(1)).stdout
    log, page = project.run(1).stderr, (project.folder / "reports/nightly/report.html").read_text()
    assert all("one row a person" in text for text in (plan, log, page))
    assert "at least 5 times a night's rows" in plan


def test_a_total_names_its_unit(project):
    project.nights(1, 2, id=range(300))
    project.drift["y"]["columns"] = ["age"]
    project.run(1)
    project.visits["unit"] = "id"
    project.run(2)
    page = (project.folder / "reports/nightly/report.html").read_text()
    assert project.ledger()["unit"] is None and "ε = 2 of ε = 100, for each row" in page
    assert "private for each row" in page


def test_an_excluded_column_is_not_tested_and_a_new_one_is_still_noticed(watch):
    watch.drift["y"]["exclude"] = ["AGE"]
    watch.nights(0)
    watch.nights(1, shift=30, cost=range(600))
    (check,) = watch.run(1).checks
    assert check["state"] == "quiet" and "cost is new" in check["schema_changes"][0]
    watch.drift["y"]["exclude"] = ["aeg"]
    assert "Did you mean 'age'" in watch.run(1).stderr


def test_a_date_whose_own_run_failed_is_a_gap(watch):
    watch.baseline |= {"days": [-2, -1], "min_days": 1}
    watch.nights(0, 1, 2)
    (watch.folder / "visits/2026-03-01.csv").write_bytes(b"PK\x03\x04 and no more")
    assert watch.run(1).returncode == 2
    assert "visits of 2026-02-28 " in watch.run(2).checks[0]["subject"]


def test_presence_costs_double_where_a_person_can_be_taken_from_another_datasets_sample(project):
    project.settings["checks"] = [
        {"name": "drift", "test": "drift", "x": "reference", "y": "visits", "epsilon": 1}
    ]
    project.visits["unit"] = "id"
    project.nights(1, 2, id=range(300))
    assert project.run(1).returncode == 0 and project.spent == 1
    project.table("reference.csv", id=range(300))
    assert "Declare that as its unit" in project.run(2).stderr and project.spent == 1
    project.settings["datasets"]["reference"]["unit"] = "id"
    assert project.run(2).checks[0]["charged"][0]["doubled"] and project.spent == 3


def test_a_paused_weekly_check_runs_out_on_its_weekday(project, monkeypatch):
    monkeypatch.setattr("dpstats_jobs._budgets.balances.today", lambda: date(2026, 12, 25))
    project.drift["every"], project.visits["budget"] = "monday", {"epsilon": 1.5}
    project.nights(2)
    project.run(2)
    assert project.ledger()["runs_out"] == "2026-12-28"


def test_a_shared_budget_lists_other_jobs_tables_and_a_grant_reaches_the_report(project):
    project.settings["budgets"], project.visits["budget"] = {"members": {"epsilon": 3}}, "members"
    project.nights(1)
    project.run(1)
    project.settings["name"] = "other"
    project.run(1)
    done = project.cli("ledger", project.file, "--grant", "members=1", "--reason", "Approved")
    page = (project.folder / "reports/other/report.html").read_text()
    assert all("visits, visits (job nightly)" in text and "of ε = 4" in text for text in (done.stdout, page))


@pytest.mark.parametrize("columns", [None, ["age", "day"]])
def test_a_text_file_with_a_date_column_is_read_once_for_a_window(watch, monkeypatch, columns):
    watch.nights(*range(1, 8))
    watch.nights(8, shift=30)
    files = sorted((watch.folder / "visits").iterdir())
    table = pd.concat(pd.read_csv(file).assign(day=file.stem)[: 590 + at] for at, file in enumerate(files))
    table.sample(frac=1, random_state=0).to_csv(watch.folder / "all.csv", index=False)
    watch.visits |= {"path": "all.csv", "date_column": "day"}
    watch.drift["y"] |= {"columns": columns} if columns else {}
    reads, dates, batches, run = [], [], Delimited.batches, HypothesisCheck.run
    monkeypatch.setattr(Delimited, "batches", lambda *given: reads.append(1) or batches(*given))
    monkeypatch.setattr(
        HypothesisCheck, "run", lambda *given: dates.append(given[1].samples[0].dates) or run(*given)
    )
    watch.baseline["days"] = [-7, -1]
    assert watch.states(8) == ["alarm"] and dates == [tuple(range(590, 597))]
    assert len(reads) == 3  # For its dates, for its first lines, and for its rows.
