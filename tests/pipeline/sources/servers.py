"""Database servers on loopback. Each gives a function that makes an empty database and returns its URL."""

import itertools
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

import pytest
import sqlalchemy as sa
from sqlalchemy.orm import context

from tests.pipeline.probes import free_port

PASSWORD = "pass-7f3a-word"


@contextmanager
def running_mariadb():
    import pymysql

    server = shutil.which("mariadbd", path=f"{os.environ['PATH']}:/usr/sbin")
    if server is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("MariaDB is not installed")
    with tempfile.TemporaryDirectory() as folder:
        port, numbers, pipe = free_port(), itertools.count(), f"{folder}/socket"
        settings = ["--no-defaults", f"--datadir={folder}/data", *["--user=root"] * (os.geteuid() == 0)]
        settings += ["--innodb-log-file-size=16M", "--innodb-flush-log-at-trx-commit=0"]
        install = [
            "mariadb-install-db",
            *settings,
            "--auth-root-authentication-method=normal",
            "--skip-test-db",
        ]
        subprocess.run(install, check=True, capture_output=True, timeout=120)
        listening = [
            f"--port={port}",
            "--bind-address=127.0.0.1",
            f"--socket={pipe}",
            "--skip-name-resolve",
        ]
        process = subprocess.Popen([server, *settings, *listening], stderr=subprocess.DEVNULL)

        def as_root(*statements):
            with pymysql.connect(unix_socket=pipe, user="root") as connection:
                for statement in statements:
                    connection.cursor().execute(statement)

        def new_database():
            as_root(f"CREATE DATABASE {(name := f'd{next(numbers)}')} CHARACTER SET utf8mb4")
            return f"mariadb://audit:{PASSWORD}@127.0.0.1:{port}/{name}"

        try:
            while not os.path.exists(pipe):
                assert process.poll() is None, "MariaDB did not start"
                time.sleep(0.05)
            as_root(f"GRANT ALL ON *.* TO audit@'127.0.0.1' IDENTIFIED BY '{PASSWORD}' WITH GRANT OPTION")
            yield new_database
        finally:
            process.kill()
            process.wait()


@pytest.fixture(scope="session")
def mariadb():
    with running_mariadb() as new_database:
        yield new_database


@pytest.fixture(scope="session")
def snowflake():
    """Snowflake's own driver talks to fakesnow, a stand-in."""
    port, numbers = free_port(), itertools.count()
    with pytest.MonkeyPatch.context() as patch:
        # Otherwise the driver asks the clouds' metadata services where it runs.
        patch.setenv("SNOWFLAKE_DISABLE_PLATFORM_DETECTION", "true")
        for name in (
            "ORMSelectCompileState",
            "QueryContext",
        ):  # The dialect knows only their names in SQLAlchemy 2.0.
            patch.setattr(
                context, name, getattr(context, f"_{name}", None) or getattr(context, name), raising=False
            )
        patch.setenv("no_proxy", "127.0.0.1")
        process = subprocess.Popen(
            [sys.executable, "-m", "uvicorn", "fakesnow.server:app", f"--port={port}", "--no-access-log"],
            stderr=subprocess.DEVNULL,
        )
        try:
            while not is_listening(port):
                assert process.poll() is None, "fakesnow did not start"
                time.sleep(0.05)
            place = f"snowflake://fake:{PASSWORD}@127.0.0.1:{port}"
            yield lambda: f"{place}/d{next(numbers)}/public?account=fakesnow"
        finally:
            process.kill()
            process.wait()


@sa.event.listens_for(sa.Engine, "do_connect")
def _without_tls(dialect, record, arguments, settings):
    """The dialect takes this from code alone, and not from a URL."""
    if dialect.name == "snowflake" and settings.get("host") == "127.0.0.1":
        settings.update(protocol="http", network_timeout=5)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
