"""The law of a noisy permuted statistic, by enumeration, against the bound on its move."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import hypergeom, laplace

import dpstats
from dpstats._privacy.permuted_law import IndependenceLaw, TwoSampleLaw
from dpstats.extension import Question, parse_test


def largest_move(first, second, scale, weights=(None, None)):
    """Of any quantile, between two mixtures of Laplace laws. The far tails have the limits of all beyond."""

    def log_odds(at, values, mass):
        tails = (
            np.average(tail(at - values, scale=scale), weights=mass) for tail in (laplace.cdf, laplace.sf)
        )
        return np.subtract(*np.log(list(tails)))

    def move(at):
        level = log_odds(at, first, weights[0])
        return abs(brentq(lambda by: log_odds(at + by, second, weights[1]) - level, -9, 9))

    return max(map(move, np.linspace(first.min() - 2 * scale, first.max() + 2 * scale, 25)))


def in_a_ball(random, count):
    """Points no further apart than 1, mostly at the extremes."""
    angles = random.choice([0, np.pi, np.pi, random.uniform(0, 7)], count)
    return np.column_stack([np.cos(angles), np.sin(angles)]) / 2


@pytest.mark.parametrize(("n", "m"), [(2, 2), (5, 5), (2, 11), (4, 8)])
@pytest.mark.parametrize(("floor", "scale"), [(0.3, 1), (5, 2), (20, 30)])
def test_every_permutation_of_two_small_samples(n, m, floor, scale):
    random = np.random.default_rng(n + m)
    weights = np.array(
        [np.where(np.isin(range(n + m), x), 1, -n / m) for x in itertools.combinations(range(n + m), n)]
    )
    for _ in range(4):
        points = in_a_ball(random, n + m)
        changed = np.vstack([-points[:1], points[1:]])
        laws = (np.hypot(np.linalg.norm(weights @ one, axis=1), floor) for one in (points, changed))
        assert largest_move(*laws, scale) <= TwoSampleLaw(n, m).move(floor, scale)


@pytest.mark.parametrize(("floor", "scale"), [(0.3, 1), (5, 2), (20, 30)])
def test_every_permutation_of_six_pairs(floor, scale):
    random, orders = np.random.default_rng(0), np.array(list(itertools.permutations(range(6))))

    def law(a, b):
        products = np.einsum("id,pie->pde", a - a.mean(axis=0), b[orders]) / 6
        return np.hypot(np.linalg.norm(products, axis=(1, 2)) / (2 * 5 / 36), floor)

    for _ in range(8):
        sides = in_a_ball(random, 6), in_a_ball(random, 6)
        changed = (np.vstack([-one[:1], one[1:]]) for one in sides)
        assert largest_move(law(*sides), law(*changed), scale) <= IndependenceLaw(6).move(floor, scale)


@pytest.mark.parametrize(
    ("n", "m", "xi"), [(3000, 3000, 0.04), (300, 300, 0.2), (200, 3000, 0.2), (300, 0, 0.1)]
)
def test_the_worst_of_all_binary_neighbours_where_the_bound_is_small(n, m, xi):
    """With values of 0 and 1 the law is hypergeometric. Without m, for pairs."""
    law = TwoSampleLaw(n, m) if m else IndependenceLaw(n)
    floor, scale = law.floor(xi), 1 / xi

    def values(ones):
        inside = np.arange(min(ones, n) + 1)
        if m:
            gaps, mass = inside - (ones - inside) * n / m, hypergeom.pmf(inside, n + m, ones, n)
        else:
            gaps, mass = (inside - ones**2 / n) * n / (2 * (n - 1)), hypergeom.pmf(inside, n, ones, ones)
        return np.hypot(gaps, floor)[mass > 0], mass[mass > 0]

    counts = np.unique(np.geomspace(1, (n + m) // 2, 9).astype(int)) - 1
    pairs = [(values(ones), values(ones + 1)) for ones in counts]
    worst = max(largest_move(a, b, scale, (p, q)) for (a, p), (b, q) in pairs)
    assert law.move(floor, scale) / 40 < worst <= law.move(floor, scale) < 0.45


def noise_of(test=dpstats.mmd_test, n=3000, **options):
    x, y = np.random.default_rng(0).random((2, n, options.pop("columns", 1)))
    scale = {} if "metric" in options else {"scale": 1}
    result = test(x, y, **{"epsilon": 0.04, "n_permutations": 199, **scale, **options})
    return result.noise_scale * 0.04 / result.sensitivity


@pytest.mark.parametrize("options", [{}, {"method": "features"}, {"metric": "mean", "bounds": (0, 1)}])
def test_auto_takes_about_half_the_noise(options):
    assert 1.05 < noise_of(**options) < 1.2


def test_hsic_takes_about_half_too():
    assert 0.65 < noise_of(dpstats.hsic_test, 1000) < 0.85


@pytest.mark.parametrize(
    "options",
    [
        {"permutations": "subgroup"},
        {"permutations": "uniform", "bandwidth": [1, 2]},
        {"permutations": "uniform", "per_column": True, "columns": 2},
        {"permutations": "uniform", "metric": "mean", "norm": 1, "bounds": (0, 1), "columns": 2},
        {"permutations": "uniform", "metric": "wasserstein", "bounds": (0, 1)},
        {"paired": True},
    ],
)
def test_whatever_the_proof_does_not_cover_keeps_all_its_noise(options):
    assert noise_of(n=600, **options) == pytest.approx(2, rel=1e-4)


def test_gaussian_noise_and_watches_keep_theirs():
    x, y = np.random.default_rng(0).random((2, 600))
    options = {"scale": 1, "permutations": "uniform", "n_permutations": 199}
    gaussian = dpstats.mmd_test(x, y, epsilon=0.001, renyi_order=2, **options)
    assert gaussian.noise_scale / gaussian.sensitivity == pytest.approx(2 / math.sqrt(0.001), rel=1e-4)
    watched = dpstats.Watch(0.16).mmd_test(x, y, **options)
    assert watched.noise_scale / watched.sensitivity == pytest.approx(2 / 0.04, rel=1e-4)


def test_one_set_of_secret_permutations_gives_one_answer():
    x, y = np.random.default_rng(0).random((2, 200))
    options = {"epsilon": 0.1, "scale": 1, "permutations": "uniform", "n_permutations": 199}
    with parse_test("mmd", options).measured((x, y)) as summary:
        summary.answer(Question())
        with pytest.raises(dpstats.OptionError, match="only once"):
            summary.answer(Question())
