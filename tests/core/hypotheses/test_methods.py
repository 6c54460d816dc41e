"""What `method="auto"` chooses, judged from plans and from closed forms for normal columns."""

import warnings

import numpy as np
import pytest

import dpstats
from dpstats._data.sample import Sample
from dpstats._execution.rows import Shape
from dpstats._hypotheses import parse_test
from tests.core import direct

ENGINE = dpstats.ThreadEngine(2)


def planned(test, rows, columns, **options):
    shapes = (Sample(Shape(rows, count)) for count in columns)
    return parse_test(test, {"epsilon": 1, **options}).plan(shapes, ENGINE)


def planned_statistic(rows, columns, **options):
    return parse_test("mmd", options).prepare([Sample(Shape(rows, columns))] * 2)[1]


@pytest.mark.parametrize(
    ("test", "columns", "options"),
    [
        ("mmd", (1, 1), {}),
        ("mmd", (10, 10), {}),
        ("mmd", (10, 10), {"epsilon": 0.1, "scale": "private", "permutations": "subgroup"}),
        ("mmd", (100, 100), {}),
        ("hsic", (1, 1), {}),
        ("hsic", (10, 1), {}),
        ("hsic", (5, 5), {}),
    ],
)
def test_more_rows_are_never_planned_at_under_half_the_work(test, columns, options):
    plans = [planned(test, int(rows), columns, **options) for rows in np.geomspace(5000, 10**7, 25)]
    work = np.array([plan.core_seconds for plan in plans])
    assert (plans[0].method, plans[-1].method) == ("exact", "features")
    assert (np.maximum.accumulate(work) < 2 * work).all()


@pytest.mark.parametrize("columns", [3, 10])
def test_the_chosen_features_have_nearly_the_exact_signal_to_noise(columns):
    """A loss of 0.03 in power is one of 4% in a small shift's MMD² over its sampling deviation."""
    statistic = planned_statistic(500_000, columns, epsilon=0.3)
    ((kernel,),), (layout,), ratios = statistic.kernels(), statistic.layouts, []
    plain, square = (1 + 4 / columns) ** (-columns / 2), (1 + 8 / columns) ** (-columns / 2)
    path = ((1 + 2 / columns) * (1 + 6 / columns)) ** (-columns / 2)
    exact = 2 / (columns + 4) * plain / np.sqrt(square - 2 * path + plain**2)
    for seed in range(8):
        waves = 2 * np.pi * layout.draw(kernel, 0, direct.secret_of(seed), 0).frequencies
        squares, products = (waves**2).sum(axis=0), waves.T @ waves
        damping = np.exp(-(squares[:, None] + squares))
        deviation = np.sqrt((damping * ((np.cosh(products) - 1) ** 2 + np.sinh(products) ** 2)).mean())
        ratios.append((squares * np.exp(-squares)).mean() / columns / deviation / exact)
    assert 0.96 < np.mean(ratios) < 1.01


@pytest.mark.parametrize(
    ("test", "rows", "method"),
    [("mmd", 100_000, "features"), ("hsic", 100_000, "exact"), ("hsic", 1_000_000, "features")],
)
def test_where_noise_decides_there_is_hardly_more_of_it(test, rows, method):
    """At a million pairs, the allowance for rounding makes the exact test the noisier."""
    auto, exact = (planned(test, rows, (2, 2), epsilon=0.001, method=one) for one in ("auto", "exact"))
    assert auto.noise_scale < 1.03 * exact.noise_scale
    assert auto.method == method


def test_it_stays_exact_where_bounds_save_noise_that_features_cannot():
    options = {"bounds": (0, 1), "bandwidth": 20, "epsilon": 0.1}
    assert planned("mmd", 100_000, (2, 2), **options).method == "exact"
    assert planned("mmd", 100_000, (2, 2), epsilon=0.1).method == "features"


def test_a_public_size_decides_alone():
    few, many = (planned("mmd", rows, (3, 3), size=15_000) for rows in (50, 10**6))
    assert few.n_features == many.n_features == planned("mmd", 15_000, (3, 3)).n_features != []


def test_a_run_with_private_scales_takes_the_planned_features():
    x, options = np.random.default_rng(0).normal(size=(10_001, 1)), {"scale": "private", "epsilon": 0.2}
    with parse_test("mmd", {"n_permutations": 19, **options}).measured((x, x)) as summary:
        found = summary.tested.statistic.layouts
    assert found == planned_statistic(len(x), 1, n_permutations=19, **options).layouts != ()


@pytest.mark.parametrize(("test", "columns"), [("mmd", (5, 5)), ("mmd", (30, 30)), ("hsic", (5, 5))])
def test_a_grid_takes_linear_time_in_the_end(test, columns):
    small, large, larger = (
        planned(test, rows, columns, bandwidth="adaptive") for rows in (50_000, 10**8, 10**9)
    )
    assert (small.method, large.method) == ("exact", "features")
    assert larger.seconds < 12 * large.seconds


def test_a_grid_says_where_it_gives_up_power():
    few, many = (planned("mmd", 10**6, (count, count), bandwidth="adaptive") for count in (1, 5))
    assert any("narrowest bandwidth" in note for note in many.notes) and not few.notes


def test_a_long_exact_test_says_why_before_it_starts():
    options = {"epsilon": 1, "scale": 1, "bandwidth": 0.7}
    assert any('method="features"' in note for note in planned("mmd", 10**6, (8, 8), **options).notes)
    assert not planned("mmd", 10**6, (8, 8), **options, method="exact").notes
    x = np.broadcast_to(np.zeros(8), (10**6, 8))
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="stays exact"):
        dpstats.mmd_test(x, x, **options)
