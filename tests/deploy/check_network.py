"""A driver, a scheduler, three workers and an S3 server, each on a host of its own, with no shared folder.

Dask keeps its default timeouts, so the run with a worker cut off takes a minute or two.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from dpstats import nonprivate
from tests.deploy import network_driver
from tests.deploy.namespaces import network

WORKERS = ("worker1", "worker2", "worker3")
LONGEST_SECONDS = 900


@pytest.fixture
def hosts(tmp_path):
    (tmp_path / "own").mkdir()
    # Namespaces outlive their maker, so SIGTERM must unwind as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with network(["storage", "scheduler", "driver", *WORKERS], tmp_path / "own") as hosts:
        yield hosts
    signal.signal(signal.SIGTERM, previous)


@pytest.fixture
def start(hosts, tmp_path):
    """Start Python on a host, with none of this machine's credentials or proxies. It ends with the test."""
    variables = {name: os.environ[name] for name in ("PATH", "PYTHONPATH", "OPENBLAS_NUM_THREADS")}
    variables |= {"AWS_EC2_METADATA_DISABLED": "true", "AWS_ACCESS_KEY_ID": "test"}
    variables |= {"AWS_SECRET_ACCESS_KEY": "test", "AWS_DEFAULT_REGION": "us-east-1"}

    def stop(process):
        with suppress(psutil.NoSuchProcess):
            for member in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()

    with ExitStack() as running:

        def start(name, *words):
            log = running.enter_context(open(tmp_path / f"{name}.log", "a"))
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log, "text": True}
            process = psutil.Popen(hosts[name].command(sys.executable, *words), env=variables, **pipes)
            running.enter_context(process)
            running.callback(stop, process)
            watchdog = threading.Timer(LONGEST_SECONDS, stop, [process])
            watchdog.start()
            running.callback(watchdog.cancel)
            return process

        yield start


def test_a_worker_that_is_cut_off_changes_nothing(hosts, start, tmp_path, program, until):
    scheduler, store = f"tcp://{hosts['scheduler'].address}:8786", hosts["storage"].address
    storage = json.dumps({"endpoint_url": f"http://{store}:9000"})
    quiet = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    start("storage", "-m", "moto.server", "--host", store, "--port", "9000")
    start("scheduler", "-m", "dask", "scheduler", "--host", scheduler, *quiet)
    for name in WORKERS:
        size = "--nthreads", "1", "--memory-limit", "2GiB", "--no-nanny"
        start(name, "-m", "dask", "worker", scheduler, "--host", hosts[name].address, *size, *quiet)
    until(lambda: "Running on" in (tmp_path / "storage.log").read_text())
    driver = start("driver", Path(network_driver.__file__), scheduler, storage)

    def hear():
        return json.loads(driver.stdout.readline() or pytest.fail((tmp_path / "driver.log").read_text()))

    def go_on():
        print(file=driver.stdin, flush=True)

    def doctor(scratch):
        words = "doctor", "mmd", "s3://data/x.zarr", "s3://data/y.zarr", "--epsilon", "1", "--json"
        where = "--scheduler", scheduler, "--storage-options", storage, "--scratch", scratch
        checks = json.load(start("driver", *program[1:], *words, *where).stdout)["checks"]
        return [check["check"] for check in checks if not check["ok"]]

    undisturbed = hear()
    assert doctor("s3://data/scratch") == []
    assert doctor(hosts["driver"].folder) == ["scratch"] * 3  # The hosts do share no folder.
    go_on()

    moment = hear()
    assert moment["load"] > 0 and moment["done"] < moment["tasks"]
    next(host for host in hosts.values() if f"//{host.address}:" in moment["worker"]).cut_off()
    go_on()
    disturbed = hear()

    assert len(undisturbed["workers"]) == 3
    assert set(disturbed["workers"]) == set(undisturbed["workers"]) - {moment["worker"]}
    assert undisturbed["left"] == disturbed["left"] == []
    on_threads = nonprivate.mmd_statistics(*network_driver.samples(), **network_driver.OPTIONS)
    np.testing.assert_allclose(undisturbed["statistics"], on_threads, rtol=0, atol=1e-12)
    np.testing.assert_allclose(disturbed["statistics"], undisturbed["statistics"], rtol=0, atol=1e-12)
    gap = np.abs(np.subtract(disturbed["statistics"], undisturbed["statistics"])).max()
    print(f"Cut off after {moment['done']} of {moment['tasks']} tasks. The statistics differ by {gap:.1e}.")
