"""What a killed driver leaves goes with the next test, and a live driver's folders stay."""

import sys
import tempfile

import numpy as np
import pytest

from dpstats import ThreadEngine, nonprivate
from dpstats._execution import threads
from dpstats._execution.owned_folders import owned_folder
from tests.pipeline.probes import alive, started, until

X = np.arange(20.0)
DRIVER = """
import sys, time
import numpy as np
from dpstats_pipeline import DaskEngine
with DaskEngine(workers=1, scratch=sys.argv[1]) as engine, engine.workspace() as workspace:
    workspace.scratch.create(1, 1, np.dtype(float), 1).write(0, np.ones((1, 1)))
    print(engine._client.status, flush=True)
    time.sleep(600)
"""
WITHOUT_POSIX = """
import os, sys
import distributed, filelock, numba, zarr  # They have code of their own for Windows.
sys.modules["fcntl"] = None
del os.geteuid, os.sched_getaffinity
import dpstats, dpstats_jobs._engines, dpstats_pipeline
with dpstats_pipeline.DaskEngine().open_scratch(), dpstats.ThreadEngine().open_scratch():
    print("opened")
dpstats.ThreadEngine(checkpoint="progress")
"""


def next_test(scratch):
    threads._sweep_once.cache_clear()  # As in a new process.
    nonprivate.mmd_statistics(X, X, engine=ThreadEngine(scratch=scratch))


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def test_a_test_on_threads_removes_a_killed_drivers_scratch_and_dask_folder(scratch, temporary):
    def folders():
        return len(list(scratch.iterdir())), len(list(temporary.glob("dpstats-dask-*")))

    with started([sys.executable, "-c", DRIVER, scratch], TMPDIR=temporary) as driver:
        assert driver.stdout.readline() == "running\n"
        next_test(scratch)
        assert folders() == (1, 1)
        family = driver.children(recursive=True)
        driver.kill()
    until(lambda: not alive(family))
    assert folders() == (1, 1)
    next_test(scratch)
    assert folders() == (0, 0)


def test_folders_of_other_hosts_and_other_programs_stay(temporary):
    with owned_folder(str(temporary)) as folder:
        host = (temporary / folder / "driver").read_text()
    markers = {"dpstats-": "another-host", "dpstats-results-": host, "dpstats-keys-": host}
    for prefix, marker in markers.items():
        (temporary / f"{prefix}{'0' * 16}").mkdir()
        (temporary / f"{prefix}{'0' * 16}" / "driver").write_text(marker)
    next_test(None)
    assert {path.name[:-16] for path in temporary.iterdir()} == {"dpstats-", "dpstats-results-"}


@pytest.mark.skipif(sys.platform != "linux", reason="it takes away what Linux has and Windows lacks")
def test_the_engines_import_without_posix_locks(temporary):
    with started([sys.executable, "-c", WITHOUT_POSIX], TMPDIR=temporary) as process:
        output, errors = process.communicate(timeout=120)
    assert output == "opened\n", errors
    assert "OptionError: checkpoint needs the file locks of Linux or macOS" in errors
    assert not list(temporary.iterdir())
