"""Fixtures for deploy/. The files named check_*.py need other systems: see `make check-deploy`."""

import contextlib
import json
import shlex
import shutil
import socket
import subprocess
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import psutil
import pytest


@pytest.fixture(scope="session")
def deploy():
    return Path(__file__).resolve().parents[2] / "deploy"


@pytest.fixture
def job(deploy, tmp_path, monkeypatch):
    """deploy/job.toml in an awkwardly named folder, with drifted data for the days around today."""
    folder = tmp_path / "it's 100%j $HOME"
    (folder / "data" / "visits").mkdir(parents=True)
    rng, today = np.random.default_rng(0), datetime.now(UTC).date()
    days = ["2026-03-01", *(today - timedelta(offset) for offset in (-1, 0, 1))]
    for name, age in [("reference", 30), *((f"visits/{day}", 80) for day in days)]:
        # The drift is over 30 noise scales, so it is missed with a chance below 1e-6.
        np.savetxt(
            folder / "data" / f"{name}.csv", rng.normal(age, 5, 2000), "%.1f", header="age", comments=""
        )
    monkeypatch.setenv("DPSTATS_LEDGER", str(folder / "ledger.db"))
    for name in ("DPSTATS_SCHEDULER", "DPSTATS_SCRATCH", "DPSTATS_WEBHOOK", "DPSTATS_SUBMISSIONS"):
        monkeypatch.delenv(name, raising=False)
    return Path(shutil.copy(deploy / "job.toml", folder))


@pytest.fixture
def spent(cli, job):
    """The epsilon charged to the job's private dataset so far."""

    def read():
        datasets = json.loads(cli("ledger", job, "--json").stdout)["datasets"]
        return next(entry["spent"]["epsilon"] for entry in datasets if entry["name"] == "visits")

    return read


@pytest.fixture
def executable(program, tmp_path):
    """A `dpstats` command for this checkout."""
    path = tmp_path / "dpstats"
    path.write_text(f'#!/bin/sh\nexec {shlex.join(program)} "$@"\n')
    path.chmod(0o755)
    return path


@pytest.fixture(scope="session")
def free_port():
    def pick():
        with socket.create_server(("127.0.0.1", 0)) as listener:
            return listener.getsockname()[1]

    return pick


@pytest.fixture(scope="session")
def until():
    def wait(condition, seconds=90):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            assert time.monotonic() < deadline, f"still false after {seconds} s"
            time.sleep(0.2)
        return found

    return wait


@pytest.fixture(scope="session")
def daemon():
    """Run a server for the length of a `with` block, and check that it listened on loopback alone."""

    @contextlib.contextmanager
    def run(words, log, **options):
        with open(log, "w") as output:
            process = psutil.Popen(list(map(str, words)), stdout=output, stderr=subprocess.STDOUT, **options)
        try:
            yield process
            assert process.poll() is None, Path(log).read_text()
            family = [process, *process.children(recursive=True)]
            hosts = set()
            for member in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    hosts |= {link.laddr.ip for link in member.net_connections() if link.status == "LISTEN"}
            assert all(host.startswith("127.") or host == "::1" for host in hosts), (words[0], hosts)
        finally:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.terminate()
                if psutil.wait_procs([process], 20)[1]:
                    process.kill()

    return run
