"""A run that is long, or waits, says so in a few lines."""

import json
import threading

import pytest

from dpstats_jobs._commands.job import heartbeat, run


def test_a_backfill_of_a_century_is_refused_at_once(project, cli):
    done = cli("run", project.file, "--from", "1926-03-01", "--to", "2026-03-01")
    assert done.returncode == 2
    assert "at most 3,660 dates" in done.stderr and "36,526" in done.stderr
    assert not list(project.folder.glob("*.db"))


def test_missing_dates_beyond_ten_share_a_line(project):
    project.nights(20)
    done = project.run(1, 31)
    assert (done.returncode, project.spent) == (5, 1)
    lines = [line for line in done.stderr.splitlines() if "Skipped" in line]
    assert len(lines) == 11
    assert lines[-1] == "error: Skipped 20 more for missing data, from 2026-03-11 to 2026-03-31."
    assert [night["status"] for night in json.loads(done.stdout)["nights"]].count("missing") == 30


def test_a_slow_run_says_where_it_is(project, monkeypatch):
    project.nights(1, 2)
    monkeypatch.setattr(heartbeat, "_BEAT_SECONDS", 0.01)
    beats, attempt = threading.Semaphore(0), run.JobRunner.attempt
    monkeypatch.setattr(
        run, "heartbeat", lambda doing: heartbeat.heartbeat(lambda: (doing(), beats.release())[0])
    )

    def slow(runner, day):
        while beats.acquire(blocking=False):
            pass
        for _ in range(2):  # The first may have begun before this date did.
            assert beats.acquire(timeout=60)
        return attempt(runner, day)

    monkeypatch.setattr(run.JobRunner, "attempt", slow)
    done = project.run(1, 2)
    assert done.returncode == 0
    assert "of 2026-03-02, date 2 of 2" in done.stderr


@pytest.mark.parametrize(("arrives", "status", "minutes"), [(2, 0, [5, 5]), (None, 5, [5, 5, 2])])
def test_waiting_for_late_data(project, hook, monkeypatch, arrives, status, minutes):
    project.settings["notify"] = {"webhook": hook.url}
    pauses = []

    class Clock:
        @staticmethod
        def sleep(seconds):
            pauses.append(seconds / 60)
            if len(pauses) == arrives:
                project.nights(1)

    monkeypatch.setattr(run, "time", Clock)
    done = project.run(1, None, "--wait-for-data", 12)
    assert (done.returncode, pauses, project.spent) == (status, minutes, status == 0)
    assert done.stderr.count("Looking again") == 1
    assert [body["event"] for body in hook.bodies].count("missing") == 1


def test_a_wait_is_for_one_date_and_at_most_a_day(project):
    assert "for one date" in project.run(1, 2, "--wait-for-data", 5).stderr
    assert "0 to 1440" in project.run(1, None, "--wait-for-data", 1441).stderr


def test_a_job_has_a_limit_of_checks(project, monkeypatch):
    monkeypatch.setattr("dpstats_jobs._jobfile.checks._MOST_CHECKS", 1)
    project.add_check("second")
    done = project.run()
    assert done.returncode == 2 and "at most 1 checks, and has 2" in done.stderr
