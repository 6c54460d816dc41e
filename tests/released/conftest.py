import hashlib
import json
import re
import shutil
import sqlite3
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest


class Site:
    """A folder with the job file of a release and its reference table."""

    def __init__(self, folder, release="v0_1_0"):
        self.folder, self.job = folder, folder / "job.toml"
        self.release = Path(__file__).with_name(release)
        self.releases = folder / "reports" / {"v0_1_0": "released", "v0_2_0": "watched"}[release]
        shutil.copy(self.release / "job.toml", self.job)
        self.table("reference.csv", seed=0, age=35)

    def table(self, name, seed, age=65, size=200, wards=("north", "south"), stay=2):
        random, path = np.random.RandomState(seed), self.folder / name
        rows = [
            f"p{seed}-{row},{random.normal(age, 8):.1f},{random.gamma(2, stay):.1f},{ward}"
            for row, ward in enumerate(random.choice(wards, size))
        ]
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join(["patient,age,stay,ward", *rows, ""]))
        return path

    def arrive(self, day):
        for dataset in ("visits", "stays", "labs"):
            self.table(f"{dataset}/{day}.csv", seed=int(day[-2:]))

    def stored(self, name):
        return json.loads((self.release / name).read_text(encoding="utf-8"))

    def visits(self, day, **changes):
        """A date of March 2026, with the faults that the job of v0_2_0/ met."""
        faults = {"stay": 20} if day == 3 else {}
        faults |= {"wards": ["east"]} if day >= 4 else {}
        faults |= {"age": 30} if day >= 5 else {}
        self.table(f"visits/2026-03-{day:02}.csv", seed=day, size=600, **faults | changes)

    def weekly(self):
        """What the other checks of v0_2_0/ read on the first two Mondays of March 2026."""
        random = np.random.RandomState(0)
        for seed, name in enumerate(["train.csv", "holdout.csv"]):  # The reference has the first's seed.
            self.table(name, seed=seed, age=35)
        canaries = [f"{random.normal():.3f},{random.randint(2)}" for _ in range(400)]
        (self.folder / "canaries.csv").write_text("\n".join(["score,member", *canaries, ""]))
        (self.folder / "noise.py").write_text("def count(data):\n    return sum(data)\n")
        rows = [(row, f"2026-03-{day:02}", random.gamma(2, 50)) for day in (1, 2, 8, 9) for row in range(200)]
        with closing(sqlite3.connect(self.folder / "warehouse.db")) as connection, connection:
            connection.execute("CREATE TABLE payments (member INTEGER, paid_on DATE, amount REAL)")
            connection.executemany("INSERT INTO payments VALUES (?, ?, ?)", rows)


@pytest.fixture
def release():
    return "v0_1_0"


@pytest.fixture
def site(tmp_path, monkeypatch, release):
    for name in ("RELEASED_WEBHOOK", "DPSTATS_SUBMISSIONS"):
        monkeypatch.delenv(name, raising=False)
    return Site(tmp_path.resolve(), release)


@pytest.fixture
def old(site):
    """The job's folder as the release left it, without the private data."""
    dump = (site.release / "ledger.sql").read_text(encoding="utf-8")
    dump = re.sub(
        "@SHA256:(.+?)@", lambda found: hashlib.sha256(bytes(site.folder / found[1])).hexdigest(), dump
    )
    with closing(sqlite3.connect(site.folder / "ledger.db")) as connection:
        connection.executescript(dump.replace("@FOLDER@", str(site.folder).replace("'", "''")))
    shutil.copytree(site.release / "releases", site.releases)
    shutil.copytree(site.release / "submissions", site.folder / ".dpstats-submissions" / "job.toml")
    return site


@pytest.fixture
def ask(cli, old):
    def run(command, *flags, status=0):
        done = cli(command, old.job, "--json", *flags)
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.fixture
def notices(old, monkeypatch):
    """The bodies that a webhook on loopback receives."""
    bodies = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("RELEASED_WEBHOOK", f"http://127.0.0.1:{server.server_port}/")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield bodies
        server.shutdown()
