"""A test by column reads each column alone, and gives what a test of that column would."""

import numpy as np
import pytest

from dpstats import nonprivate
from dpstats._data.records import transpose
from dpstats._execution import local_scratch
from dpstats._execution.rows import ArrayRows
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.kernel.designs import within_strata
from dpstats._hypotheses.kernel.mmd import features as mmd_features
from dpstats._hypotheses.kernel.mmd.low_rank import in_few_directions
from tests.core.direct import Cramped
from tests.core.privacy.test_sensitivity import move

pytestmark = pytest.mark.filterwarnings("ignore::dpstats.AssumptionWarning")
FEATURES = {"scale": 1, "method": "features", "n_features": 16}


@pytest.mark.parametrize("method", [{"method": "exact"}, FEATURES])
@pytest.mark.parametrize(
    ("test", "options"),
    [
        ("mmd", {"bandwidth": [2, 1]}),
        ("mmd", {"paired": True}),
        ("mmd", {"unit": 0, "rows_per_unit": 2}),
        ("mmd", {"given": 0}),
        ("hsic", {"permutations": "subgroup"}),
    ],
)
def test_each_column_has_the_statistics_of_its_own_test(monkeypatch, test, options, method):
    monkeypatch.setattr(within_strata, "_ROWS_IN_A_TASK", {False: 100, True: 100})  # One stratum is large.
    x, y = np.random.default_rng(0).normal(size=(2, 131, 4))
    x[:, 0], y[:, 0] = (np.arange(131) // 2 + first for first in (0, 100))
    if "given" in options:
        x[:, 0] = y[:, 0] = np.arange(131) % 4 == 0
    first = [0] if options.keys() & {"unit", "given"} else []

    def statistics(columns, **more):
        samples = x[:, first + columns], y[:, first + columns] if test == "mmd" else y[:, 1:]
        run = getattr(nonprivate, f"{test}_statistics")
        return run(*samples, seed=1, n_permutations=9, **options, **method, **more)

    if test == "hsic":
        y = y[:, :2]
    monkeypatch.setattr(transpose, "block_rows", lambda *_: 25)
    found = statistics([1, 2, 3], per_column=True, engine=Cramped(tile=40))
    np.testing.assert_allclose(found, np.vstack([statistics([at]) for at in (1, 2, 3)]), atol=1e-10)


def test_the_data_is_read_twice(monkeypatch):
    read = []
    for kind in (ArrayRows, local_scratch._InMemory):

        def counted(rows, start, stop, original=kind.read):
            read.append((stop - start) * rows.width)
            return original(rows, start, stop)

        monkeypatch.setattr(kind, "read", counted)
    x, y = np.random.default_rng(0).normal(size=(2, 300, 20))
    nonprivate.mmd_statistics(x, y, per_column=True, n_permutations=9, **FEATURES)
    assert sum(read) == 2 * (x.size + y.size)


def test_few_directions_and_several_passes_stay_within_the_stated_error(monkeypatch):
    x, y = np.random.default_rng(0).normal(size=(2, 400, 2)) * [1, 100]
    options = {
        "method": "features",
        "n_features": 1024,
        "scale": 1,
        "per_column": True,
        "n_permutations": 2100,
        "seed": 1,
    }

    def measured(engine):
        with parse_test("mmd", options, private=False).measured((x, y), engine) as summary:
            bound = summary.tested.sensitivity
            return bound.floored(summary.tested.values), bound

    widths = []

    def watched(sums, residual):
        reduced = in_few_directions(sums, residual)
        widths.append(reduced.shape[1])
        return reduced

    monkeypatch.setattr(mmd_features, "in_few_directions", watched)
    found, bound = measured(Cramped(block=2**20))
    assert max(widths[:2]) < 30 and widths[2:] == [512, 512]  # The wide column has no few directions.
    monkeypatch.setattr(mmd_features, "in_few_directions", lambda sums, _: sums)
    assert (np.abs(found - measured(None)[0]).max(axis=1) <= bound.error).all()
    assert (bound.delta < 1.001 * bound.exact).all()


def test_no_neighbour_moves_a_reduced_statistic_further():
    """The neighbour has one more direction than the first sample."""
    x, y = np.zeros(130), np.zeros(130)
    options = {"scale": 1, "method": "features", "n_features": 128, "n_permutations": 2001}
    moves = [
        move("mmd", (x + 3, y), (np.append(x[1:] + 3, value), y), **options) for value in (0, 1e-4, 1e300)
    ]
    assert 0.6 < max(moves) <= 1
