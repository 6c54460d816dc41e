import math
import os
import pickle
import socket
import sys

import numpy as np
import psutil
import pytest
from distributed import get_task_stream

from dpstats import DataError, OptionError, RunError, nonprivate
from dpstats._data.arrays.zarr_rows import ZarrRows
from dpstats_pipeline import DaskEngine
from dpstats_pipeline._engines import dask_cluster as _dask_cluster
from dpstats_pipeline._engines import dask_sums
from dpstats_pipeline._engines.batches import SealedWork
from tests.pipeline.probes import Count, listening_hosts, started, total

X, Y = np.random.default_rng(0).normal(size=(2, 700, 3))

# From the authors' implementation, on the Parkinson's table.
REFERENCE = {
    "gaussian": (0.09665961105361921, 0.037397098951792),
    "laplace": (0.07245841199228512, 0.026230405376574725),
    "imq": (0.08075731615585756, 0.025371297430847088),
}


def direct_mmd(x, y):
    pooled = np.vstack([x, y])
    gram = np.exp(-((pooled[:, None] - pooled) ** 2).sum(axis=2) / x.shape[1])
    weights = np.r_[np.full(len(x), 1 / len(x)), np.full(len(y), -1 / len(y))]
    return np.sqrt(weights @ gram @ weights)


@pytest.mark.parametrize(
    "layout",
    [
        {"zarr_format": 2, "chunks": (97, 2)},
        {"zarr_format": 3, "chunks": (97, 2)},
        {"chunks": (50, 3), "shards": (200, 3)},
    ],
    ids=["format 2", "format 3", "shards"],
)
def test_workers_read_their_own_rows(dask_engine, store, monkeypatch, layout):
    x, y = store("x", X, **layout), store("y", Y[:333] + 0.2, **layout)
    monkeypatch.setattr(ZarrRows, "read", lambda *_: pytest.fail("the driver read rows"))
    found = nonprivate.mmd_statistics(x, y, n_permutations=19, engine=dask_engine)
    assert found[0] == pytest.approx(direct_mmd(X, Y[:333] + 0.2), abs=1e-12)


def test_a_task_carries_a_handle_and_not_the_rows(store):
    rows = ZarrRows(store("x", np.random.default_rng(0).normal(size=(100_000, 3)), chunks=(10_000, 3)))
    assert len(pickle.dumps(rows)) < 5000


@pytest.mark.parametrize("permutations", ["uniform", "subgroup"])
@pytest.mark.parametrize("kernel", REFERENCE)
def test_reference_statistics(dask_engine, store, real_data, kernel, permutations):
    table = np.loadtxt(real_data / "parkinsons_updrs.data", delimiter=",", skiprows=1)
    voice, score = table[:, -16:], table[:, 5]
    options = {
        "kernel": kernel,
        "permutations": permutations,
        "n_permutations": 19,
        "engine": dask_engine,
        "scale": 1,
    }
    mild, severe = store("mild", voice[score <= 30]), store("severe", voice[score > 30])
    mmd = nonprivate.mmd_statistics(mild, severe, **options)[0]
    hsic = nonprivate.hsic_statistics(store("voice", voice), store("score", score / 10), **options)[0]
    assert (mmd, hsic) == pytest.approx(REFERENCE[kernel], abs=1e-9)


def test_the_sum_is_a_tree_on_the_workers(dask_engine, dask_client, monkeypatch):
    fetched, fetch = [], dask_sums._fetched
    monkeypatch.setattr(dask_sums, "_ROUND_SECONDS", math.inf)
    monkeypatch.setattr(
        dask_sums, "_fetched", lambda parts: fetched.extend([None] * len(parts)) or fetch(parts)
    )
    with get_task_stream(dask_client) as stream:
        sums = total(dask_engine, Count(127, seconds=0.005))
    assert sums.pop("sum") == 127 * 126 // 2
    assert len(sums) == 2
    assert ("process", os.getpid()) not in sums
    # 127 is 1333 in base four: 31 + 7 + 1 additions of four, and 1 + 3 + 3 + 3 sums left for the driver.
    assert sum(task["key"].startswith("add_up") for task in stream.data) == 39
    assert len(fetched) == 10


def test_tasks_in_flight_are_bounded(dask_engine, dask_client, monkeypatch):
    monkeypatch.setattr(dask_sums, "_ROUND_SECONDS", math.inf)
    known = []
    scheduler = dask_client.cluster.scheduler
    earlier = set(scheduler.tasks)  # Other tests share the cluster, and leave failed tasks behind.

    def count(_):
        known.append(
            sum(
                task.state not in ("memory", "released")
                for key, task in list(scheduler.tasks.items())
                if key not in earlier
            )
        )

    sums = dask_engine.total(Count(6000, seconds=0.0001), range(6000), count)
    assert sums["sum"] == 6000 * 5999 // 2
    assert len(known) == math.ceil(6000 / 64)
    assert 1 <= max(known) <= 8


def test_a_cluster_cannot_log_what_is_in_the_work():
    assert repr(SealedWork(Count(3, error=DataError("secret")))) == "<count: 3 tasks>"


def test_our_cluster_listens_on_loopback_only(dask_client):
    workers = [psutil.Process(pid) for pid in dask_client.run(os.getpid).values()]
    assert listening_hosts([psutil.Process(), *workers]) == {"127.0.0.1"}


def test_a_scheduler_by_address_stays_up(dask_client, scratch):
    with DaskEngine(dask_client.scheduler.address, scratch=scratch) as engine:
        assert total(engine, Count(5))["sum"] == 10
    assert dask_client.submit(abs, -1).result() == 1


def test_an_unreachable_scheduler(monkeypatch, scratch):
    monkeypatch.setattr(_dask_cluster, "_CONNECT_SECONDS", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        engine = DaskEngine(f"tcp://127.0.0.1:{reserved.getsockname()[1]}", scratch=scratch)
        with pytest.raises(RunError, match="No Dask scheduler answers"):
            nonprivate.mmd_test(X, Y, engine=engine)


@pytest.mark.parametrize("settings", [{"client": 3}, {"workers": 0}, {"client": "tcp://a:1", "workers": 2}])
def test_bad_settings(settings):
    with pytest.raises(OptionError):
        DaskEngine(**settings)


def test_a_script_without_a_main_guard_gets_an_error(tmp_path, scratch):
    script = tmp_path / "unguarded.py"
    script.write_text(
        "import dpstats, dpstats_pipeline\n"
        "dpstats.mmd_test([1, 2, 3], [4, 5, 6], epsilon=1, engine=dpstats_pipeline.DaskEngine(workers=1))\n"
    )
    with started([sys.executable, script], TMPDIR=scratch) as process:
        _, errors = process.communicate(timeout=120)
    assert process.returncode == 1
    assert '__name__ == "__main__"' in errors.splitlines()[-1]


def test_workers_too_small_to_start_are_refused_with_both_figures():
    with DaskEngine(memory_limit="10MiB") as engine, pytest.raises(ValueError, match=r"300 MiB.*10\.0 MiB"):
        engine._present_workers()
