import csv
import glob
import itertools
import json
import os
import shutil
import socket
import subprocess
import tempfile
import threading
from datetime import date, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import tomlkit

from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._ledger.ledger import Ledger


class Project:
    """A folder with generated visits and a job file. Change `settings`, and `file` follows."""

    def __init__(self, folder, cli):
        self.folder, self.cli = folder, cli
        self.visits = {"path": "visits/{date}.csv", "budget": {"epsilon": 100}}
        self.drift = {"name": "drift", "test": "mmd", "x": {"dataset": "reference"}, "epsilon": 1}
        self.drift |= {"y": {"dataset": "visits"}, "n_permutations": 199}
        reading = {"bounds": {"age": [0, 100], "stay": [0, 20]}}
        reading["kinds"] = {"age": "numeric", "stay": "numeric", "ward": "categorical"}
        self.visits |= reading
        self.settings = {
            "name": "nightly",
            "engine": {"kind": "threads"},
            "datasets": {
                "reference": {"path": "reference.csv", "public": True, **reading},
                "visits": self.visits,
            },
            "checks": [self.drift],
        }
        self.table("reference.csv")

    def table(self, name, shift=0, rows=300, seed=0, **more):
        random, path = np.random.default_rng(seed), self.folder / name
        columns = {
            "age": random.normal(40 + shift, 8, rows).round(1),
            "stay": random.gamma(2, 2, rows).round(1),
            "ward": random.choice(["north", "south"], rows),
            **more,
        }
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])

    def nights(self, *numbers, **options):
        """Data for these nights, of which number 1 is 2026-03-01."""
        for number in numbers:
            self.table(f"visits/{self.day(number)}.csv", seed=1000 + number, **options)

    @staticmethod
    def day(number):
        return date(2026, 3, 1) + timedelta(number - 1)

    def add_check(self, name, **settings):
        self.settings["checks"].append({**self.drift, "name": name, **settings})

    @property
    def file(self):
        (self.folder / "job.toml").write_text(tomlkit.dumps(self.settings), encoding="utf-8")
        return self.folder / "job.toml"

    def run(self, first=1, last=None, *flags):
        dates = ["--from", self.day(first), "--to", self.day(last)] if last else ["--date", self.day(first)]
        done = self.cli("run", self.file, *dates, "--json", *flags)
        done.checks = json.loads(done.stdout)["checks"] if done.stdout else []
        return done

    def ledger(self, *flags):
        done = self.cli("ledger", self.file, "--json", *flags)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)["datasets"][0]

    @property
    def spent(self):
        return self.ledger()["spent"]["epsilon"]


@pytest.fixture
def new_project(tmp_path, cli):
    return lambda name: Project(tmp_path / name, cli)


@pytest.fixture
def project(new_project):
    return new_project("project")


@pytest.fixture(scope="module")
def rehearsal(tmp_path_factory):
    """A job with data for its first night, for a process to warm up on."""
    project = Project(tmp_path_factory.mktemp("rehearsal"), None)
    project.nights(1)
    return project


@pytest.fixture
def hook(monkeypatch):
    """A webhook on loopback. It keeps `bodies`, and gives the `answers` in turn, then 200; None hangs."""
    stopping = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.headers = self.headers
            server.bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            if (status := server.answers.pop(0) if server.answers else 200) is None:
                stopping.wait()
                return
            self.send_response(status)
            self.send_header("Location", server.url)
            self.send_header("Retry-After", server.retry_after)
            self.end_headers()

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("dpstats_jobs._reports.notices.posting._BACKOFF_SECONDS", 0.01)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.bodies, server.answers, server.retry_after = [], [], "0"
        server.url = f"http://127.0.0.1:{server.server_port}/secret-token"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        stopping.set()
        server.shutdown()


def _free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def closed_port():
    """A loopback port that is ours, and refuses connections."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


@pytest.fixture(scope="session")
def postgres():
    """A real PostgreSQL on loopback, as a function that makes an empty schema and returns its URL."""
    found = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PostgreSQL is not installed")
    import psycopg

    programs, port, password = Path(found).resolve().parent, _free_port(), "pass-7f3a-word"
    folder = Path(tempfile.mkdtemp(prefix="dpstats-postgres-"))  # pytest's folders are closed to other users.
    (folder / "password").write_text(password)
    identity = {}
    if os.geteuid() == 0:  # The server refuses to run as root.
        identity = {"user": "postgres", "group": "postgres", "extra_groups": []}
        for path in (folder, folder / "password"):
            shutil.chown(path, "postgres")

    def call(program, *words):
        command = [programs / program, "-D", "data", *words]
        subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=120, **identity)

    call(
        "initdb", "-U", "audit", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "--locale=C", "-N"
    )
    settings = f"-p {port} -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c fsync=off"
    call("pg_ctl", "-w", "-l", "log", "-o", settings, "start")
    server, numbers = f"postgresql://audit:{password}@127.0.0.1:{port}", itertools.count()

    def new_schema():
        name = f"ledger{next(numbers)}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE SCHEMA {name}")
        return f"{server}/postgres?options=-csearch_path%3D{name}"

    try:
        yield new_schema
    finally:
        call("pg_ctl", "-w", "-m", "immediate", "stop")
        shutil.rmtree(folder)


@pytest.fixture(params=["sqlite", "postgres"])
def address(request, tmp_path):
    """Where a new ledger can be made, of each kind in turn."""
    return tmp_path / "ledger.db" if request.param == "sqlite" else request.getfixturevalue("postgres")()


class WatchedProject(Project):
    """Its one check compares each night with the night before, in a watch.

    Noise alone raises an alarm once in 10⁹ questions, and a shift of 30 years is missed as rarely.
    """

    def __init__(self, folder, cli):
        super().__init__(folder, cli)
        self.visits |= {"unit": "id", "budget": {"epsilon": 50}}
        self.drift = {"name": "drift", "test": "drift", "watch": True, "y": {"dataset": "visits"}}
        self.drift["x"] = self.baseline = {"dataset": "visits", "days": [-1, -1]}
        del self.settings["datasets"]["reference"]
        self.settings |= {"watch": {"epsilon": 10, "false_alarms_per_year": 1e-7}, "checks": [self.drift]}

    def table(self, name, rows=600, seed=0, **more):
        super().table(name, rows=rows, seed=seed, **{"id": 10_000 * seed + np.arange(rows), **more})

    def states(self, first, last=None, *flags):
        done = self.run(first, last, *flags)
        assert done.returncode == 0, done.stderr
        return [check["state"] for check in done.checks]

    def ack(self, *flags, check="drift"):
        return self.cli("ack", self.file, check, *flags)

    def rows(self, table):
        with Ledger(load_job(self.file).ledger) as ledger, ledger.database.transaction() as connection:
            return connection.execute(table.select()).all()


@pytest.fixture
def new_watch(tmp_path, cli):
    return lambda name: WatchedProject(tmp_path / name, cli)


@pytest.fixture
def watch(new_watch):
    return new_watch("watch")
