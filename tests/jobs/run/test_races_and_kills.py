import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import sqlalchemy as sa

from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger import schema
from dpstats_jobs._ledger.ledger import Ledger

STEPS = 32  # Of a first run with two checks: 12 commits, two draws and two files, before and after each.


@pytest.fixture(scope="module")
def at_once(rehearsal):
    command = [sys.executable, Path(__file__).with_name("forked_runs.py"), *order(rehearsal, 1)["words"]]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as parent:

        def run(orders):
            print(json.dumps(orders), file=parent.stdin, flush=True)
            return json.loads(parent.stdout.readline())

        yield run


def order(project, night, **more):
    return {"words": ["run", str(project.file), "--date", str(project.day(night)), "--json"], **more}


def stored(project):
    """Who drew each stored decision, having checked that it has its one charge."""
    with Ledger(load_job(project.file).ledger) as ledger, ledger.database.transaction() as connection:
        charged = connection.scalars(sa.select(schema.charges.c.run_key)).all()
        released = connection.execute(sa.select(schema.runs).filter_by(state="released")).all()
    assert all(charged.count(row.key) == 1 for row in released)
    return {(row.check_name, str(row.date)): json.loads(row.document)["subject"] for row in released}


def shown(checks):
    return {(check["name"], check["date"]): check["subject"] for check in checks}


def test_eight_processes_race_for_a_budget_of_three(at_once, project, address):
    project.settings["ledger"], project.visits["budget"] = str(address), {"epsilon": 0.3}
    project.drift["epsilon"] = 0.1
    project.nights(*range(1, 9))
    results = at_once([order(project, night) for night in range(1, 9)])
    assert sorted(result["status"] for result in results) == [0] * 3 + [3] * 5
    assert sum(result["steps"].count("draw") for result in results) == len(stored(project)) == 3
    assert project.spent == 0.3


def test_two_jobs_on_two_tables_race_for_one_named_budget(at_once, new_project, address):
    projects = [new_project(name) for name in ("claims", "bills")]
    for project in projects:
        project.settings |= {"name": project.folder.name, "ledger": str(address)}
        project.settings["budgets"], project.visits["budget"] = {"members": {"epsilon": 3}}, "members"
        project.nights(*range(1, 5))
    results = at_once([order(project, night) for project in projects for night in range(1, 5)])
    assert sorted(result["status"] for result in results) == [0] * 3 + [3] * 5
    assert [project.spent for project in projects] == [3, 3]


def test_eight_processes_race_for_one_run(at_once, project, address):
    project.settings["ledger"] = str(address)
    project.nights(1)
    results = at_once([order(project, 1)] * 8)
    assert [result["status"] for result in results] == [0] * 8
    assert sum(result["steps"].count("draw") for result in results) == 1
    assert sorted(result["checks"][0]["replayed"] for result in results) == [False] + [True] * 7
    assert all(shown(result["checks"]) == stored(project) for result in results)
    assert project.spent == 1


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_a_run_killed_at_any_step_is_decided_and_charged_once(at_once, new_project, request, kind):
    def fresh(name):
        project = new_project(name)
        if kind == "postgres":
            project.settings["ledger"] = request.getfixturevalue("postgres")()
        project.visits["budget"] = {"epsilon": 2}  # A retry that charged again would not fit.
        project.add_check("again")
        project.nights(1)
        return project

    projects = [fresh(f"step-{step}") for step in range(STEPS + 1)]
    results = at_once([order(project, 1, kill_at=step + 1) for step, project in enumerate(projects)])
    assert [result["status"] for result in results] == [-signal.SIGKILL] * STEPS + [0]
    assert set(results[-1]["steps"]) >= {"draw", "commit", "file"}
    survivors = set()
    for project in projects:
        before = stored(project)
        survivors.add(len(before))
        for release in project.folder.glob("reports/nightly/2026-*.json"):
            assert shown(json.loads(release.read_text())["checks"]) == before
        retry = project.run(1)
        assert retry.returncode == 0, retry.stderr
        assert before.items() <= shown(retry.checks).items() == stored(project).items()
        assert sum(check["replayed"] for check in retry.checks) == len(before)
        balance = project.ledger()
        assert (balance["spent"]["epsilon"], balance["held"]["epsilon"]) == (2, 0)
    assert survivors == {0, 1, 2}


def rounds_and_alarms(watch):
    """Having checked that each round has its one charge, and each alarm a round of its own."""
    rounds, charged = watch.rows(schema.rounds), [row.run_key for row in watch.rows(schema.charges)]
    alarms = [row.key for row in watch.rows(schema.runs) if row.reject]
    assert all(charged.count(row.key) == 1 for row in rounds)
    assert sorted(alarms) == sorted(row.alarm_key for row in rounds if row.alarm_key)
    assert sorted(alarms) == sorted(row.key for row in watch.rows(schema.incidents))
    assert {row.round_key for row in watch.rows(schema.handicaps)} <= {
        row.key for row in rounds if not row.ended_at
    }
    return len(rounds), len(alarms)


@pytest.mark.parametrize("locks", [True, False])
def test_eight_processes_race_for_one_round(at_once, watch, address, locks):
    """A lock can be lost with its connection, so the transactions alone must keep a round to one alarm."""
    watch.settings["ledger"], watch.visits["budget"] = str(address), {"epsilon": 10}
    for night in range(9):
        watch.nights(night, shift=30 * night)
    results = at_once([order(watch, night, locks=locks) for night in range(1, 9)])
    assert rounds_and_alarms(watch) == (1, 1) and watch.spent == 10
    assert sum(check["reject"] for result in results for check in result.get("checks", ())) == 1


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_a_watch_killed_at_any_step_pays_again_only_if_its_answer_may_have_been_drawn(
    at_once, new_watch, request, kind
):
    def fresh(name):
        watch = new_watch(name)
        if kind == "postgres":
            watch.settings["ledger"] = request.getfixturevalue("postgres")()
        watch.nights(0)
        watch.nights(1, shift=30)
        return watch

    (whole,) = at_once([order(fresh("whole"), 1)])
    watches = [fresh(f"step-{step}") for step in range(len(whole["steps"]))]
    results = at_once([order(watch, 1, kill_at=step + 1) for step, watch in enumerate(watches)])
    assert {result["status"] for result in results} == {-signal.SIGKILL}
    seen = set()
    # From the commit that takes the handicap, just before the noise, until the one that stores the answer.
    steps = whole["steps"]
    taken = steps.index("commit", steps.index("before draw"))
    assert taken < steps.index("draw")
    for step, watch in enumerate(watches):
        seen.add(rounds_and_alarms(watch))
        paid = 1 + (taken <= step < steps.index("commit", taken + 1))
        assert watch.states(1) == ["alarm"] and rounds_and_alarms(watch) == (paid, 1)
        assert watch.spent == 10 * paid
    assert seen == {(0, 0), (1, 0), (1, 1)}


def test_two_tables_two_jobs_a_notebook_and_a_command_race_for_one_budget(at_once, new_project, address):
    jobs, orders = [new_project("claims"), new_project("payments")], []
    for job in jobs:
        job.settings |= {"name": job.folder.name, "ledger": str(address)}
        job.settings["budgets"] = {"members": {"epsilon": 0.5}}
        job.visits |= {"budget": "members", "unit": "id"}
        job.drift["epsilon"] = 0.1
        job.nights(1, 2, id=range(300))
        table = str(job.folder / f"visits/{job.day(2)}.csv")
        orders += [
            order(job, 1),
            order(job, 2),
            {"job": str(job.file), "check": job.drift | {"date": str(job.day(1))}},
            {"words": ["mmd", "reference", table, "--epsilon=0.1", "--json", "--job", str(job.file)]},
        ]
    results = at_once(orders)
    assert sorted(result["status"] for result in results) == [0] * 5 + [3] * 3
    assert sum(result["steps"].count("draw") for result in results) == 5
    assert [job.spent for job in jobs] == [0.5, 0.5]
