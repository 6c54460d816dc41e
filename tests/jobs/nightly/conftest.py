import glob
import itertools
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest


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
    """A real PostgreSQL on loopback, as a function that makes a new database and returns its URL."""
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

    call("initdb", "-U", "audit", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "--locale=C", "-N")
    settings = f"-p {port} -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c fsync=off"
    call("pg_ctl", "-w", "-l", "log", "-o", settings, "start")
    server, numbers = f"postgresql://audit:{password}@127.0.0.1:{port}", itertools.count()

    def new_database():
        name = f"ledger{next(numbers)}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    try:
        yield new_database
    finally:
        call("pg_ctl", "-w", "-m", "immediate", "stop")
        shutil.rmtree(folder)


@pytest.fixture(params=["sqlite", "postgres"])
def address(request, tmp_path):
    """Where a new ledger can be made, of each kind in turn."""
    return tmp_path / "ledger.db" if request.param == "sqlite" else request.getfixturevalue("postgres")()
