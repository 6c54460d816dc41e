"""Which engine a command or a job file gets."""

import json
import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

from dpstats_jobs import _auto_engine
from dpstats_jobs._engines import EngineSettings, open_engine
from dpstats_jobs._jobfile.load import load_job
from dpstats_pipeline._engines import dask_cluster

# Each process that runs it leaves a file. Under --engine auto, one of them is the driver's.
MECHANISM = """
import os, pathlib
import numpy as np

def count(data, runs):
    pathlib.Path(__file__).with_name(f"ran-{os.getppid()}").touch()
    return sum(data) + np.random.default_rng().laplace(size=runs)
"""


@pytest.mark.parametrize(
    ("settings", "kind"),
    [
        ({}, "auto"),
        ({"workers": 3, "scratch": ".", "checkpoint": "saved", "storage_options": {"anon": True}}, "auto"),
        ({"scratch": "mistyped"}, "auto"),
        ({"scratch": "memory://scratch"}, "dask"),
        ({"memory_limit": "1GiB"}, "dask"),
        ({"kind": "auto", "worker_wait": 5}, "dask"),
        ({"jobqueue": {}}, "dask"),
        ({"master": "local[1]", "memory_limit": "1GiB"}, "spark"),
        ({"kind": "dask"}, "dask"),
    ],
)
def test_a_cluster_is_used_only_if_a_setting_asks_for_one(settings, kind):
    assert EngineSettings(**settings).kind == kind


@pytest.mark.parametrize(
    ("table", "flag", "kind", "kept"),
    [
        ({"workers": 3}, None, "auto", ["workers"]),
        ({"workers": 3}, "dask", "dask", ["workers"]),
        ({"memory_limit": "1GiB"}, "auto", "dask", ["memory_limit"]),
        ({"memory_limit": "1GiB"}, "threads", "threads", []),
        ({"kind": "dask", "memory_limit": "1GiB"}, "auto", "auto", []),
        ({"master": "local[1]"}, "spark", "spark", ["master"]),
        ({"master": "local[1]"}, "dask", "dask", []),
        ({"address": "${DPSTATS_NO_SUCH_SCHEDULER:-}"}, None, "auto", []),
    ],
)
def test_the_engine_flag_keeps_the_keys_that_were_written_for_that_engine(project, table, flag, kind, kept):
    project.settings["engine"] = table
    settings = load_job(project.file).engine_settings({"kind": flag})
    assert (settings.kind, list(settings.values)) == (kind, kept)


def test_by_default_no_command_imports_dask(project):
    project.nights(1)
    del project.settings["engine"]
    np.save(project.folder / "x.npy", np.arange(100.0))
    (project.folder / "noise.py").write_text(MECHANISM)
    commands = [
        "mmd x.npy x.npy --epsilon 1",
        "mmd reference.csv visits/2026-03-01.csv --epsilon 1",
        "audit --function noise:count --data [1] --batched --runs 1000",
        *(f"{command} {project.file.name} --date 2026-03-01" for command in ("plan", "doctor", "run")),
    ]
    script = f"""
import sys
from dpstats_jobs import _auto_engine, _cli
_auto_engine.SECONDS_BEFORE_CLUSTER = 3600
for command in {commands}:
    assert _cli.main(command.split()) == 0 and not {{"dask", "distributed"}} & set(sys.modules), command
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=project.folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_threads_share_the_memory_of_a_container(tmp_path, monkeypatch):
    monkeypatch.setattr(_auto_engine, "_CGROUPS", tmp_path)
    (tmp_path / "memory.high").write_text("max\n")
    (tmp_path / "memory.max").write_text(f"{2**30}\n")
    with open_engine(EngineSettings(workers=2)) as engine:
        assert engine.resources().memory == 2**29


def test_a_long_audit_moves_to_a_local_cluster(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(_auto_engine, "SECONDS_BEFORE_CLUSTER", 1e-9)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "noise.py").write_text(MECHANISM)
    flags = "--function noise:count --data [1] --batched --claimed-epsilon 0.1 --workers 2 --json"
    done = cli("audit", *flags.split())
    assert json.loads(done.stdout)["violated"], done.stderr
    assert {path.name for path in tmp_path.glob("ran-*")} > {f"ran-{os.getpid()}"}


def test_a_long_study_moves_to_a_local_cluster(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(_auto_engine, "SECONDS_BEFORE_CLUSTER", 1e-9)
    start = mock.Mock(wraps=dask_cluster.start_local)
    monkeypatch.setattr(dask_cluster, "start_local", start)
    flags = "--quick --panels mmd_level_vary_n --points 1 --methods dp --runs 3 --workers 2 --json"
    done = cli("reproduce", *flags.split(), "--output", tmp_path)
    assert {row["runs"] for row in json.loads(done.stdout)["results"]} == {3}, done.stderr
    start.assert_called_once()


def test_a_window_that_spills_may_have_more_dates_than_the_usual_limit_on_open_files(project):
    project.nights(*range(1, 31), rows=10)
    del project.settings["engine"]
    project.visits["partitioned"], project.drift["y"]["days"] = True, [-29, 0]
    script = """
import resource, sys
from dpstats._execution import local_scratch
from dpstats_jobs._cli import program
local_scratch.MEMORY_BYTES = 0
resource.setrlimit(resource.RLIMIT_NOFILE, (30, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
sys.exit(program())
"""
    words = [sys.executable, "-c", script, "run", project.file, "--date", str(project.day(30))]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
