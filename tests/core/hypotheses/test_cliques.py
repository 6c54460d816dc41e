"""Frequencies in cliques: they approximate the kernel, and no two records are further apart than D."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import minimize

from dpstats import nonprivate
from dpstats._hypotheses.kernel.statistic import KernelStatistic
from dpstats._kernels.families import FAMILIES
from dpstats._kernels.features import Layout
from tests.core import direct
from tests.core.hypotheses.test_kernels import kernel_on, tiles
from tests.core.privacy.test_sensitivity import EXTREMES, awkward, move

pytestmark = pytest.mark.filterwarnings("ignore::dpstats.AssumptionWarning")


def features(layout, kernel, rows, seed=0, side=0):
    """Shape (copies, rows, size), each copy of norm 1."""
    values = layout.draw(kernel, 0, direct.secret_of(seed), side).of(kernel.encoding.points(rows))
    waves = values.reshape(len(rows), 2, layout.copies, -1).transpose(2, 0, 1, 3)
    return waves.reshape(layout.copies, len(rows), -1) / (layout.size / 2) ** 0.5


@pytest.mark.parametrize("name", FAMILIES)
def test_they_approximate_the_kernel_on_mixed_columns(name):
    random = np.random.default_rng(0)
    rows = np.column_stack([random.normal(size=(30, 6)), random.normal(size=3)[random.integers(3, size=30)]])
    rows[::7, 0] = rows[::5, 6] = np.nan
    rows[:, 1] += 1e13  # Far beyond the period.
    kernel = kernel_on(name, 6, [3.0 if name != "laplace" else 6.0], categorical=1, gaps=True)
    values = features(Layout(44, 6, 1000), kernel, rows)
    assert np.abs((values @ values.mT).mean(axis=0) - tiles(kernel, rows)[0]).max() < 0.03


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("layout", [Layout(12, 4), Layout(20, 4, 3)])
def test_no_two_records_are_further_apart_than_the_diameter(name, layout):
    random, kernel = np.random.default_rng(0), kernel_on(name, 3, [1.0], categorical=1)
    sizes = 10.0 ** random.choice([0, 1, 1.5, 6, 10, 12, 15, 17, 100, 300], size=(800, 1))
    values = features(layout, kernel, random.normal(size=(800, 4)) * sizes)
    farthest, diameter = np.sqrt(2 - 2 * (values @ values.mT).min()), layout.diameter(kernel.encoding)
    assert 0.98 * diameter < farthest <= diameter < 1.71


def test_each_cosine_and_sine_is_within_the_allowance_for_rounding():
    """The true phases come from rational arithmetic."""
    random, layout, kernel = np.random.default_rng(0), Layout(12, 4), kernel_on("gaussian", 2, [1.0])
    mapping = layout.draw(kernel, 0, direct.secret_of(0), 0)
    rows = random.normal(size=(600, 2)) * 10 ** random.uniform(0, 14, size=(600, 1))
    rational = np.vectorize(Fraction, otypes=[object])
    turns = (rational(np.fmod(rows, mapping.periods)) @ rational(mapping.frequencies) % 1).astype(float)
    cosines, sines = np.hsplit(mapping.of(kernel.encoding.points(rows)), 2)
    errors = np.abs(cosines + 1j * sines - np.exp(2j * np.pi * turns))
    assert errors.max() < (layout.diameter(kernel.encoding) - layout.squared_diameter**0.5) / 2


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("bandwidth", [1e-100, 1e100])
def test_extreme_bandwidths_keep_every_phase_finite(name, bandwidth):
    values = features(Layout(56, 8), kernel_on(name, 2, [bandwidth]), np.array([[1.7e308, 0], [0, 1]]))
    assert np.linalg.norm(values, axis=2) == pytest.approx(1, abs=2e-5)


def test_a_search_reaches_the_diameter_and_no_more():
    layout, kernel = Layout(30, 6), kernel_on("gaussian", 8, [1.0])

    def distance(row):
        return np.linalg.norm(np.subtract(*features(layout, kernel, np.array([np.zeros(8), row]))[0]))

    found = -minimize(lambda row: -distance(row), np.full(8, 0.3), options={"eps": 1e-3}).fun
    assert (2 * 6 / 5) ** 0.5 - 1e-3 < found <= layout.diameter(kernel.encoding) < found + 3e-3


@pytest.mark.parametrize("scheme", ["subgroup", "uniform"])
def test_hsic_averages_the_copies(monkeypatch, scheme):
    layouts = Layout(12, 4, 3), Layout(8, 3, 3)
    monkeypatch.setattr(KernelStatistic, "layouts", layouts)
    x, y = np.random.default_rng(0).normal(size=(2, 45, 2))
    kernel = kernel_on("gaussian", 2, [1.0])
    of_x, of_y = (features(layouts[side], kernel, rows, 9, side) for side, rows in enumerate((x, x + y)))
    expected = [
        np.sqrt(np.mean([direct.hsic(a @ a.T, b @ b.T, order) ** 2 for a, b in zip(of_x, of_y, strict=True)]))
        for order in direct.hsic_orders(45, 5, scheme, 4, "features")
    ]
    options = {
        "scale": 1,
        "bandwidth": 1,
        "feature_seed": 9,
        "seed": 4,
        "n_permutations": 5,
        "permutations": scheme,
    }
    found = nonprivate.hsic_statistics(x, x + y, **options, engine=direct.Cramped(block=100_000))
    np.testing.assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize("test", ["mmd", "hsic"])
@pytest.mark.parametrize("scheme", ["subgroup", "uniform"])
def test_no_neighbour_moves_a_statistic_further(monkeypatch, test, scheme):
    monkeypatch.setattr(KernelStatistic, "layouts", (Layout(12, 4, 2),) * (1 + (test == "hsic")))
    random, moves = np.random.default_rng(0), []
    for _ in range(40):
        n, columns = random.integers(2, 14), random.choice([1, 3, 50])
        samples = [awkward(random, n, columns) for _ in "xy"]
        changed = [sample.copy() for sample in samples]
        for sample in changed[: 1 + (test == "hsic")]:
            sample[0] = random.choice(EXTREMES, size=columns)
        options = {
            "kernel": random.choice(list(FAMILIES)).item(),
            "scale": 1,
            "bandwidth": [None, 1e-3, 1e-100, 1e4][random.integers(4)],
        }
        moves.append(move(test, samples, changed, permutations=scheme, **options))
    assert 0.3 < max(moves) <= 1
