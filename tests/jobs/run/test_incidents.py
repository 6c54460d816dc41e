"""No alarm switches off what it did not concern, and one fault costs one alarm."""

import shlex
import shutil
from dataclasses import replace

import numpy as np
import pytest

from dpstats_jobs import LedgerError
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger.incidents import acknowledge
from dpstats_jobs._ledger.ledger import Ledger

LONG = np.full(600, 19.0)  # Stays that no usual night has.
WIDESPREAD = {"shift": 30, "stay": LONG, "ward": ["east"] * 600}


@pytest.fixture
def fixed(watch):
    """Each night against night 0."""
    watch.drift["x"] = {"dataset": "visits", "dates": [str(watch.day(0))] * 2}
    watch.nights(0)
    return watch


def named(checks):
    return [one["finding"] and (one["finding"]["column"] or one["finding"]["change"]) for one in checks]


def test_a_fault_in_many_columns_costs_one_alarm_and_blinds_no_other(fixed):
    fixed.drift["volume"] = 0.5
    fixed.visits["kinds"] = fixed.visits["kinds"] | {"paid": "numeric"}
    paid = np.arange(600)
    fixed.nights(0, paid=paid)
    fixed.nights(1, 2, 3, paid=paid, **WIDESPREAD)
    fixed.nights(4, paid=paid + 1000, **WIDESPREAD)
    fixed.nights(5, rows=60, paid=paid[:60])
    assert named(fixed.run(1, 5).checks)[1:] == [None, None, "paid", "fewer records"]


def test_three_open_incidents_leave_the_rest_watched(fixed):
    fixed.drift["volume"] = 0.5
    for night, (name, value) in enumerate(WIDESPREAD.items(), 1):
        fixed.nights(night, **{name: value})
    fixed.nights(4, rows=60)
    assert named(fixed.run(1, 4).checks) == ["age", "stay", "ward", "fewer records"]


def test_a_fault_that_is_run_newest_first_costs_one_alarm(fixed):
    fixed.nights(*range(1, 8), shift=30)
    assert [fixed.states(night) for night in range(7, 0, -1)] == [["alarm"]] + [["quiet"]] * 6


def test_an_earlier_fault_is_not_taken_for_a_later_one(fixed):
    fixed.nights(1, 9, shift=30)
    assert fixed.states(9) + fixed.states(1) == ["alarm", "alarm"]


def test_a_backfilled_fault_affects_only_its_own_dates(watch):
    watch.nights(0, 2, 3, 60, 61, 62)
    watch.nights(1, 63, shift=30)
    assert watch.states(3) + watch.states(61) + watch.states(1) == ["quiet", "quiet", "alarm"]
    quiet, alarm = watch.run(62, 63).checks
    assert not quiet["muted"] and f"visits of {watch.day(61)} " in quiet["subject"] and alarm["reject"]


def test_an_open_incident_needs_no_old_files(watch):
    watch.nights(0)
    watch.nights(1, 2, 3, shift=30)
    assert watch.states(1) == ["alarm"]
    for night in (0, 1):
        (watch.folder / f"visits/{watch.day(night)}.csv").unlink()
    assert watch.states(3) == ["quiet"]


def test_incidents_follow_the_data_when_names_change(fixed):
    fixed.nights(1, 2, **WIDESPREAD)
    assert fixed.states(1) == ["alarm"]
    fixed.settings |= {"name": "renamed", "datasets": {"stays": fixed.visits}}
    fixed.drift["x"]["dataset"] = fixed.drift["y"]["dataset"] = "stays"
    assert fixed.states(2) == ["quiet"] and fixed.ack().returncode == 0


def test_a_revision_of_an_acknowledged_date_is_tested(watch):
    watch.nights(0)
    watch.nights(1, 2, shift=30)
    assert watch.states(1, 2) == ["alarm", "quiet"] and watch.ack().returncode == 0
    assert watch.states(2, None, "--revision", "mended") == ["alarm"]


def test_an_acknowledgement_cannot_mute_for_ever_and_can_be_corrected(watch):
    watch.settings["datasets"]["reference"] = {"path": "reference.csv", "public": True, "unit": "id"}
    watch.drift["x"] = "reference"
    watch.nights(1, 2, shift=30)
    assert watch.states(1, 2) == ["alarm", "quiet"]
    assert "has not come yet" in watch.ack("--through", "2062-03-18").stderr
    assert "no baseline to move" in watch.ack("--rebase").stderr
    assert "2026-03-01 to 2026-03-02" in watch.ack().stdout
    corrected = watch.ack("--since", "2026-03-01", "--through", "2026-03-01").stdout
    assert "replaces that acknowledgement" in corrected and "The data of 2026-03-01 no longer" in corrected


def test_the_loser_of_two_acknowledgements_says_so(fixed):
    fixed.nights(1, shift=30)
    fixed.run(1)
    job = load_job(fixed.file)
    with Ledger(job.ledger) as ledger:
        (seen,) = job.incidents(ledger)
        assert fixed.ack("--rebase").returncode == 0
        with pytest.raises(LedgerError, match="Someone else has just acknowledged"):
            acknowledge(ledger, [replace(seen, last_date=seen.first_date)])
        assert job.incidents(ledger)[0].rebased


def test_a_notice_has_the_command_that_closes_its_own_incident(fixed, hook, monkeypatch):
    fixed.settings["notify"] = {"webhook": hook.url, "on": ["reject"]}
    fixed.nights(1, shift=30)
    fixed.nights(2, stay=LONG)
    fixed.run(1, 2)
    monkeypatch.chdir(fixed.folder)
    command = hook.bodies[1]["checks"][0]["ack"]
    assert command in hook.bodies[1]["text"]
    closed = fixed.cli(*shlex.split(command)[1:]).stdout
    assert "column stay" in closed and "column age" not in closed


@pytest.mark.parametrize("why", ["muted", "no baseline"])
def test_an_untested_night_gives_a_notice_a_metric_and_a_line(watch, hook, why):
    watch.settings["notify"] = {"webhook": hook.url, "metrics": "job.prom"}
    watch.drift["y"]["columns"], watch.baseline["min_days"] = ["age"], 1
    watch.nights(1, 2, shift=30)
    if why == "muted":
        watch.nights(0)
        assert watch.states(1) == ["alarm"]
    night = 2 if why == "muted" else 1
    assert watch.states(night) == watch.states(night) == ["open" if why == "muted" else "skipped"]
    (notice,) = (body for body in hook.bodies if body["event"] == "untested")
    assert "Check drift tested nothing" in notice["text"]
    assert (
        'last_run_untested{check="drift",job_name="nightly"} 1.0' in (watch.folder / "job.prom").read_text()
    )
    page = (watch.folder / "reports/nightly/report.html").read_text()
    assert page.index(f"{watch.day(night)}: check drift tested nothing") < page.index("<h2>")


@pytest.mark.parametrize("lost", ["restored", "deleted"])
def test_recovery_charges_what_was_published_and_ends_every_round(watch, lost):
    watch.add_check("paid", watch=False, epsilon=0.5, tolerance=0.9)
    watch.nights(0, 1)
    watch.nights(2, 3, 4, shift=30)
    ledger, backup = watch.folder / "ledger.db", watch.folder / "backup.db"
    watch.run(1)
    shutil.copy(ledger, backup)
    published, spent = watch.run(1, 3).checks, watch.spent
    shutil.copy(backup, ledger) if lost == "restored" else ledger.unlink()
    assert "--recover" in watch.run(4).stderr
    assert watch.ledger("--recover", "--reason", "Disk lost")["spent"]["epsilon"] == spent == 21.5
    assert watch.ledger("--recover", "--reason", "Once more")["spent"]["epsilon"] == spent
    assert watch.run(1, 3).checks == [check | {"replayed": True} for check in published]
    assert watch.run(4).checks[0]["muted"] and watch.spent == spent + 10.5
    assert "Disk lost" in (watch.folder / "reports/nightly/report.html").read_text()


def test_a_restored_ledger_does_not_revive_a_round_that_had_its_alarm(watch):
    watch.nights(0, 1)
    watch.nights(2, shift=30)
    watch.run(1)
    backup = (watch.folder / "ledger.db").read_bytes()
    assert watch.states(2) == ["alarm"]
    (watch.folder / "ledger.db").write_bytes(backup)
    shutil.rmtree(watch.folder / "reports")
    assert watch.states(2) == ["alarm"] and watch.spent == 20
