import functools
import http.server
import itertools
import os
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import zarr

import dpstats
from dpstats import AssumptionWarning, DataError, OptionError, RunError, ThreadEngine, nonprivate
from dpstats._execution import checkpoint_files
from dpstats._hypotheses import parse_test
from dpstats_pipeline import DaskEngine
from dpstats_pipeline._sources.files.arrays import open_array
from dpstats_pipeline.extension import open_table, stage_table
from tests.pipeline.probes import resized, started, watch

X, Y = np.random.default_rng(4).normal(size=(2, 1100, 2))

DRIVER = """
import sys, time, zarr, dpstats, dpstats_pipeline
from tests.pipeline.probes import resized, watch

def stall(work, tasks):
    if work.resumable and tasks.start:
        print(tasks.start, flush=True)
        time.sleep(600)

address, x, y, scratch, checkpoint = sys.argv[1:]
engine = dpstats_pipeline.DaskEngine(address, scratch=scratch, checkpoint=checkpoint)
watch(resized(engine, tile_rows=300), stall)
dpstats.nonprivate.mmd_statistics(zarr.open_array(x), zarr.open_array(y), seed=7, engine=engine)
"""


class Stopped(Exception):
    pass


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "checkpoint"


def stopping(engine, **sizes):
    """An engine that fails once a round of tiles has been saved."""
    rounds = itertools.count()

    def stop(work, _):
        if work.resumable and next(rounds):
            raise Stopped

    return watch(resized(engine, **{"tile_rows": 300, **sizes}), stop)


def recording(engine):
    """The engine, and the list of the tiles that it goes on to compute."""
    tiles = []
    return watch(engine, lambda work, tasks: tiles.extend(tasks) if work.resumable else None), tiles


def interrupt(folder, x=X, **options):
    with pytest.raises(Stopped):
        nonprivate.mmd_statistics(x, Y, engine=stopping(ThreadEngine(2, checkpoint=folder)), **options)


def resume(folder, x=X, **options):
    engine, tiles = recording(ThreadEngine(2, checkpoint=folder))
    found = nonprivate.mmd_statistics(x, Y, engine=engine, **options)
    np.testing.assert_allclose(found, nonprivate.mmd_statistics(x, Y, **options), rtol=0, atol=1e-12)
    return tiles


def test_a_killed_driver_resumes(dask_client, store, tmp_path, scratch, folder):
    x, y = store("x", X), store("y", Y)
    places = [tmp_path / "x.zarr", tmp_path / "y.zarr", scratch, folder]
    engine, tiles = recording(DaskEngine(dask_client, scratch=scratch, checkpoint=folder))
    with started([sys.executable, "-c", DRIVER, dask_client.scheduler.address, *places]) as driver:
        saved = int(driver.stdout.readline() or pytest.fail(driver.stderr.read()))
        with pytest.raises(RunError, match="Another driver is running"):
            nonprivate.mmd_statistics(x, y, seed=7, engine=engine)
        assert len(list(scratch.iterdir())) == 1  # A live driver's scratch is left alone.
        driver.kill()
    assert {path.stat().st_mode & 0o777 for path in [folder, *folder.rglob("*")]} == {0o700, 0o600}
    found = nonprivate.mmd_statistics(x, y, seed=7, engine=engine)
    assert tiles == list(range(saved, 8 * 9 // 2))  # The first driver's tiling, of eight blocks.
    np.testing.assert_allclose(found, nonprivate.mmd_statistics(x, y, seed=7), rtol=0, atol=1e-12)
    assert not list(folder.iterdir())


def test_any_engine_goes_on_from_any_other(make_engine, folder):
    interrupt(folder, seed=1)
    engine, tiles = recording(make_engine(checkpoint=folder))
    found = nonprivate.mmd_statistics(X, Y, seed=1, engine=engine)
    assert tiles[0] == 2
    np.testing.assert_allclose(found, nonprivate.mmd_statistics(X, Y, seed=1), rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("test", "method", "permutations"),
    list(itertools.product(["mmd", "hsic"], ["exact", "features"], ["subgroup", "uniform"])),
)
def test_every_scheme_resumes(folder, test, method, permutations):
    statistics = getattr(nonprivate, f"{test}_statistics")
    options = {"method": method, "permutations": permutations, "n_permutations": 70, "seed": 3}
    options["bandwidth"] = [1, 3]
    whole, every_tile = recording(resized(ThreadEngine(1), tile_rows=300))
    expected = statistics(X, Y, engine=whole, **options)
    with pytest.raises(Stopped):
        statistics(X, Y, engine=stopping(ThreadEngine(1, checkpoint=folder)), **options)
    engine, tiles = recording(ThreadEngine(3, checkpoint=folder))
    np.testing.assert_allclose(statistics(X, Y, engine=engine, **options), expected, rtol=0, atol=1e-12)
    assert tiles == every_tile[1:]


def test_a_private_test_keeps_its_secret_and_scales_until_it_has_decided(folder, monkeypatch):
    def statistics(engine):
        given = {"epsilon": 5, "scale": "private", "n_permutations": 99}
        with parse_test("mmd", given).measured((X, Y), engine) as summary:
            found.append(summary.tested.values)
            raise Stopped

    found = []
    for _ in range(2):
        with suppress(Stopped):
            statistics(ThreadEngine(2, checkpoint=folder))
        monkeypatch.setattr(
            "dpstats._procedure.permuting.choose_scales", lambda *_: pytest.fail("drawn again")
        )
    np.testing.assert_array_equal(*found)
    engine, tiles = recording(ThreadEngine(2, checkpoint=folder))
    dpstats.mmd_test(X, Y, epsilon=5, scale="private", n_permutations=99, engine=engine)
    assert (tiles, list(folder.iterdir())) == ([], [])


def test_other_options_have_a_checkpoint_of_their_own(folder):
    interrupt(folder, seed=1)
    assert resume(folder, seed=1, bandwidth=2)[0] == 0
    assert resume(folder, seed=1)[0] == 2


@pytest.mark.parametrize("stored", [False, True])
def test_other_data_starts_afresh(folder, tmp_path, stored):
    x = zarr.create_array(str(tmp_path / "x.zarr"), data=X) if stored else X.copy()
    interrupt(folder, x, seed=1)
    x[3] = 9.0
    with pytest.warns(AssumptionWarning, match="input has changed"):
        assert resume(folder, x, seed=1)[0] == 0
    assert not list(folder.iterdir())


def test_tiles_of_changed_data_are_never_saved(folder):
    x = X.copy()
    engine = watch(ThreadEngine(2, checkpoint=folder), lambda _, tasks: x.fill(1) if tasks.start else None)
    with pytest.raises(DataError, match="changed during the test"):
        nonprivate.mmd_statistics(x, Y, engine=engine)
    assert not list(folder.iterdir())


@pytest.mark.parametrize("fault", ["flipped bit", "truncated", "other format", "other code", "lost secret"])
def test_an_unusable_checkpoint_is_never_mixed_in(folder, monkeypatch, fault):
    interrupt(folder)
    (sums,) = folder.glob("*/sums-*")
    content = sums.read_bytes()
    if fault == "flipped bit":
        sums.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    elif fault == "truncated":
        sums.write_bytes(content[:20])
    elif fault == "other format":
        monkeypatch.setattr(checkpoint_files, "FORMAT_VERSION", 2)
    elif fault == "other code":
        monkeypatch.setattr("dpstats._execution.checkpoint.source_digest", lambda: "other")
    else:
        sums.with_name("secret").unlink()
    engine, tiles = recording(ThreadEngine(2, checkpoint=folder))
    with pytest.warns(AssumptionWarning, match="done again"):
        found = nonprivate.mmd_statistics(X, Y, engine=engine)
    assert tiles[0] == 0
    assert found[0] == pytest.approx(nonprivate.mmd_statistics(X, Y)[0], abs=1e-12)


def test_smaller_workers_get_smaller_tiles(folder):
    interrupt(folder, seed=1)
    engine, tiles = recording(resized(ThreadEngine(2, checkpoint=folder), memory=2**26))
    with pytest.warns(AssumptionWarning, match="workers with more memory"):
        found = nonprivate.mmd_statistics(X, Y, seed=1, engine=engine)
    assert tiles[0] == 0
    np.testing.assert_allclose(found, nonprivate.mmd_statistics(X, Y, seed=1), rtol=0, atol=1e-12)


def test_a_checkpoint_that_others_can_reach_is_refused(folder):
    interrupt(folder, seed=1)
    next(folder.iterdir()).chmod(0o777)
    with pytest.raises(RunError, match="only you can use"):
        resume(folder, seed=1)


@pytest.mark.parametrize("place", ["memory://bucket/a", __file__, "", 3])
def test_bad_places(place):
    with pytest.raises(OptionError, match="checkpoint must be a folder"):
        ThreadEngine(checkpoint=place)


def test_the_same_cells_under_other_names_are_other_data(folder):
    x, y = pd.DataFrame(X * [1, 5], columns=["a", "b"]), pd.DataFrame(Y * [1, 5], columns=["b", "a"])
    options = {"scale": 1, "seed": 1}
    with pytest.raises(Stopped):
        nonprivate.mmd_statistics(x, y, engine=stopping(ThreadEngine(2, checkpoint=folder)), **options)
    y.columns = x.columns
    with pytest.warns(dpstats.AssumptionWarning, match="starts afresh"):
        found = nonprivate.mmd_statistics(x, y, engine=ThreadEngine(2, checkpoint=folder), **options)
    np.testing.assert_allclose(found, nonprivate.mmd_statistics(x, y, **options), rtol=0, atol=1e-12)


def test_a_rewrite_that_keeps_the_size_and_the_mtime_is_noticed(tmp_path):
    path, snapshots = tmp_path / "x.npy", []
    for values in (X, Y):
        np.save(path, values)
        os.utime(path, (1, 1))
        snapshots.append((open_array(path).rows.snapshot(), open_table(str(path)).snapshot()))
        time.sleep(0.05)  # File times move in ticks.
    assert all(before != after for before, after in zip(*snapshots, strict=True))


def test_a_metric_does_not_resume_on_relabelled_columns(folder):
    shift = np.array([0, 5])
    x, y = pd.DataFrame(X + shift, columns=["a", "b"]), pd.DataFrame(Y + shift[::-1], columns=["b", "a"])
    options = {"metric": "mean", "bounds": (-9, 9), "epsilon": 100, "alpha": 0.001}
    with pytest.raises(Stopped):
        dpstats.ipm_test(x, y, engine=stopping(ThreadEngine(1, checkpoint=folder), tile_rows=20), **options)
    y.columns = x.columns
    engine, tiles = recording(resized(ThreadEngine(1, checkpoint=folder), tile_rows=20))
    with pytest.warns(dpstats.AssumptionWarning, match="starts afresh"):
        assert dpstats.ipm_test(x, y, engine=engine, **options).reject and tiles[0] == 0


@pytest.mark.parametrize("linked", ["c/0/0", "c/0", "c"])
def test_a_rewrite_behind_a_link_is_noticed(store, tmp_path, linked):
    store("x", X)
    link, chunk = tmp_path / "x.zarr" / linked, tmp_path / "x.zarr/c/0/0"
    link.symlink_to(link.rename(tmp_path / "kept"))
    before = open_array(tmp_path / "x.zarr").rows.snapshot()
    time.sleep(0.05)
    chunk.write_bytes(chunk.read_bytes())
    assert open_array(tmp_path / "x.zarr").rows.snapshot() != before


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The URL of `tmp_path` on a loopback server that tells a file's size, but gives no ETag."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_storage_that_gives_only_a_size_binds_a_checkpoint_by_content(served, tmp_path):
    def digest(value):
        (tmp_path / "x.csv").write_text("a\n" + f"{value}\n" * 9)
        with ThreadEngine().workspace() as workspace:
            return stage_table(open_table(f"{served}/x.csv"), workspace).rows.digest()

    assert digest(1.5) == digest(1.5) != digest(2.5)


@pytest.mark.parametrize("opened", [open_table, open_array])
def test_an_error_shows_no_signature_of_a_url(served, opened):
    with pytest.raises(DataError, match=r"absent\.csv") as caught:
        opened(f"{served}/absent.csv?sig=made-up")
    assert "made-up" not in str(caught.value)
