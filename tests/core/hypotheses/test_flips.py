"""Permutations by XOR, against the permuted rows themselves."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg, stats

import dpstats
from dpstats import nonprivate
from dpstats._backends.backend import Points
from dpstats._backends.cpu.arrays import padded
from dpstats._backends.cpu.features import UNIT, RowWaves, Waves
from dpstats._backends.cpu.hadamard import hadamard, padded_hadamard
from dpstats._backends.cpu.outer import add_outer_products, padded_shape
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.kernel.hsic.feature_tile import FeatureTile
from dpstats._hypotheses.kernel.mmd import statistic
from dpstats._hypotheses.kernel.statistic import KernelStatistic
from dpstats._kernels.features import FeatureMap, Layout
from dpstats._privacy.sensitivity import ROUNDOFF
from dpstats._statistics.flips import FlippedBins, FlippedPairs, draw_map
from tests.core import direct
from tests.core.hypotheses.test_cliques import kernel_on
from tests.core.hypotheses.test_features import feature_gram

SECRET = direct.secret_of(4)


@pytest.mark.parametrize("shape", [(1, 1, 3), (2, 2, 1), (3, 8, 5), (1, 256, 30), (2, 512, 32), (3, 4, 16)])
def test_the_transform_is_the_matrix(shape):
    values = np.random.default_rng(0).integers(-99, 99, shape).astype(float)
    expected = linalg.hadamard(shape[1]) @ values
    whole = padded(values.astype(np.int32), 16)
    hadamard(values)
    padded_hadamard(whole)
    np.testing.assert_array_equal(values, expected)
    np.testing.assert_array_equal(whole, padded(expected, 16))


@pytest.mark.parametrize("count", [1, 6, 16, 17, 91])
def test_a_rows_features_are_those_that_are_added_up(count):
    random = np.random.default_rng(0)
    frequencies, multipliers = random.normal(size=(3, count)), random.integers(2**32, size=(2, count))
    tables = frequencies, multipliers.astype(np.uint32), np.abs(frequencies).max(axis=1)
    coordinates = random.normal(size=(50, 3)) * 10.0 ** random.integers(-2, 9, (50, 1))
    points = Points(coordinates, random.integers(2**60, size=(50, 2)), np.arange(50), np.ones(50))
    expected, found = np.zeros((50, 2 * count)), RowWaves(*tables).room(50)
    Waves(*tables).add(points, points.owners, expected)
    RowWaves(*tables).write(points, found)
    np.testing.assert_array_equal(UNIT * found[:50], padded(expected, 16))
    assert np.abs(found).max() * FlippedPairs.of(10**6, 10**6).block < 2**31


@pytest.mark.parametrize(("rows", "columns"), [(2, 2), (7, 33), (8, 16)])
def test_products_land_in_their_places(rows, columns):
    random, places = np.random.default_rng(0), np.array([5, 0, 2, 3])
    x, y = (random.integers(-9, 9, (3, 4, size)).astype(np.int32) for size in (rows, columns))
    found, expected = np.ones((2, 6, *padded_shape(rows, columns)))
    add_outer_products(padded(x, 16), padded(y, 16), places, 0.5, found)
    expected[places, :rows, :columns] += np.einsum("kia,kib->iab", x, y) / 2
    np.testing.assert_array_equal(found, expected)


def test_a_map_is_linear_and_one_to_one():
    random = np.random.default_rng(0)
    for size, order in ((1, 1), (8, 8), (16, 2**21)):
        found, places = draw_map(size, order, random), np.arange(size)
        assert len(set(found)) == size and found.max() < order
        np.testing.assert_array_equal(found[places[:, None] ^ places], found[:, None] ^ found)


@pytest.mark.parametrize(("n", "permutations"), [(2, 9), (3, 9), (64, 63), (45, 7), (5000, 31), (700, 0)])
def test_the_flips_of_pairs_are_a_group(n, permutations):
    order = FlippedPairs.of(n, permutations).order
    orders = direct.subgroup_orders(n, order - 1, "features", SECRET)
    members = {one.tobytes() for one in orders}
    assert orders[0].tolist() == list(range(n))
    assert all(a[b].tobytes() in members for a, b in itertools.product(orders, repeat=2))


@pytest.mark.parametrize("n", [3000, 4096, 100_001])
def test_hardly_a_pair_stays_together(n):
    kept = [np.mean(one == np.arange(n)) for one in direct.subgroup_orders(n, 299, "features", SECRET)[1:]]
    assert np.mean(kept) < 0.01 and max(kept) < 0.3


def test_hsic_over_many_blocks_and_tasks():
    """The cross-covariance is taken directly, since a Gram matrix of this size would be slow."""
    x, y = np.random.default_rng(0).normal(size=(2, 33_333, 2))
    options = {"scale": 1, "bandwidth": 1, "n_permutations": 300, "seed": 4, "feature_seed": 9}
    found = nonprivate.hsic_statistics(
        x, x + y, method="features", n_features=2, engine=direct.Cramped(block=80_000, workers=2), **options
    )
    kernel = kernel_on("gaussian", 2, [1.0])
    a, b = (
        FeatureMap.draw(kernel, 0, 2, direct.secret_of(9), side).of(kernel.encoding.points(rows))
        for side, rows in enumerate((x, x + y))
    )
    orders = direct.hsic_orders(len(x), 300, "subgroup", 4, "features")
    expected = [np.linalg.norm((a - a.mean(axis=0)).T @ b[order]) / len(x) for order in orders]
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-12)


@pytest.mark.parametrize(("n", "permutations"), [(2, 9), (77, 199), (700, 600)])
def test_a_tile_gives_what_the_spectrum_does(monkeypatch, n, permutations):
    """In a near copy of one row, the terms cancel the most."""
    monkeypatch.setattr(KernelStatistic, "layouts", (Layout(12, 4, 3), Layout(8, 3, 3)))
    x, y = np.random.default_rng(0).normal(size=(2, n, 2)) * [1, 1e-3]
    options = {"scale": 1, "bandwidth": [1, 500], "n_permutations": permutations, "seed": 4, "alpha": 0.3}
    procedure = parse_test(
        "hsic", options | {"permutations": "subgroup", "method": "features"}, private=False
    )
    with procedure.measured((x, x + y)) as summary:
        scheme = summary.tested.statistic.scheme(summary.resources)
        found, bound = summary.tested.values, summary.tested.statistic.rounding(summary.resources)
    assert isinstance(scheme, FeatureTile)
    monkeypatch.setattr(FeatureTile, "suits", False)
    with procedure.measured((x, x + y)) as summary:
        assert np.abs(found**2 - summary.tested.values**2).max() <= bound.squared


def weights_of(bins, order, element):
    weights = np.where(np.arange(bins.groups) <= bins.bins_x, 1 / bins.n, -1 / bins.m)
    moved = np.empty_like(weights)
    for members, frequencies in bins.blocks(order, SECRET):
        moved[members] = weights[members[direct.flipped(frequencies, element)]]
    return moved


@pytest.mark.parametrize("method", ["exact", "features"])
@pytest.mark.parametrize(("n", "m"), [(515, 520), (1031, 512)])
def test_every_flipped_mmd(monkeypatch, method, n, m):
    monkeypatch.setattr(statistic, "_MOST_SHUFFLES", 0)
    rows = np.random.default_rng(0).normal(size=(n + m, 3))
    options = {"scale": 1, "bandwidth": 2, "n_permutations": 15, "seed": 4, "method": method}
    options |= {"n_features": 12, "feature_seed": 9} if method == "features" else {}
    gram = direct.gram(rows, bandwidth=2) if method == "exact" else feature_gram(rows, "gaussian", 2.0, 0)
    bins = FlippedBins.of_samples(n, m, 128)
    groups = bins.group(np.append(direct.positions("x", n, 4), n + direct.positions("y", m, 4)))
    labels = [weights_of(bins, 16, element)[groups] > 0 for element in range(16)]
    assert labels[0][:n].all() and {one.sum() for one in labels} == {n}
    found = nonprivate.mmd_statistics(rows[:n], rows[n:], **options)
    np.testing.assert_allclose(found.ravel(), [direct.mmd(gram, one) for one in labels], atol=1e-11)


def test_fewer_permutations_are_distinct_elements_and_never_the_identity():
    bins, matrix = FlippedBins(40, 40, 1, 40, 40), np.random.default_rng(0).random((1, 82, 82))
    every, some = (bins.forms(matrix, count, SECRET)[0].tolist() for count in (63, 40))
    assert some[0] == every[0] and len(set(some)) == 41 and set(some) < set(every)


@pytest.mark.parametrize("bins", [FlippedBins(95, 98, 3, 31, 32), FlippedBins(400, 7, 1, 150, 7)])
def test_the_rounding_stays_within_its_bound(bins):
    """Kernel values near 1 cancel the most."""
    sizes = np.bincount(bins.group(np.arange(bins.n + bins.m)), minlength=bins.groups)
    matrix = np.outer(sizes, sizes) * (1 - np.random.default_rng(0).random((bins.groups,) * 2) * 1e-6)
    exact = np.vectorize(Fraction)(matrix)
    for element, found in enumerate(bins.forms(matrix[None], 15, SECRET)[0][:3]):
        w = np.where(weights_of(bins, 16, element) > 0, Fraction(1, bins.n), Fraction(-1, bins.m))
        assert abs(Fraction(found) - w @ exact @ w) <= bins.form_roundoffs * ROUNDOFF


@pytest.mark.parametrize(("n", "m"), [(1024, 1024), (1000, 7000), (1000, 2000), (1000, 15_000)])
def test_flips_keep_little_of_a_real_difference(n, m):
    """A shuffle of 128 + 128 bins keeps a share with a root mean square of 1/16."""
    bins = FlippedBins.of_samples(n, m, 128)
    of_x = np.bincount(bins.group(np.arange(n)), minlength=bins.groups) * 1.0
    squares = bins.forms(np.outer(of_x, of_x)[None], 4095, SECRET)[0]
    assert math.isclose(squares[0], 1) and squares[1:].mean() < 1 / 16**2


@pytest.mark.parametrize("method", ["exact", "features"])
def test_a_watch_at_a_tiny_alpha_flips_and_has_hardly_more_noise(method):
    x = np.random.default_rng(0).normal(size=(2000, 2))
    options = {"scale": 1, "method": method}
    strict, usual = (dpstats.Watch(5).mmd_test(x, x + 1, alpha=one, **options) for one in (1e-5, 0.05))
    assert strict.reject and strict.n_permutations == 499_999
    assert strict.noise_scale == pytest.approx(usual.noise_scale, rel=1e-4)


@pytest.mark.parametrize(("test", "method"), [("mmd", "exact"), ("hsic", "features")])
def test_the_observed_rank_is_uniform(monkeypatch, seeded, test, method):
    """The columns have long tails and ties. False alarms: 1e-6."""
    monkeypatch.setattr(statistic, "_MOST_SHUFFLES", 0)
    monkeypatch.setattr(statistic, "_ROWS_FOR_FLIPS", range(99))
    options = {"scale": 1, "method": method, "permutations": "subgroup", "n_permutations": 5, "epsilon": 1}
    procedure, ranks = parse_test(test, options | {"alpha": 0.2}), []
    for _ in range(300):
        with procedure.measured(seeded.pareto(1, (2, 45, 2)).round(1), dpstats.ThreadEngine(1)) as summary:
            values = summary.tested.values[0] + seeded.random(6) * 1e-9
        ranks.append((values > values[0]).sum())
    assert stats.chisquare(np.bincount(ranks, minlength=6)).pvalue > 1e-6
