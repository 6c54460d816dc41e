"""One suite for threads, Dask and Spark."""

import itertools

import numpy as np
import pandas as pd
import pytest

import dpstats
from dpstats import DataError, OptionError, ThreadEngine, nonprivate
from dpstats._hypotheses import parse_test
from tests.core.shares import fields, gaps
from tests.pipeline.probes import Count, resized, total, watch

RANDOM = np.random.default_rng(1)
X = RANDOM.normal(size=(611, 3))
Y = X**2 + RANDOM.normal(size=X.shape)


def test_every_task_runs_once(engine):
    finished = []
    sums = engine.total(Count(400), range(13, 400), finished.append)
    assert sums.pop("sum") == sum(range(13, 400))
    assert sum(sums.values()) == sum(finished) == 387


@pytest.mark.parametrize(
    ("test", "method", "permutations"),
    list(itertools.product(["mmd", "hsic"], ["exact", "features"], ["subgroup", "uniform"])),
)
def test_statistics_agree_whatever_the_chunking(engine, store, test, method, permutations):
    statistics, y = getattr(nonprivate, f"{test}_statistics"), Y[:402] if test == "mmd" else Y
    options = {"method": method, "permutations": permutations, "n_permutations": 70, "seed": 5}
    options["n_features"] = 16 if method == "features" else None
    expected = statistics(X, y, engine=ThreadEngine(1), **options)
    stored = store("x", X, chunks=(37, 2)), store("y", y, chunks=(20, 3), shards=(100, 3))
    found = statistics(*stored, engine=resized(engine, tile_rows=150), **options)
    assert len(np.unique(expected)) > 60
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_a_shuffle_through_scratch_changes_nothing(engine, store):
    x, y = np.random.default_rng(2).normal(size=(2, 900, 40))
    options, labels = {"n_permutations": 30, "seed": 1}, []
    watch(resized(engine, memory=2**20), lambda work, _: labels.append(work.label))
    found = nonprivate.mmd_statistics(store("x", x), store("y", y), engine=engine, **options)
    assert labels.count("shuffle") == 3  # For the scales, and for each sample.
    np.testing.assert_allclose(found, nonprivate.mmd_statistics(x, y, **options), rtol=0, atol=1e-9)


def test_tables_people_and_grids_agree(engine):
    frame = pd.DataFrame({"a": np.where(X[:, 0] > 2, np.nan, X[:, 0]), "id": np.arange(611) // 3})
    frame["ward"] = np.where(X[:, 1] > 0, "north", "south")
    options = {"unit": "id", "rows_per_unit": 3, "bandwidth": "adaptive", "n_permutations": 30, "seed": 2}
    x, y = frame[:300], frame[300:600]
    found = nonprivate.mmd_statistics(x, y, engine=engine, **options)
    np.testing.assert_allclose(found, nonprivate.mmd_statistics(x, y, **options), rtol=0, atol=1e-9)


def test_drift_gaps_equal_their_formula_whatever_the_chunking(engine, store):
    x, y = np.random.default_rng(3).normal(size=(2, 9000, 3)).round(2)
    x[:, 2], y[:, 2] = x[:, 2] // 2, y[:, 2] // 2
    stored = store("x", x, chunks=(370, 2)), store("y", y[:7000], chunks=(200, 3))
    procedure, tasks = parse_test("drift", {"epsilon": 1, "by": {2: [0, -1, 50]}}), {}
    watch(resized(engine, memory=2**20), lambda work, _: tasks.update({work.label: len(work)}))
    with procedure.measured(stored, engine) as summary:
        found = fields(summary.gaps)
    assert "summarising" in tasks
    np.testing.assert_array_equal(found, gaps(x, y[:7000], [False] * 3, [0, -1, 50]))


def test_a_watch_of_people_finds_the_column(engine):
    """The shift is hundreds of noise scales, so another outcome has a chance far below 1e-6."""
    x = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "id": np.arange(611)})
    y, guard = x.assign(b=x.b + 9, id=x.id + 500), dpstats.Watch(20)
    assert not guard.drift_test(x[:0], y, unit="id", alpha=1e-7, engine=engine).reject
    finding = guard.drift_test(x, y, unit="id", engine=engine).finding
    assert (finding.column, finding.change) == ("b", "higher")


def test_a_private_test_finds_a_plain_difference(engine):
    """The difference is over 1,000 noise scales, so a miss has a chance far below 1e-6."""
    assert dpstats.mmd_test(X, X + 3, epsilon=10, n_permutations=99, engine=engine).reject


def test_our_errors_come_back_as_themselves(engine):
    with pytest.raises(OptionError, match=r"^row 7 «ü»$"):
        total(engine, Count(40, error=OptionError("row 7 «ü»")))
    assert total(engine, Count(4))["sum"] == 6


def test_a_worker_finds_the_nan(engine, store):
    values = X.copy()
    values[500, 2] = np.nan
    with pytest.raises(DataError, match=r"y has NaN in column 2 \(row 500"):
        dpstats.mmd_test(store("x", X), store("y", values), epsilon=1, method="features", engine=engine)


def test_a_job_that_cannot_fit_is_refused_before_any_task(engine):
    watch(resized(engine, memory=2**20), lambda *_: pytest.fail("a task was started"))
    with pytest.raises(
        OptionError, match=r"needs [\d.]+ MiB of memory for each task, and a task has 1.0 MiB"
    ):
        dpstats.mmd_test(
            X, Y, epsilon=1, method="features", n_features=2**12, permutations="subgroup", engine=engine
        )


@pytest.mark.parametrize("method", ["exact", "features"])
def test_pairs_groups_and_strata_agree(engine, method):
    options = {"method": method, "n_permutations": 30, "seed": 5}
    options["n_features"] = 8 if method == "features" else None
    people = [np.column_stack([one, np.arange(611) // 2]) for one in (X, Y)]
    for statistics, data, design in (
        (nonprivate.mmd_statistics, people, {"paired": True, "unit": 3}),
        (nonprivate.groups_statistics, [[X[:50], X[50:], Y]], {}),
        (nonprivate.mmd_statistics, (X, Y), {"given": {0: [0, 1]}}),
        (nonprivate.hsic_statistics, (X, Y), {"given": {0: [0, 1]}}),
    ):
        expected = statistics(*data, engine=ThreadEngine(1), **design, **options)
        np.testing.assert_allclose(statistics(*data, engine=engine, **design, **options), expected, atol=1e-9)
