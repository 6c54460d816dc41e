"""`Session` and `--job`. At ε = 1 a shift of 40 years is over 40 noise scales, so it is always found."""

import json
import shutil
from datetime import date

import numpy as np
import pytest

from dpstats_jobs import BudgetExhaustedError, DataNotArrivedError, JobFileError, LedgerError, Session
from dpstats_jobs._ledger.database import Database

ASKED = {"name": "look", "test": "mmd", "x": "reference", "y": "visits", "epsilon": 1, "date": "2026-03-01"}


def ask(project, **changes):
    with Session(project.file) as session:
        return session.check(**ASKED | changes)


def single(project, *words):
    done = project.cli(*words, "--job", project.file, "--json")
    done.check = json.loads(done.stdout) if done.stdout else None
    return done


def test_a_check_is_charged_stored_and_replayed(project):
    project.nights(1, shift=40)
    first = ask(project)
    assert (first.reject, first.replayed, project.spent) == (True, False, 1)
    assert first.to_dict()["ad_hoc"] is True and first.to_dict()["alpha"] == 0.05
    assert "look" in (project.folder / "reports/nightly/report.html").read_text()
    shutil.rmtree(project.folder / "visits")
    again = ask(project, epsilon=np.float64(1), y={"dataset": "visits", "days": (0, 0)}, unit=None)
    assert again.to_dict() == first.to_dict() | {"replayed": True} and project.spent == 1


@pytest.mark.parametrize("change", [{"revision": "b"}, {"alpha": 0.1}, {"date": "2026-03-02"}, {"name": "b"}])
def test_another_question_is_another_charge(project, change):
    project.nights(1, 2)
    ask(project)
    assert not ask(project, **change).replayed and project.spent == 2


def test_data_without_dates_replays_on_any_day(project):
    project.visits["path"] = "visits.csv"
    project.table("visits.csv")
    assert [ask(project, date=day).replayed for day in (date(2026, 3, 1), None)] == [False, True]


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"epsilon": 101, "date": "2026-03-09"}, BudgetExhaustedError),  # Before any data is opened.
        ({"date": "2026-03-09"}, DataNotArrivedError),
        ({"watch": True, "epsilon": None}, JobFileError),
        ({"every": "monday"}, JobFileError),
        ({"seed": 1}, JobFileError),
        ({"y": "vistis"}, JobFileError),
        ({"y": np.zeros((9, 3))}, JobFileError),
        ({"split": "ward"}, JobFileError),
    ],
)
def test_a_refusal_is_free(project, change, error):
    project.nights(1)
    with pytest.raises(error):
        ask(project, **change)
    assert project.spent == 0


def test_a_job_without_checks_serves_but_does_not_run(project):
    del project.settings["checks"]
    project.nights(1)
    assert not ask(project).replayed and project.spent == 1
    assert project.cli("report", project.file).returncode == 0
    done = project.run()
    assert done.returncode == 2 and "at least one check" in done.stderr


def test_the_job_s_own_releases_are_left_alone(project):
    project.nights(1)
    twin = project.drift | {"date": "2026-03-01"}
    ask(project, **twin)
    done = project.run()
    assert not done.checks[0]["replayed"] and "other settings" not in done.stderr
    file = project.folder / "reports/nightly/2026-03-01.json"
    before = file.read_bytes()
    ask(project)
    assert project.run().checks[0]["replayed"] and file.read_bytes() == before and b"ad_hoc" not in before


def test_a_watch_and_its_incidents_are_left_alone(watch):
    watch.nights(1, 8)
    watch.nights(2, 9, shift=30)
    keys = {key: value for key, value in watch.drift.items() if key != "watch"}
    assert ask(watch, **keys, epsilon=10, date=watch.day(9)).finding.column == "age"
    assert watch.spent == 10 and watch.ack().returncode == 2
    assert watch.states(2) == ["alarm"]
    assert "Closed the incident of 2026-03-02" in watch.ack().stdout and not watch.run(9).checks[0]["muted"]


def test_it_takes_turns_with_the_runs_of_a_watch(watch, monkeypatch):
    """Otherwise it would refund what a run of the same date has reserved."""
    names, lock = [], Database.lock
    monkeypatch.setattr(Database, "lock", lambda *given: names.append(given[1]) or lock(*given))
    watch.nights(0, 1)
    watch.run(1)
    ask(watch, **watch.drift | {"watch": None})
    assert [name for name in names if name.startswith("run")] == ["run nightly"] * 2


def test_its_decisions_betray_a_lost_ledger(project):
    project.nights(1)
    with Session(project.file) as session:
        session.check(**ASKED)
        (project.folder / "ledger.db").unlink()
        with pytest.raises(LedgerError, match="ad-hoc"):
            session.check(**ASKED)
    assert project.run().returncode == 1


def test_its_decisions_do_not_stand_in_for_lost_ones(project):
    project.nights(1)
    ask(project)
    shutil.copy(project.folder / "ledger.db", project.folder / "backup.db")
    project.run()
    shutil.copy(project.folder / "backup.db", project.folder / "ledger.db")
    assert "Restore the ledger" in project.run().stderr


@pytest.mark.parametrize(
    "path", ["visits/{date}.csv", "v/{date:%Y/%m}/{date:%y%m%d}.csv", "v/{date:%Y-%j}.csv"]
)
def test_paths_links_and_names_are_one_question(project, monkeypatch, path):
    project.visits["path"] = path
    name = path.replace("{date}", "{date:%Y-%m-%d}").format(date=project.day(1))
    project.table(name, shift=40)
    (project.folder / "link.csv").symlink_to(project.folder / name)
    monkeypatch.chdir(project.folder)
    done = [
        single(project, "mmd", *words, "--epsilon", 1, "--fail-on-reject")
        for words in (
            ["reference.csv", name],
            ["reference", "link.csv"],
            ["reference", "visits", "--date=2026-03-01"],
        )
    ]
    assert [(one.returncode, one.check["replayed"]) for one in done] == [(4, False), (4, True), (4, True)]
    assert project.spent == 1


@pytest.mark.parametrize(
    ("words", "charge"),
    [
        (["mmd", "visits/2026-03-01.csv", "visits/2026-03-02.csv"], 2),  # A row may be on both dates.
        (["drift", "reference", "visits/2026-03-01.csv", "--by", "ward=north,south"], 1),
        (["hsic", "visits/2026-03-01.csv", "--x-columns", "age"], 1),
        (["mmd", "visits/2026-03-01.csv", "--split", "ward"], 1),
        (["drift", "visits/2026-03-01.csv", "--split", "ward == north", "--columns", "age,ward"], 1),
    ],
)
def test_each_single_test_is_charged_once(project, monkeypatch, words, charge):
    project.nights(1, 2)
    monkeypatch.chdir(project.folder)
    done = [single(project, *words, "--epsilon", 1) for _ in range(2)]
    assert [one.check["replayed"] for one in done] == [False, True], done[0].stderr
    assert project.spent == charge


@pytest.mark.parametrize("unit", [{}, {"unit": "id"}])
def test_a_split_finds_its_groups_and_does_not_name_them(project, unit):
    project.visits |= unit
    people = {"id": range(600)} if unit else {}
    project.nights(1, rows=600, age=[20, 80] * 300, ward=["ZEBRAFISH", "QUOKKA"] * 300, **people)
    done = single(project, "mmd", "visits", "--date=2026-03-01", "--split=ward", "--epsilon=1")
    assert done.check["reject"] and "first group by ward (age, stay)" in done.check["subject"]
    assert "which rows of visits are in each group by ward" in done.check["treated_as_public"]
    assert ("person (id)" in done.check["guarantee"]) == bool(unit)
    files = [project.folder / "ledger.db", *project.folder.glob("reports/**/*.*")]
    outputs = done.stdout + done.stderr + "".join(file.read_bytes().decode("latin-1") for file in files)
    assert "zebrafish" not in outputs.lower() and "quokka" not in outputs.lower()


def test_a_split_s_warnings_quote_no_cell(project):
    project.nights(1, rows=100, odd=["1"] * 99 + ["ZEBRAFISH"])
    done = single(project, "mmd", "visits", "--date=2026-03-01", "--split=ward", "--epsilon=1")
    assert "2026-03-01.csv, line" in done.stderr and "ZEBRAFISH" not in done.stderr


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["copy.csv", "--epsilon=1"], 2, "none of the datasets"),
        (["visits/2026-02-30.csv", "--epsilon=1"], 2, "only a part"),
        (["visits", "--epsilon=1", "--unit=ward"], 2, "more than one unit"),
        (["visits", "--epsilon=1", "--kinds=age=categorical"], 2, "Drop --kinds"),
        (["visits", "--epsilon=1", "--skip-rows=0"], 2, "Drop --skip-rows"),
        (["visits", "--nonprivate"], 2, "is private"),
        (["visits/2026-03-01.csv", "--nonprivate"], 2, "is private"),
        (["visits"], 2, "epsilon"),
        (["visits", "--epsilon=101"], 3, "has too little left"),
        (["visits/2026-03-09.csv", "--epsilon=1"], 5, "not arrived"),
    ],
)
def test_a_single_test_is_refused_before_any_charge(project, monkeypatch, words, status, message):
    project.visits["unit"] = "id"
    project.nights(1, id=range(300))
    project.table("copy.csv")
    monkeypatch.chdir(project.folder)
    done = single(project, "mmd", "reference", *words, "--date=2026-03-01")
    assert (done.returncode, done.stdout, project.spent) == (status, "", 0) and message in done.stderr


def test_public_data_may_be_tested_without_privacy(project):
    done = single(project, "mmd", "reference", "--split=ward", "--nonprivate", "--engine=threads")
    assert 0 < done.check["pvalue"] <= 1


def test_a_date_needs_a_job(cli):
    assert "--job" in cli("mmd", "a.csv", "b.csv", "--epsilon=1", "--date=today").stderr


def test_private_files_are_not_public_under_another_name(project):
    project.nights(1)
    project.settings["datasets"]["reference"]["path"] = "visits/*.csv"
    done = single(project, "mmd", "reference", "--split=ward", "--nonprivate", "--engine=threads")
    assert (done.returncode, done.stdout) == (2, "") and "may hold the same records" in done.stderr


def test_a_link_cannot_read_a_named_budgets_files_by_a_smaller_unit(project):
    project.nights(1, member=[row // 10 for row in range(300)], id=range(300))
    (project.folder / "view").symlink_to("elsewhere")
    (project.folder / "elsewhere").mkdir()
    (project.folder / "elsewhere/2026-03-01.csv").symlink_to("../visits/2026-03-01.csv")
    project.settings["budgets"] = {"members": {"epsilon": 9}}
    project.visits |= {"budget": "members", "unit": "member"}
    project.settings["datasets"]["view"] = project.visits | {"path": "view/{date}.csv", "unit": "id"}
    done = single(project, "mmd", "view", "--split=ward", "--columns=age", "--epsilon=1", "--date=2026-03-01")
    assert (done.returncode, project.spent) == (2, 0) and "whose unit is 'member'" in done.stderr
