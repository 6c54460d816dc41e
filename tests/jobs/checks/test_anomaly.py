"""The anomaly check, through the commands. Noise turns a decision with a chance below 1e-9."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

from dpstats_pipeline._summaries import store


@pytest.fixture
def watch(watch):
    watch.settings["checks"] = [
        {"name": "drift", "test": "anomaly", "watch": True, "x": {"dataset": "visits"}}
    ]
    watch.drift = watch.settings["checks"][0]
    watch.nights(*range(-35, 1))
    return watch


@pytest.fixture
def read(monkeypatch):
    """The dates that were summarised."""
    dates, each = [], store.each_summary
    monkeypatch.setattr(store, "each_summary", lambda *given: dates.extend(given[1]) or each(*given))
    return dates


def stored(watch, pattern="*.summary"):
    return sorted(watch.folder.glob(f"state/summaries/*/{pattern}"))


def test_the_first_28_dates_are_learned_for_free(watch):
    assert watch.states(-35, -8) == ["learning"] * 28 and watch.spent == 0
    assert "Dates to go: 1" in (watch.folder / "reports/nightly/report.html").read_text()
    assert watch.states(-7) == ["quiet"] and watch.spent == 10


def test_a_night_reads_only_its_own_rows_and_needs_no_old_files(watch, read):
    watch.nights(1, 2)
    assert watch.states(1) == ["quiet"] and len(read) == 37
    for night in range(-35, -10):
        (watch.folder / f"visits/{watch.day(night)}.csv").unlink()
    assert watch.states(2) == ["quiet"] and read[37:] == [watch.day(2)]


def test_a_summary_that_is_damaged_or_outdated_is_made_again(watch, read):
    watch.nights(1, 2)
    watch.run(1)
    for file in [*stored(watch, f"{watch.day(-12)}.*"), *stored(watch, f"{watch.day(-19)}.*")]:
        file.write_bytes(file.read_bytes()[:-1])
    (watch.folder / f"visits/{watch.day(-19)}.csv").unlink()
    watch.table(f"visits/{watch.day(-5)}.csv", seed=5)
    read.clear()
    assert watch.states(2) == ["quiet"] and sorted(read) == [watch.day(-12), watch.day(-5), watch.day(2)]


def test_a_lasting_fault_costs_one_alarm_and_hides_no_other(watch):
    watch.nights(1, 2, 3, 5, shift=30, ward=["east"] * 600)
    watch.nights(4, shift=30, ward=["east"] * 600, stay=[""] * 600)
    checks = watch.run(1, 5).checks
    assert [one["state"] for one in checks] == ["alarm", "quiet", "quiet", "alarm", "quiet"]
    assert (checks[3]["finding"]["column"], checks[3]["finding"]["change"]) == ("stay", "more missing")


@pytest.mark.parametrize(("flags", "again"), [(None, "quiet"), ([], "alarm"), (["--expected"], "quiet")])
def test_a_repeat_is_found_only_once_the_first_was_called_a_fault(watch, flags, again):
    watch.nights(1, 3, shift=30)
    watch.nights(2)
    assert watch.states(1, 2) == ["alarm", "quiet"]
    assert flags is None or watch.ack(*flags).returncode == 0
    assert watch.states(3) == [again]


@pytest.mark.parametrize("order", [[4, 3, 2, 1], [3, 4, 1, 2]])
def test_a_fault_costs_one_alarm_in_any_order_of_runs(watch, order):
    watch.nights(1, 2, 3, 4, shift=30)
    assert [watch.states(night) for night in order] == [["alarm"], ["quiet"], ["quiet"], ["quiet"]]


def test_a_snapshot_is_watched_without_copies(watch):
    watch.visits |= {"path": "members.csv", "snapshot": True}
    states = []
    for night in range(30):
        watch.table("members.csv", shift=30 * (night == 29))
        states += watch.states(night + 1)
    assert states == ["learning"] * 28 + ["quiet", "alarm"]
    assert (
        watch.run(0).returncode == watch.run(31, 32).returncode == 5
    )  # The table is of none of those dates.
    watch.table("members.csv")
    assert watch.states(30, None, "--revision", "mended") == ["quiet"]


def test_a_backfill_reads_a_table_of_many_dates_in_few_passes(watch, monkeypatch):
    watch.nights(1, 2, 3, shift=30)
    files = sorted((watch.folder / "visits").iterdir())
    pd.concat(pd.read_csv(file).assign(day=file.stem) for file in files).to_csv(
        watch.folder / "all.csv", index=False
    )
    watch.visits |= {"path": "all.csv", "date_column": "day"}
    passes, each = [], store.each_summary
    monkeypatch.setattr(store, "each_summary", lambda *given: passes.append(len(given[1])) or each(*given))
    assert watch.states(0, 3) == ["quiet", "alarm", "quiet", "quiet"] and list(filter(None, passes)) == [
        4,
        35,
    ]


def test_a_weekly_table_looks_further_back(watch):
    shutil.rmtree(watch.folder / "visits")
    watch.nights(*range(-160, 2, 7))
    assert watch.states(1) == ["quiet"]


def test_summaries_are_private_and_go_once_no_window_needs_them(watch):
    watch.drift |= {"history_days": 21, "baseline_weeks": 1}
    watch.nights(1, 2, 3)
    watch.run(-7, 3)
    assert stored(watch)[0].name == f"{watch.day(-32)}.summary"
    assert not any(path.stat().st_mode & 0o077 for path in (watch.folder / "state").rglob("*"))


def test_a_lost_column_is_an_alarm_and_a_new_one_a_notice(watch):
    watch.nights(1, 2, extra=range(600))
    file = watch.folder / f"visits/{watch.day(2)}.csv"
    pd.read_csv(file).drop(columns="stay").to_csv(file, index=False)
    new, lost = watch.run(1, 2).checks
    assert not new["reject"] and "Column extra is new" in new["schema_changes"][0]
    assert lost["finding"]["column"] == "stay" and "Column stay was lost" in lost["schema_changes"][0]


def test_a_quiet_night_publishes_the_same_whatever_the_data(new_watch, hook):
    published = set()
    for name, rows in (("a", 0), ("b", 1), ("c", 499)):
        watch = new_watch(name)
        check = {
            "name": "drift",
            "test": "anomaly",
            "watch": True,
            "x": "visits",
            "by": {"ward": ["north", "west"]},
        }
        watch.settings |= {"checks": [check], "notify": {"webhook": hook.url}}
        watch.nights(*range(-28, 2), rows=rows, ward=["ZEBRAFISH"] * rows, stay=[31415926] * rows)
        done = watch.run(-1, 1)
        assert [one["state"] for one in done.checks] == ["learning", "quiet", "quiet"], done.stderr
        texts = [file.read_text() for file in sorted((watch.folder / "reports/nightly").iterdir())]
        published.add(
            re.sub(r"\d{4}-\d\d-\d\dT[^\"]*", "", repr((done.checks, done.stderr, texts, hook.bodies.pop())))
        )
        assert b"ZEBRAFISH" not in (watch.folder / "ledger.db").read_bytes()
    assert len(published) == 1


def test_rows_without_a_unit_are_dropped(watch):
    watch.nights(
        1,
        rows=900,
        id=[*range(600), *[""] * 300],
        age=np.random.default_rng(0).normal(40, 8, 900) + 99 * (np.arange(900) >= 600),
    )
    assert watch.states(1) == ["quiet"]


def test_a_file_that_another_budget_pays_for_is_not_summarised(watch, new_watch):
    other = new_watch("other")
    other.settings |= {"name": "other", "ledger": str(watch.folder / "ledger.db")}
    other.nights(0, 1)
    assert other.states(1) == ["quiet"]
    watch.nights(1)
    (link := watch.folder / f"visits/{watch.day(-3)}.csv").unlink()
    link.symlink_to(other.folder / f"visits/{other.day(0)}.csv")
    done = watch.run(1)
    assert (
        done.returncode == 2 and "another budget" in done.stderr and not stored(watch, f"{watch.day(-3)}.*")
    )


def test_plan_says_what_it_could_find_among_people(watch):
    shown = watch.cli("plan", watch.file, "--date", watch.day(0)).stdout
    assert "the share of 600 people that a fault must touch" in shown and "missing cells" in shown
    assert not (watch.folder / "state").exists()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda watch: (watch.drift.update(watch=False, epsilon=1), watch.settings.pop("watch")),
            "watch = true",
        ),
        (lambda watch: watch.drift["x"].update(days=[-7, -1]), "its own baseline"),
        (lambda watch: watch.drift["x"].update(exclude=["agee"]), "Did you mean 'age'"),
        (lambda watch: watch.drift.update(by={"wards": ["north"]}), "Did you mean 'ward'"),
        (lambda watch: watch.visits.update(path="reference.csv"), "snapshot = true"),
        (lambda watch: watch.visits.update(snapshot=True), "Remove snapshot"),
        (lambda watch: watch.settings.update(state="reports/state"), "cannot lie among the reports"),
    ],
)
def test_a_wrong_check_is_refused_before_anything_is_kept(watch, change, words):
    change(watch)
    done = watch.run(0)
    assert done.returncode == 2 and words in done.stderr and not stored(watch)


@pytest.mark.parametrize("check", [{}, {"test": "rules", "rules": {"adult": "age >= 0"}}])
def test_the_log_says_once_that_rows_without_a_unit_are_left_out(watch, check):
    watch.drift |= check
    watch.nights(1)
    assert "left out" not in watch.run(1).stderr
    watch.nights(2, 3, id=["", *range(599)])
    done = watch.run(2, 3)
    assert done.returncode == 0 and done.stderr.count("belong to nobody, so they are left out") == 1
