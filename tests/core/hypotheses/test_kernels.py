"""The error bounds and diameters that the sensitivity rests on, against extended precision."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from dpstats._backends import load_backend
from dpstats._kernels import features
from dpstats._kernels.encoding import Encoding
from dpstats._kernels.families import FAMILIES
from dpstats._kernels.kernel import Kernel
from tests.core import direct


def kernel_on(name, columns, bandwidths, low=-np.inf, high=np.inf, categorical=0, gaps=False):
    ones, positions = np.ones(columns), np.arange(columns + categorical)
    encoding = Encoding(positions[:columns], positions[columns:], low * ones, high * ones, ones, gaps)
    return Kernel(FAMILIES[name], encoding, tuple(bandwidths))


def tiles(kernel, rows):
    return kernel.tile(kernel.encoding.points(rows), kernel.encoding.points(rows))


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("columns", [1, 7, 48, 2100])
def test_every_entry_is_within_the_stated_error(name, columns):
    random = np.random.default_rng(0)
    sizes = 10.0 ** random.uniform(-4, 1.2, size=(40 if columns > 100 else 300, 1))
    rows = random.normal(size=(len(sizes), columns)) * sizes
    rows[::3] += 2.5  # Near the largest norm that the matrix product is trusted with.
    default = FAMILIES[name].default_bandwidth(columns)
    for grid in ([default], [2 * default, default / 2, default / 8]):
        kernel = kernel_on(name, columns, grid)
        truth = np.array([direct.gram(rows, name, h) for h in grid])
        assert 0 < np.abs(tiles(kernel, rows) - truth).max() <= kernel.entry_error


@settings(deadline=None, max_examples=60, derandomize=True)
@given(
    arrays(float, (4, 3), elements=st.floats(allow_nan=False, allow_infinity=False)),
    st.sampled_from(list(FAMILIES)),
    st.sampled_from([1, 20]),
    st.sampled_from([1e-100, 1.0, 1e100]),
)
def test_any_finite_input_gives_a_valid_gram_matrix(rows, name, copies, bandwidth):
    rows = np.tile(rows, copies)
    kernel = kernel_on(name, rows.shape[1], [bandwidth])
    truth = direct.gram(np.clip(rows, -1e150, 1e150), name, np.longdouble(bandwidth))
    assert np.abs(tiles(kernel, rows)[0] - truth).max() <= kernel.entry_error


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(("high", "gaps"), [(0.5, False), (0.5, True), (3.0, True)])
def test_the_diameter_is_the_largest_distance_within_the_bounds(name, high, gaps):
    kernel = kernel_on(name, 2, [3.0, 20.0], 0.0, high, categorical=1, gaps=gaps)
    values = [-9.0, 0.0, high / 2, 1e300, *[np.nan] * gaps]
    rows = np.array([[a, b, c] for a in values for b in values for c in (1.0, 2.0, np.nan)])
    np.testing.assert_allclose(
        np.sqrt(2 - 2 * tiles(kernel, rows).min(axis=(1, 2))), kernel.diameter, rtol=1e-10
    )


def test_a_table_is_encoded_as_one_hot_codes_and_indicators():
    rows = np.array([[0.5, 7.0], [np.nan, 7.0], [2.0, 8.0], [np.nan, np.nan]])
    spelled_out = [[0.5, 0, 1, 0, 0], [0, 1, 1, 0, 0], [2, 0, 0, 1, 0], [0, 1, 0, 0, 1]]
    for name in FAMILIES:
        found = tiles(kernel_on(name, 1, [1.5], categorical=1, gaps=True), rows)[0]
        np.testing.assert_allclose(found, direct.gram(spelled_out, name, 1.5).astype(float), atol=1e-14)


@pytest.mark.parametrize("name", FAMILIES)
def test_features_approximate_the_kernel_on_mixed_columns(name):
    random = np.random.default_rng(0)
    rows = np.column_stack([random.normal(size=(30, 6)), random.normal(size=3)[random.integers(3, size=30)]])
    rows[::7, 0] = rows[::5, 6] = np.nan
    kernel = kernel_on(name, 6, [3.0 if name != "laplace" else 6.0], categorical=1, gaps=True)
    mapping = features.FeatureMap.draw(kernel, 0, 2**15, direct.secret_of(0), 0)
    values = mapping.of(kernel.encoding.points(rows)) / mapping.norm
    assert np.abs(values @ values.T - tiles(kernel, rows)[0]).max() < 0.025


def test_no_feature_vector_is_longer_than_half_the_diameter():
    turns = np.concatenate([np.linspace(-0.5, 0.5, 2**21 + 1), [1e15 + 0.375, -1e150, 1e300]])
    mapping = features.FeatureMap(
        np.ones((1, 1)), np.empty((0, 1), np.uint32), 1.0, np.ones(1), load_backend("cpu")
    )
    values = mapping.of(kernel_on("gaussian", 1, [1]).encoding.points(turns[:, None]))
    assert np.linalg.norm(values, axis=1).max() < features.DIAMETER / 2 - 5e-6
    angles = 2 * np.pi * turns[:-3]
    assert np.abs(values[:-3] - np.column_stack([np.cos(angles), np.sin(angles)])).max() < 1e-5


@pytest.mark.parametrize("bandwidth", [1e-30, 1.0, 1e30])
def test_features_match_numpy_at_any_magnitude_and_ignore_other_rows(bandwidth):
    kernel, random = kernel_on("laplace", 3, [bandwidth]), np.random.default_rng(0)
    mapping = features.FeatureMap.draw(kernel, 0, 70, direct.secret_of(0), 0)
    rows = bandwidth * random.normal(size=(300, 3)) * 10.0 ** random.integers(-9, 8, (300, 1))
    values = mapping.of(kernel.encoding.points(rows))
    phases = 2 * np.pi * rows @ mapping.frequencies
    np.testing.assert_allclose(values, np.hstack([np.cos(phases), np.sin(phases)]), atol=1e-4)
    among_outliers = mapping.of(kernel.encoding.points(np.vstack([np.full((7, 3), 1e300), rows])))
    np.testing.assert_array_equal(among_outliers[7:], values)
    assert np.linalg.norm(among_outliers, axis=1).max() / mapping.norm < features.DIAMETER / 2


@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_long_runs_of_features_add_up_as_their_rows_do(spread):
    """Without any spread every cosine is 1, which takes the sums nearest to overflowing."""
    kernel, random = kernel_on("gaussian", 2, [1]), np.random.default_rng(0)
    mapping = features.FeatureMap.draw(kernel, 0, 150, direct.secret_of(0), 0)
    points = kernel.encoding.points(spread * random.normal(size=(3000, 2)))
    weights, groups = np.repeat([1, 0.5, 1 / 3], [2500, 3, 497]), np.repeat([0, 1], [2100, 900])
    sums, each = np.zeros((2, 150)), mapping.of(points) * weights[:, None]
    mapping.add(dataclasses.replace(points, weights=weights), groups, sums)
    np.testing.assert_allclose(sums, [each[:2100].sum(axis=0), each[2100:].sum(axis=0)], atol=1e-10)
