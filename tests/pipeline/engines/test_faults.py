"""A fault either changes nothing, or ends in a clear error with no decision."""

import os
import resource
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import zarr

import dpstats
from dpstats import DataError, RunError, nonprivate
from dpstats._execution import local_scratch
from dpstats._privacy import privatizer
from dpstats_pipeline import DaskEngine
from dpstats_pipeline._engines import batches as _batches
from tests.pipeline.probes import Count, Fatal, alive, free_port, resized, started, total, until, watch

X, Y = np.random.default_rng(3).normal(size=(2, 600, 3))
SHARDS = {"chunks": (50, 3), "shards": (200, 3)}


@pytest.fixture
def undecided(monkeypatch):
    monkeypatch.setattr(privatizer, "decide", lambda *_, **__: pytest.fail("a decision was drawn"))


def test_a_killed_dask_worker_changes_nothing(dask_engine, dask_client, tmp_path):
    grave, workers = tmp_path / "grave", set(dask_client.run(os.getpid).values())
    watch(resized(dask_engine, tile_rows=100), lambda work, _: work.resumable and Fatal(work, grave))
    found = nonprivate.mmd_statistics(X, Y, seed=1, engine=dask_engine)
    dask_client.wait_for_workers(2)
    assert workers - set(dask_client.run(os.getpid).values()) == {int(grave.read_text())}
    np.testing.assert_allclose(found, nonprivate.mmd_statistics(X, Y, seed=1), rtol=0, atol=1e-12)


@pytest.mark.parametrize(("layout", "name"), [({"chunks": (200, 3)}, "Chunk"), (SHARDS, "Shard")])
def test_a_deleted_chunk_or_shard(engine, store, tmp_path, undecided, layout, name):
    x = store("x", X, **layout)
    (tmp_path / "x.zarr/c/1/0").unlink()
    with pytest.raises(DataError, match=f"{name} c/1/0 of .*x.zarr is missing"):
        dpstats.mmd_test(x, Y, epsilon=1, engine=engine)


@pytest.mark.parametrize("layout", [{"chunks": (200, 3), "compressors": None}, SHARDS])
def test_a_truncated_chunk_or_shard(engine, store, tmp_path, undecided, layout):
    x = store("x", X, **layout)
    os.truncate(tmp_path / "x.zarr/c/1/0", 1600)
    with pytest.raises(DataError, match="corrupt or truncated"):
        dpstats.mmd_test(x, Y, epsilon=1, method="features", engine=engine)


@pytest.mark.parametrize("change", ["rewrite", "delete"])
def test_an_input_that_changes_during_the_run(engine, store, tmp_path, undecided, change):
    def tamper(*_):
        if change == "rewrite":
            zarr.open_array(tmp_path / "x.zarr", mode="r+")[:200] = 1.0
        else:
            (tmp_path / "x.zarr/c/1/0").unlink(missing_ok=True)

    x = store("x", X, chunks=(200, 3))
    with pytest.raises(DataError, match="changed during the test" if change == "rewrite" else "is missing"):
        dpstats.mmd_test(x, Y, epsilon=1, method="features", engine=watch(engine, tamper))


@pytest.mark.parametrize(
    ("damage", "message"), [(Path.unlink, "is not there"), (lambda path: os.truncate(path, 8), "truncated")]
)
def test_damaged_scratch(dask_engine, store, scratch, undecided, damage, message):
    def tamper(work, _):
        if work.resumable:
            damage(next(scratch.glob("*/*.zarr/c.0.0")))

    with pytest.raises(RunError, match=message):
        dpstats.mmd_test(store("x", X), store("y", Y), epsilon=1, engine=watch(dask_engine, tamper))


def test_a_disk_that_fills_up(dask_engine, dask_client, store, undecided):
    """A limit on the size of the workers' files makes their writes fail as a full disk does."""
    x, y, limits = store("x", X), store("y", Y), resource.getrlimit(resource.RLIMIT_FSIZE)
    nonprivate.mmd_statistics(x, y, engine=dask_engine)
    dask_client.run(resource.setrlimit, resource.RLIMIT_FSIZE, (4096, limits[1]))
    try:
        with pytest.raises(RunError, match=r"Cannot write the scratch .* Free some space"):
            dpstats.mmd_test(x, y, epsilon=1, engine=dask_engine)
    finally:
        dask_client.run(resource.setrlimit, resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("limit", [0, 4096, 28_000])
def test_a_disk_that_fills_up_on_threads(scratch, monkeypatch, limit):
    monkeypatch.setattr(local_scratch, "MEMORY_BYTES", 0)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with (
        pytest.raises(RunError, match=f"Cannot write scratch in {scratch}: File too large"),
        dpstats.ThreadEngine(scratch=scratch).workspace() as workspace,
    ):
        staged = workspace.scratch.create(1200, 3, X.dtype, 100)
        with ExitStack() as full:  # The disk is still full when the scratch is closed.
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limits[1]))
            full.callback(resource.setrlimit, resource.RLIMIT_FSIZE, limits)
            with workspace.scratch._files:
                for chunk in range(12):
                    staged.write(chunk, X[:100])


def test_workers_with_other_code_are_refused(dask_engine, monkeypatch):
    monkeypatch.setattr(_batches, "code_digest", lambda: "other")
    with pytest.raises(RunError, match="another dpstats than the driver"):
        total(dask_engine, Count(2))


def test_a_cluster_without_workers_and_then_without_a_scheduler(scratch, tmp_path, monkeypatch):
    port = free_port()
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    ready = tmp_path / "scheduler.json"
    with (
        started([*dask, "scheduler", "--port", port, "--scheduler-file", ready, *common]) as scheduler,
        DaskEngine(address, scratch=scratch) as engine,
    ):
        until(ready.exists)
        with monkeypatch.context() as patch:
            patch.setattr(engine, "_patience", 0.2)
            with pytest.raises(RunError, match="had no worker"):
                total(engine, Count(2))
        with (
            started([*dask, "worker", address, "--no-nanny", "--nthreads", 1, *common], TMPDIR=tmp_path),
            pytest.raises(RunError, match="scheduler"),
        ):
            engine.total(Count(50, 0.1), range(50), lambda _: alive([scheduler]) and scheduler.kill())
