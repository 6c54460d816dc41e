"""Storage that fails is not bad data, and a URL keeps all its parts. The S3 server is moto's, on loopback."""

import json
import os
import pickle
import shutil
import sys
import tempfile
import threading
from types import SimpleNamespace
from unittest.mock import Mock

import fsspec
import numpy as np
import pytest
import s3fs
import zarr
from fsspec.implementations.dirfs import DirFileSystem
from fsspec.implementations.local import LocalFileSystem
from fsspec.registry import _registry
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

from dpstats import RunError, nonprivate
from dpstats_pipeline._engines.probes import Probe
from dpstats_pipeline._engines.scratch import zarr_scratch
from dpstats_pipeline._sources.files.arrays import open_array
from dpstats_pipeline.extension import ReadOptions, open_table
from tests.pipeline.probes import started
from tests.pipeline.sources.generated import staged_rows

X = np.random.default_rng(7).normal(size=(60, 2))
BUSY = b"<Error><Code>ServiceUnavailable</Code><Message>Please retry</Message></Error>"
DRIVER = """
import json, sys, time
import numpy as np
from dpstats_pipeline._engines.scratch import zarr_scratch
with zarr_scratch(sys.argv[1], json.loads(sys.argv[2])) as scratch:
    scratch.create(1, 1, np.dtype(float), 1).write(0, np.ones((1, 1)))
    print(flush=True)
    time.sleep(600)
"""


def write_inputs(folder):
    zarr.create_array(folder / "x.zarr", data=X, chunks=(20, 2))
    group = zarr.create_group(folder / "table.zarr")
    for name, values in zip("ab", X.T, strict=True):
        group.create_array(name, data=values, chunks=(20,))
    np.save(folder / "x.npy", X)
    np.savetxt(folder / "x.csv", X, delimiter=",", header="a,b", comments="")
    return folder


@pytest.fixture
def s3(tmp_path, monkeypatch):
    """A bucket of inputs. `is_busy(method, path)` chooses requests to refuse, and `requests` lists all."""
    moto = DomainDispatcherApplication(create_backend_app)
    state = SimpleNamespace(is_busy=lambda method, path: False, requests=[])

    def application(request, respond):
        method, path = request["REQUEST_METHOD"], request["PATH_INFO"]
        state.requests.append((method, path, request.get("HTTP_RANGE")))
        if not state.is_busy(method, path):
            return moto(request, respond)
        respond("503 Service Unavailable", [("Content-Type", "application/xml")])
        return [] if method == "HEAD" else [BUSY]

    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    server = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    state.options = {"key": "test", "secret": "test", "endpoint_url": f"http://127.0.0.1:{server.port}"}
    state.options["client_kwargs"] = {"region_name": "eu-west-1"}
    state.options["config_kwargs"] = {"retries": {"total_max_attempts": 1}}
    state.files, state.url = fsspec.filesystem("s3", **state.options), f"s3://test-{os.urandom(4).hex()}"
    state.files.mkdir(state.url)
    state.files.put(f"{write_inputs(tmp_path / 'inputs')}/", state.url, recursive=True)
    yield state
    server.shutdown()
    server.server_close()


@pytest.mark.parametrize("name", ["x.zarr", "table.zarr", "x.npy", "x.csv"])
def test_a_busy_server_gives_status_1_at_every_step(s3, cli, name):
    words = ["mmd", *[f"{s3.url}/{name}"] * 2, "--nonprivate", "--engine=threads", "--n-permutations=19"]
    words += ["--storage-options", json.dumps(s3.options)]
    s3.requests.clear()
    assert cli(*words).returncode == 0
    count = len(s3.requests)
    for first in (0, 1, count // 4, count // 2, 3 * count // 4):
        s3.requests.clear()
        s3.is_busy = lambda *_, first=first: len(s3.requests) > first
        done = cli(*words)
        if len(s3.requests) > first:  # Caches may spare a later run some requests.
            assert done.returncode == 1 and "Restore" not in done.stderr, (first, done.stderr)
    s3.is_busy = lambda method, path: method == "GET" and ("/c/" in path or path.endswith((".npy", ".csv")))
    done = cli(*words)
    assert done.returncode == 1 and name in done.stderr, done.stderr


def test_doctor_reads_one_byte_of_a_file(s3, tmp_path):
    files = open_table(f"{s3.url}/x.csv", ReadOptions(storage_options=s3.options)).files
    with zarr_scratch(tmp_path) as scratch:
        probe = Probe.of([], files, scratch)
        s3.requests.clear()
        assert probe()["input"] is None
    assert [span for method, _, span in s3.requests if method == "GET"] == ["bytes=0-0"]


def test_a_killed_drivers_scratch_in_a_bucket_goes_with_the_next_test(s3, tmp_path, monkeypatch):
    def left_after_a_test():
        with zarr_scratch(place, s3.options):
            s3.files.invalidate_cache()
        return s3.files.find(place)

    place = f"{s3.url}/scratch"
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with started([sys.executable, "-c", DRIVER, place, json.dumps(s3.options)], TMPDIR=tmp_path) as driver:
        assert driver.stdout.readline(), driver.stderr.read()
        assert len(left_after_a_test()) == 3
    assert not left_after_a_test()
    assert not list(tmp_path.glob("dpstats-*"))


class Accounts(DirFileSystem):
    """Reads abfs:// URLs as adlfs does: the account becomes a setting, and is no part of a path."""

    protocol, async_impl, home = "abfs", False, None

    def __init__(self, account_name, **settings):
        super().__init__(f"{self.home}/{account_name}", LocalFileSystem())

    @classmethod
    def _strip_protocol(cls, path):
        authority, slash, rest = path.removeprefix("abfs://").partition("/")
        return f"{authority.partition('@')[0]}{slash}{rest}".rstrip("/")

    @staticmethod
    def _get_kwargs_from_urls(url):
        return {"account_name": url.partition("@")[2].partition(".")[0]} if "@" in url else {}


@pytest.fixture(params=["archive", "account"])
def url_of(request, tmp_path, monkeypatch):
    folder = write_inputs(tmp_path / "ours" / "data")
    if request.param == "archive":
        archive = shutil.make_archive(tmp_path / "all", "zip", folder)
        return lambda name: f"zip://{name}::file://{archive}"
    monkeypatch.setitem(_registry, "abfs", Accounts)
    monkeypatch.setattr(Accounts, "home", tmp_path)
    monkeypatch.setattr(Accounts, "cachable", False)
    return lambda name: f"abfs://data@ours.example/{name}"


def test_a_zarr_url_keeps_its_archive_or_account(url_of, cli):
    rows = pickle.loads(pickle.dumps(open_array(url_of("x.zarr")).rows))
    np.testing.assert_array_equal(rows.read(0, 60), X)
    np.testing.assert_array_equal(staged_rows(open_table(url_of("table.zarr")))[1], X[X[:, 0].argsort()])
    done = cli("mmd", url_of("x.zarr"), url_of("x.npy"), "--nonprivate", "--engine=threads", "--json")
    assert json.loads(done.stdout)["statistic"] == pytest.approx(nonprivate.mmd_statistics(X, X)[0], abs=1e-7)


def test_an_archive_that_is_itself_the_store(tmp_path, cli):
    archive = shutil.make_archive(tmp_path / "x", "zip", write_inputs(tmp_path / "inputs") / "x.zarr")
    url = f"zip://::file://{archive}"
    np.testing.assert_array_equal(open_array(url).rows.read(0, 60), X)
    assert cli("mmd", url, url, "--nonprivate", "--engine=threads").returncode == 0


def test_a_failed_look_at_the_marker_removes_no_scratch(monkeypatch):
    files = fsspec.filesystem("memory")
    files.makedirs("/passing", exist_ok=True)
    with zarr_scratch("memory://passing") as scratch:
        staged = scratch.create(4, 1, np.dtype(float), 2)
        staged.write(0, np.ones((2, 1)))
        with monkeypatch.context() as patch, pytest.raises(RunError):
            patch.setattr(type(files), "info", Mock(side_effect=TimeoutError))
            staged.write(1, np.ones((2, 1)))
        assert staged.read(0, 2).tolist() == [[1], [1]]
