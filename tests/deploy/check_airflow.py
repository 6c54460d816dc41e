"""The example DAG under a real Airflow, whose Python is named by AIRFLOW_PYTHON. It starts no server."""

import json
import os
import shutil
import sqlite3
import subprocess
from contextlib import closing

import psutil
import pytest


@pytest.fixture(scope="module")
def home(deploy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("airflow")
    shutil.copytree(deploy / "airflow", folder / "dags")
    dag = folder / "dags" / "nightly_audit.py"
    assert "minutes=30" in dag.read_text()
    dag.write_text(dag.read_text().replace("minutes=30", "seconds=0"))  # Retry at once.
    assert python(folder, "-m", "airflow", "db", "migrate").returncode == 0
    return folder


def python(home, *words, **variables):
    inherited = {
        name: value for name, value in os.environ.items() if not name.startswith(("AIRFLOW", "OTEL"))
    }
    settings = {"AIRFLOW_HOME": str(home), "AIRFLOW__CORE__LOAD_EXAMPLES": "False", **variables}
    words = [os.environ["AIRFLOW_PYTHON"], *words]
    return subprocess.run(words, env=inherited | settings, cwd=home / "dags", capture_output=True, text=True)


@pytest.fixture
def run_dag(home, job, executable):
    """Run the DAG for a logical date: the task's state, its tries, its returned value and the log."""

    def run(when):
        words = "-m", "airflow", "dags", "test", "dpstats_nightly_audit", when
        done = python(home, *words, DPSTATS_JOB=str(job), DPSTATS=str(executable))
        with closing(sqlite3.connect(home / "airflow.db")) as database:
            row = database.execute(
                "select task.state, task.try_number, xcom.value from task_instance task "
                "left join xcom on xcom.run_id = task.run_id order by task.start_date desc"
            ).fetchone()
        assert row, done.stdout + done.stderr
        return row[0], row[1], row[2] and json.loads(row[2]), done.stdout + done.stderr

    return run


def test_dag_audits_the_day_before_and_a_rerun_replays(run_dag, spent):
    for replayed in (False, True):
        state, _, release, log = run_dag("2026-03-02T02:00:00+00:00")
        assert state == "success", log
        assert [(check["reject"], check["replayed"]) for check in release["checks"]] == [(True, replayed)]
        assert spent() == 0.1


def test_late_data_is_retried(run_dag):
    state, tries, _, log = run_dag("2026-02-02T02:00:00+00:00")
    assert (state, tries) == ("failed", 4)
    assert "status 5: the data has not arrived" in log


def test_an_exhausted_budget_is_not_retried(run_dag, job):
    job.write_text(job.read_text().replace("epsilon = 10", "epsilon = 0.05"))
    state, tries, _, log = run_dag("2026-03-02T03:00:00+00:00")
    assert (state, tries) == ("failed", 1)
    assert "status 3: the privacy budget is exhausted" in log


def test_on_kill_stops_the_run(home, tmp_path):
    slow = tmp_path / "slow"
    slow.write_text(f"#!/bin/sh\necho $$ > '{tmp_path}/pid'\nexec sleep 60\n")
    slow.chmod(0o755)
    script = (
        "import sys, threading; from dpstats_operator import DPStatsRunOperator\n"
        "task = DPStatsRunOperator(task_id='audit', job='job.toml', executable=sys.argv[1])\n"
        "threading.Timer(2, task.on_kill).start(); task.execute({})"
    )
    assert "status -15" in python(home, "-c", script, str(slow)).stderr
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))
