"""Every permuted statistic of every fast path equals the direct formula under that same permutation."""

import itertools

import numpy as np
import pytest

from dpstats import nonprivate
from dpstats._statistics.subgroups import Binning, Cycles
from tests.core import direct
from tests.core.direct import Cramped

KERNELS = ["gaussian", "laplace", "imq"]
SCHEMES = ["subgroup", "uniform"]


def check_mmd(x, y, scheme, kernel="gaussian", bandwidth=None, count=7, engine=None):
    options = {"scale": 1, "kernel": kernel, "bandwidth": bandwidth, "permutations": scheme, "engine": engine}
    found = nonprivate.mmd_statistics(x, y, n_permutations=count, seed=5, **options)
    labels = direct.mmd_labels(len(x), len(y), count, scheme, 5)
    assert labels[0][: len(x)].all()
    assert all(first.sum() == len(x) for first in labels)
    grams = [direct.gram(np.concatenate([x, y]), kernel, h) for h in bandwidth or [None]]
    np.testing.assert_allclose(
        np.atleast_2d(found), [[direct.mmd(k, f) for f in labels] for k in grams], atol=1e-11
    )


def check_hsic(x, y, scheme, kernel="gaussian", bandwidth=None, count=7, engine=None):
    options = {"scale": 1, "kernel": kernel, "bandwidth": bandwidth, "permutations": scheme, "engine": engine}
    found = nonprivate.hsic_statistics(x, y, n_permutations=count, seed=5, **options)
    orders = direct.hsic_orders(len(x), count, scheme, 5)
    assert (orders[0] == np.arange(len(x))).all()
    grams = [(direct.gram(x, kernel, h), direct.gram(y, kernel, h)) for h in bandwidth or [None]]
    np.testing.assert_allclose(
        np.atleast_2d(found), [[direct.hsic(*g, o) for o in orders] for g in grams], atol=1e-11
    )


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.fixture
def cycles_of(monkeypatch):
    """Force short cycles, so that small inputs have several of them and leftovers too."""
    return lambda q: monkeypatch.setattr(Cycles, "of", classmethod(lambda cls, n, _: cls(n, q, n // q)))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("tile", range(1, 21))
def test_every_tile_size(random, cycles_of, scheme, tile):
    x, y = random.normal(size=(20, 3)), random.normal(size=(20, 2))
    check_mmd(x[:7], x[7:] + 1, scheme, engine=Cramped(tile))
    check_hsic(x, y + x[:, :2], scheme, engine=Cramped(tile))
    cycles_of(6 + tile % 2)
    check_hsic(x, y + x[:, :2], scheme, count=5, engine=Cramped(tile))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("n", "m", "columns"), [(2, 2, 1), (3, 70, 5), (263, 389, 6), (40, 31, 61)])
def test_mmd_at_awkward_sizes(random, scheme, kernel, n, m, columns):
    check_mmd(random.normal(size=(n, columns)), random.normal(0.3, size=(m, columns)), scheme, kernel)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    ("n", "q", "columns"), [(2, 2, 1), (53, 53, 11), (101, 16, 4), (290, 271, 2), (47, 15, 50)]
)
def test_hsic_at_awkward_sizes(random, cycles_of, scheme, kernel, n, q, columns):
    cycles_of(q)
    x = random.normal(size=(n, columns))
    check_hsic(x, x[:, :1] ** 2 + random.normal(size=(n, 3)), scheme, kernel)


def test_hsic_with_its_own_choice_of_cycles(random):
    assert Cycles.of(1031, 3).moving < 1031
    x = random.normal(size=(1031, 1))
    check_hsic(x, x + random.normal(size=(1031, 1)), "subgroup", count=3)


def test_rows_of_a_far_larger_sample_count_but_never_move(random):
    assert Binning.of(3, 2100, 128).bins_y == 2000
    check_mmd(random.normal(size=(3, 1)), random.normal(size=(2100, 1)), "subgroup", count=2)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("kernel", KERNELS)
def test_grids_including_shared_exponentials(random, cycles_of, scheme, kernel):
    cycles_of(11)
    x, y, grid = random.normal(size=(37, 2)), random.normal(size=(37, 2)), [8, 4, 2, 0.5, 0.125, 0.7]
    check_mmd(x, y[:30], scheme, kernel, grid)
    check_hsic(x, x + y, scheme, kernel, grid)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("columns", [3, 50])
def test_blocks_of_a_few_rows_and_several_batches(random, cycles_of, scheme, columns):
    cycles_of(13)
    x, y = random.normal(size=(2, 30, columns))
    engine = Cramped(block=5000, workers=2)
    check_mmd(x, y[:23], scheme, count=70, engine=engine)
    check_hsic(x, x + y, scheme, count=70, engine=engine)


@pytest.mark.parametrize("columns", [4, 60, 1100])
def test_offsets_and_outliers_cost_no_digits(random, columns):
    x, y = random.integers(4, size=(2, 12, columns)).astype(float)
    x[3], y[2, 0], y[5] = 1e140, -1e99, 40
    check_mmd(x, y, "subgroup")
    check_mmd(x + 1e15, y + 1e15, "subgroup")


def test_the_uniform_scheme_reaches_every_split_equally(random):
    """Exact enumeration: 10 splits, each within 6 standard errors (false alarms under 1e-7)."""
    rows = random.normal(size=(5, 1))
    k = direct.gram(rows)
    splits = [direct.mmd(k, np.isin(range(5), pair)) for pair in itertools.combinations(range(5), 2)]
    for scheme in SCHEMES:
        found = nonprivate.mmd_statistics(
            rows[:2], rows[2:], n_permutations=5000, permutations=scheme, scale=1
        )[1:]
        shares = np.isclose(found[:, None], splits, rtol=0, atol=1e-10).mean(axis=0)
        assert shares.sum() == pytest.approx(1)
        assert np.abs(shares - 0.1).max() < 6 * np.sqrt(0.09 / 5000)


@pytest.mark.parametrize("n", [2000, 2011, 3000, 5875, 49_999, 10**7 + 1])
def test_cycles_are_longer_than_b_and_leave_under_a_hundredth(n):
    cycles = Cycles.of(n, 1999)
    shifts = cycles.shifts(1999, direct.secret_of(0))
    assert cycles.length > 1999 and n - cycles.moving < n / 100
    assert shifts[0] == 0 and len(set(shifts)) == 2000


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("kernel", "mmd", "hsic"),
    [
        ("gaussian", 0.09665961105361921, 0.037397098951792),
        ("laplace", 0.07245841199228512, 0.026230405376574725),
        ("imq", 0.08075731615585756, 0.025371297430847088),
    ],
)
def test_the_authors_statistics_on_the_parkinsons_table(real_data, scheme, kernel, mmd, hsic):
    table = np.loadtxt(real_data / "parkinsons_updrs.data", delimiter=",", skiprows=1)
    voice, score = table[:, -16:], table[:, 5]
    options = {"scale": 1, "kernel": kernel, "permutations": scheme, "n_permutations": 1}
    assert nonprivate.mmd_statistics(voice[score <= 30], voice[score > 30], **options)[0] == pytest.approx(
        mmd, abs=1e-9
    )
    assert nonprivate.hsic_statistics(voice, score / 10, **options)[0] == pytest.approx(hsic, abs=1e-9)
