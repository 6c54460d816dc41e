"""Input and scratch on an S3 server (moto's) on loopback."""

import json
import os

import fsspec
import numpy as np
import pytest
import zarr
from moto.server import ThreadedMotoServer

from dpstats import DataError, RunError, ThreadEngine, nonprivate
from dpstats_pipeline import DaskEngine
from dpstats_pipeline._engines.scratch import zarr_scratch
from dpstats_pipeline._sources.files.arrays import open_array
from dpstats_pipeline.extension import ReadOptions, open_table
from tests.pipeline.probes import free_port, watch
from tests.pipeline.sources.generated import staged_rows
from tests.pipeline.sources.stores import Delta, payments

X, Y = np.random.default_rng(7).normal(size=(2, 300, 2))


def settings(port):
    return {
        "key": "test",
        "secret": "test",
        "endpoint_url": f"http://127.0.0.1:{port}",
        "client_kwargs": {"region_name": "eu-west-1"},
    }


@pytest.fixture(scope="module")
def options():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield settings(server.get_host_and_port()[1])
    server.stop()


@pytest.fixture
def bucket(options):
    """A new bucket that holds x.zarr and y.npy, and its file system."""
    files, name = fsspec.filesystem("s3", **options), f"test-{os.urandom(4).hex()}"
    files.mkdir(name)
    zarr.create_array(f"s3://{name}/x.zarr", data=X, chunks=(100, 2), storage_options=options)
    with files.open(f"{name}/y.npy", "wb") as file:
        np.save(file, Y)
    yield f"s3://{name}", files
    files.invalidate_cache()
    assert not [key for key in files.find(name) if "dpstats-" in key]


def samples(url, options):
    return open_array(f"{url}/x.zarr", options), open_array(f"{url}/y.npy", options)


def test_input_and_scratch(make_engine, bucket, options):
    url, files = bucket
    engine, staged = make_engine(), []
    if is_cluster := not isinstance(engine, ThreadEngine):
        engine = make_engine(scratch=f"{url}/scratch", storage_options=options)
    watch(engine, lambda *_: files.invalidate_cache() or staged.extend(files.glob(f"{url}/scratch/*/*/c.*")))
    found = nonprivate.mmd_statistics(*samples(url, options), seed=1, engine=engine)
    np.testing.assert_allclose(found, nonprivate.mmd_statistics(X, Y, seed=1), rtol=0, atol=1e-12)
    assert bool(staged) == is_cluster


def test_the_command(cli, bucket, options, dask_client):
    url, _ = bucket
    words = [f"{url}/x.zarr", f"{url}/y.npy", "--storage-options", json.dumps(options), "--nonprivate"]
    words += ["--scratch", f"{url}/scratch", "--scheduler", dask_client.scheduler.address, "--json"]
    assert cli("doctor", *words).returncode == 0
    found = json.loads(cli("mmd", *words).stdout)["statistic"]
    assert found == pytest.approx(nonprivate.mmd_statistics(X, Y)[0], abs=1e-12)


def test_a_missing_chunk(bucket, options):
    url, files = bucket
    files.rm_file(f"{url}/x.zarr/c/1/0")
    with pytest.raises(DataError, match="Chunk c/1/0"):
        samples(url, options)


def test_an_object_that_is_rewritten_during_the_run(bucket, options):
    url, _ = bucket
    writable = zarr.open_array(f"{url}/x.zarr", mode="r+", storage_options=options)
    engine = watch(ThreadEngine(), lambda *_: writable.set_basic_selection(0, 5.0))
    with pytest.raises(DataError, match="x changed during the test"):
        nonprivate.mmd_statistics(*samples(url, options), engine=engine)


def test_a_late_task_leaves_nothing(bucket, options):
    with zarr_scratch(f"{bucket[0]}/scratch", options) as scratch:
        staged = scratch.create(300, 2, X.dtype, 300)
    with pytest.raises(RunError, match="not there"):
        staged.write(0, X)


def test_scratch_never_makes_a_bucket(options, dask_client):
    engine = DaskEngine(dask_client, scratch="s3://mistyped/scratch", storage_options=options)
    with pytest.raises(RunError, match="Cannot reach s3://mistyped/scratch"):
        nonprivate.mmd_statistics(X, Y, engine=engine)
    assert not fsspec.filesystem("s3", **options).exists("mistyped")


def test_an_unreachable_server(cli):
    options = settings(free_port()) | {"config_kwargs": {"retries": {"total_max_attempts": 1}}}
    words = ["s3://a/x.zarr", "s3://a/y.zarr", "--epsilon", 1, "--storage-options", json.dumps(options)]
    outcome = cli("mmd", *words)
    assert outcome.returncode in (1, 2)
    assert outcome.stderr.startswith("error:")
    assert "s3://a/x.zarr" in outcome.stderr


def test_a_delta_table_is_read_through_its_log(bucket, options, tmp_path):
    (url, files), lake = bucket, Delta(tmp_path / "t")
    lake.append(payments([1]))
    lake.delete("id < 40")
    files.put(lake.path, f"{url}/t", recursive=True)
    reading = ReadOptions(storage_options=options)
    assert len(staged_rows(open_table(f"{url}/t", reading))[1]) == 60
    with pytest.raises(DataError, match="leads into the Delta table"):
        open_table(f"{url}/t/*.parquet", reading)
