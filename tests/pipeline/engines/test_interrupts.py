import logging
import os
import signal
from unittest.mock import Mock

import numpy as np
import pytest

from dpstats_pipeline._engines.spark_session import _without_py4j_tracebacks
from tests.pipeline.probes import alive, started, until


def ctrl_c(process):
    os.killpg(process.pid, signal.SIGINT)  # A terminal signals the whole group.


def terminate(process):
    process.terminate()


def hang_up(process):
    os.killpg(process.pid, signal.SIGHUP)


@pytest.mark.parametrize(
    ("kind", "stop"), [("dask", ctrl_c), ("dask", terminate), ("dask", hang_up), ("spark", ctrl_c)]
)
def test_a_stopped_command_leaves_nothing(program, tmp_path, scratch, request, kind, stop):
    if kind == "spark":
        request.getfixturevalue("java")
    data = tmp_path / "x.npy"
    np.save(data, np.random.default_rng(0).normal(size=(400_000, 2)))
    words = [*program, "mmd", data, data, "--epsilon", 1, "--method", "exact", "--workers", 1]
    with started([*words, "--engine", kind], TMPDIR=scratch) as process:
        until(lambda: process.poll() is not None or len(list(scratch.glob("dpstats-*/*.zarr/c.*"))) > 1)
        assert process.poll() is None, process.stderr.read()
        assert {folder.stat().st_mode & 0o777 for folder in scratch.glob("dpstats-*")} == {0o700}
        family = process.children(recursive=True)
        stop(process)
        output, errors = process.communicate(timeout=60)
    assert family
    assert (process.returncode, output) == (130, "")
    assert stop is hang_up or "Traceback" not in errors  # That kills Python's resource tracker too.
    until(lambda: not alive(family), seconds=10)


def test_ctrl_c_within_a_call_to_the_jvm_logs_no_traceback(caplog, monkeypatch):
    from py4j.java_gateway import GatewayClient

    monkeypatch.setattr(logging.root, "filters", [])  # Another test's Spark engine may still be open.
    caplog.set_level(logging.WARNING)
    client, connection = Mock(), Mock(socket=None)
    client._get_connection.return_value = connection
    connection.send_command.side_effect = KeyboardInterrupt

    def interrupt():
        with pytest.raises(KeyboardInterrupt):
            GatewayClient.send_command(client, "call")

    with _without_py4j_tracebacks():
        interrupt()
        logging.warning("another library's")
    assert caplog.messages == ["another library's"]
    interrupt()
    assert "Traceback" in caplog.text
