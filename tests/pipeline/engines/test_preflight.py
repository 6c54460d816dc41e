"""`dpstats plan` and `dpstats doctor`, against what real runs then do."""

import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest
import zarr

from dpstats import OptionError, ThreadEngine, nonprivate
from dpstats._data.arrays.inputs import as_sample
from dpstats._data.arrays.zarr_rows import ZarrRows
from dpstats._execution.engine import Workspace
from dpstats._execution.local_scratch import LocalScratch
from dpstats.extension import parse_test
from dpstats_jobs._checks.workload import Workload
from dpstats_jobs._commands.preflight import diagnosis
from dpstats_jobs._engines import EngineSettings
from dpstats_pipeline._engines import probes as _probes
from tests.pipeline.probes import resized, watch

X, Y = np.random.default_rng(8).normal(size=(2, 1500, 3))


@pytest.fixture
def paths(store, tmp_path):
    store("x", X, chunks=(500, 3))
    np.save(tmp_path / "y.npy", Y)
    return tmp_path / "x.zarr", tmp_path / "y.npy"


@pytest.mark.parametrize(
    ("test", "method", "permutations"),
    list(itertools.product(["mmd", "hsic"], ["exact", "features"], ["subgroup", "uniform"])),
)
def test_tasks_and_scratch_are_those_of_the_run(monkeypatch, test, method, permutations):
    options = {
        "method": method,
        "permutations": permutations,
        "n_permutations": 99,
        "bandwidth": [1, 3],
        "scale": 1,
    }
    tasks, sizes, create = [], [], LocalScratch.create

    def counted(scratch, count, width, dtype, chunk_rows):
        sizes.append(count * width * dtype.itemsize)
        return create(scratch, count, width, dtype, chunk_rows)

    monkeypatch.setattr(LocalScratch, "create", counted)
    engine = watch(resized(ThreadEngine(2), tile_rows=400), lambda _, some: tasks.extend(some))
    planned = parse_test(test, options, private=False).plan((X, Y), engine)
    getattr(nonprivate, f"{test}_statistics")(X, Y, engine=engine, **options)
    assert (planned.tasks, planned.scratch) == (len(tasks), sum(sizes))


@pytest.mark.parametrize(
    ("test", "words"), [("mmd", []), ("mmd", ["mmd"]), ("hsic", ["hsic", "--renyi-order", 3])]
)
def test_the_plan_reads_nothing_and_knows_the_noise(cli, paths, monkeypatch, test, words):
    options = ["--epsilon", 0.5, "--bounds", "-3:3", "--size", 200, "--json"]
    with monkeypatch.context() as patch:
        patch.setattr(ZarrRows, "read", lambda *_: pytest.fail("rows were read"))
        patch.setattr(
            "dpstats_pipeline._engines.dask_cluster.start_local", lambda *_: pytest.fail("a cluster began")
        )
        planned = json.loads(cli("plan", *words, *paths, *options).stdout)
    ran = json.loads(cli(test, *words[1:], *paths, *options, "--engine", "threads").stdout)
    assert planned["fits"]
    for key in ("test", "method", "permutations", "n_permutations"):
        assert planned[key] == ran[key]
    for key in ("sensitivity", "noise_scale"):
        assert planned[key] == pytest.approx(ran[key], rel=1e-6)


def test_the_plan_of_a_table_stages_nothing(cli, tmp_path, monkeypatch):
    path = tmp_path / "table.csv"
    pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "ward": ["n", "s"] * 750, "id": range(1500)}).to_csv(
        path, index=False
    )
    monkeypatch.setattr(Workspace, "total", lambda *_: pytest.fail("tasks ran"))
    split = json.loads(cli("plan", path, "--split", "ward", "--unit", "id", "--epsilon", 1, "--json").stdout)
    assert (split["columns"], split["rows"]) == ([2], pytest.approx([750, 750], rel=0.05))
    text = cli("plan", "hsic", path, "--y-columns", "ward").stdout
    assert re.match(r"HSIC of 1,\d+ rows, 3 \+ 1 columns", text)
    assert all(f"{line}:" in text for line in ("Method", "Tasks", "Memory", "Scratch", "Time", "Noise"))
    mistyped = cli("plan", path, path, "--columns", "wart")
    assert mistyped.returncode == 2
    assert "ward" in mistyped.stderr


@pytest.mark.parametrize("command", [["plan", "hsic"], ["hsic"]])
def test_what_cannot_fit_is_refused_with_both_figures(cli, paths, tmp_path, scratch, command):
    vast = tmp_path / "vast.zarr"
    zarr.create_array(str(vast), shape=(10**12, 1000), chunks=(1000, 1000), dtype=float)
    one_chunk = tmp_path / "one.zarr"
    zarr.create_array(str(one_chunk), shape=(2**27, 1), chunks=(2**27, 1), dtype=float)
    common = ["--epsilon", 1, "--allow-missing-chunks", "--scratch", scratch]
    for words, message in (
        ([*paths, "--memory-limit", "100MiB"], r"needs 3\d\d MiB of memory .* has 100 MiB"),
        ([one_chunk, one_chunk, "--memory-limit", "1GiB"], r"needs 2.3 GiB of memory .* has 1.0 GiB"),
        ([vast, vast], r"needs [\d.]+ PiB of scratch, and [\d.,]+ \w+ is free"),
    ):
        outcome = cli(*command, *words, *common)
        assert outcome.returncode == 2
        assert re.search(message, outcome.stderr)


def test_doctor_passes_a_sound_cluster(engine, store):
    x = as_sample(store("x", X), "x")
    found = diagnosis.diagnose([Workload(parse_test("mmd", {"epsilon": 1}), [x, x], [x.rows])], engine)
    assert found.ok, str(found)
    assert {finding.check for finding in found.checks} == {"software", "input", "scratch", "tasks", "fit"}


def test_doctor_names_each_fault(cli, paths, dask_client, scratch, tmp_path, monkeypatch):
    def failures(*more):
        outcome = cli("doctor", *paths, "--scheduler", dask_client.scheduler.address, "--json", *more)
        failed = [check for check in json.loads(outcome.stdout)["checks"] if not check["ok"]]
        assert outcome.returncode == bool(failed)
        return [(check["check"], check["where"]) for check in failed]

    workers = list(dask_client.nthreads())
    assert failures("--scratch", scratch) == []
    assert failures("--scratch", tmp_path / "absent") == [("scratch", "driver")]
    # Each process has a memory:// of its own, as each machine has its own /tmp.
    assert sorted(failures("--scratch", "memory://scratch")) == sorted(("scratch", name) for name in workers)
    with monkeypatch.context() as patch:
        patch.setattr(_probes, "code_digest", lambda: "other")
        assert sorted(failures()) == sorted(("software", name) for name in workers)
    (paths[0] / "c/0/0").write_bytes(b"damaged")
    assert sorted(failures()) == sorted(("input", name) for name in workers)


def test_the_checkpoint_flag(cli, paths, tmp_path):
    outcome = cli("mmd", *paths, "--epsilon", 1, "--engine", "threads", "--checkpoint", tmp_path / "saved")
    assert outcome.returncode == 0
    assert not list((tmp_path / "saved").iterdir())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "dask", "master": "yarn"}, "master is for the spark engine"),
        ({"kind": "threads", "tls_ca": "ca.pem"}, "tls_ca is for the dask engine"),
        ({"jobqueue": "slurm"}, "table of settings"),
        ({"scratch": 3}, "must be text"),
    ],
)
def test_bad_engine_tables(table, message):
    with pytest.raises(OptionError, match=message):
        EngineSettings(**table)


def test_settings_do_not_show_credentials():
    settings = EngineSettings(master="sc://a/;token=T0", storage_options={"secret": "T0"})
    assert settings.kind == "spark"
    assert "T0" not in repr(settings)
