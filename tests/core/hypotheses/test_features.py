"""The linear-time schemes equal the direct formulas on the Gram matrix of their own features."""

import warnings

import numpy as np
import pandas as pd
import pytest

import dpstats
from dpstats import nonprivate
from dpstats._kernels.features import FeatureMap
from tests.core import direct
from tests.core.direct import Cramped
from tests.core.hypotheses.test_kernels import kernel_on


def feature_gram(rows, name, bandwidth, side):
    kernel = kernel_on(name, rows.shape[1], [bandwidth])
    mapping = FeatureMap.draw(kernel, 0, 12, direct.secret_of(9), side)
    values = mapping.of(kernel.encoding.points(rows)) / mapping.norm
    return values @ values.T


@pytest.mark.parametrize("scheme", ["subgroup", "uniform"])
@pytest.mark.parametrize(
    ("name", "engine"), [("gaussian", None), ("laplace", Cramped(7)), ("imq", Cramped(block=12_000))]
)
def test_every_permuted_statistic(scheme, name, engine):
    x, y = np.random.default_rng(0).normal(size=(2, 263, 3))
    options = {
        "scale": 1,
        "method": "features",
        "n_features": 12,
        "feature_seed": 9,
        "seed": 4,
        "n_permutations": 5,
    }
    options |= {"kernel": name, "bandwidth": [2.0, 0.5], "permutations": scheme, "engine": engine}

    grams = [feature_gram(np.vstack([x, y[:259] + 1]), name, h, 0) for h in (2.0, 0.5)]
    expected = [[direct.mmd(k, first) for first in direct.mmd_labels(263, 259, 5, scheme, 4)] for k in grams]
    np.testing.assert_allclose(nonprivate.mmd_statistics(x, y[:259] + 1, **options), expected, atol=1e-11)

    x, y = x[:131], (x + y)[:131]
    grams = [(feature_gram(x, name, h, 0), feature_gram(y, name, h, 1)) for h in (2.0, 0.5)]
    expected = [
        [direct.hsic(*pair, order) for order in direct.hsic_orders(131, 5, scheme, 4, "features")]
        for pair in grams
    ]
    np.testing.assert_allclose(nonprivate.hsic_statistics(x, y, **options), expected, atol=1e-11)


def test_people_and_tables_come_near_the_exact_statistic():
    random = np.random.default_rng(0)
    x, y = (
        pd.DataFrame(
            {"id": first + random.integers(60, size=200), "a": random.normal(shift, size=200), "b": "u"}
        )
        for first, shift in ((0, 0), (100, 1))
    )
    y.loc[::3, "b"], x.loc[::9, "a"] = "v", np.nan
    options = {"unit": "id", "rows_per_unit": 3, "scale": 1, "seed": 1, "n_permutations": 9}
    with warnings.catch_warnings(action="error"):  # The numbers of rows differ by chance alone.
        exact = nonprivate.mmd_statistics(x, y, **options)
        approximate = nonprivate.mmd_statistics(x, y, method="features", n_features=4096, **options)
    np.testing.assert_allclose(approximate, exact, rtol=0.05)


def test_features_pay_for_their_own_diameter_even_within_bounds():
    x = np.random.default_rng(0).random((100, 2))
    options = {"epsilon": 1, "method": "features", "bounds": (0, 1), "bandwidth": 30, "n_permutations": 19}
    assert 2 / 100 < dpstats.mmd_test(x, x, n_features=2, **options).sensitivity < 2.001 / 100
    assert 7.92 / 100 < dpstats.hsic_test(x, x, n_features=2, **options).sensitivity < 7.921 / 100
    # One clique of 23 has D² = 2 · 23/22.
    exact = (2 * 23 / 22) ** 0.5 / 100
    assert exact < dpstats.mmd_test(x, x, n_features=506, **options).sensitivity < 1.001 * exact


def test_auto_turns_to_features_only_for_large_samples():
    x = np.zeros((120_000, 1))
    assert dpstats.mmd_test(x, x, epsilon=1, n_permutations=19, n_features=8).method == "features"
    assert dpstats.hsic_test(x, x, epsilon=1, n_permutations=19, n_features=2).method == "features"
    assert dpstats.mmd_test(x[:500], x[:500], epsilon=1, n_permutations=19).method == "exact"


@pytest.mark.parametrize("name", ["gaussian", "laplace", "imq"])
def test_the_narrowest_bandwidth_keeps_every_phase_finite(name):
    """An infinite phase would become a feature far longer than 1."""
    with pytest.raises(ValueError, match="bandwidth"):
        dpstats.mmd_test([0, 1], [0, 1], epsilon=1, bandwidth=9e-101)
    kernel = kernel_on(name, 3, [1e-100])
    mapping = FeatureMap.draw(kernel, 0, 2**14, direct.secret_of(0), 0)
    values = mapping.of(kernel.encoding.points(np.full((1, 3), 1.7e308)))
    assert np.linalg.norm(values) / mapping.norm == pytest.approx(1, abs=2e-5)
