"""The quick permutations of a long window against one night."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import ROUNDOFF
from dpstats._statistics.subgroups import Binning
from dpstats._statistics.unequal import SubsetBinning, UnequalBinning

SECRET = Secret(Secret.draw_key(0))


@pytest.mark.parametrize("sizes", [(2201, 263), (263, 2201), (9000, 391)])
def test_the_norms_are_those_of_permuted_weights_within_the_rounding_bound(sizes):
    plain = Binning.of(*sizes, 128)
    binning = UnequalBinning.if_suited(plain)
    weights, observed = np.vstack(list(binning.weights(60, SECRET))), next(plain.weights(0, SECRET))[0]
    still = [plain.bins_x, -1]
    assert (weights[0] == observed).all() and (weights[:, still] == observed[still]).all()
    assert (np.sort(weights) == np.sort(observed)).all() and len(np.unique(weights, axis=0)) == 61
    features = np.random.default_rng(0).normal(1, 0.1, (sum(sizes), 70))
    sums = np.zeros((plain.groups, 70))
    np.add.at(sums, plain.group(np.arange(sum(sizes))), features / np.linalg.norm(features, axis=1)[:, None])
    exact = np.sqrt(((weights.astype(np.longdouble) @ sums) ** 2).sum(axis=1))
    with ThreadPoolExecutor(2) as pool:
        found = np.sqrt(binning.squared_norms(sums, 60, SECRET, pool))
    assert np.abs(found - exact).max() <= 2.1 * plain.groups * ROUNDOFF


def test_each_subset_is_as_likely_whatever_came_before():
    """Six bins have 15 pairs, and so 225 pairs of successive draws. It is seeded."""
    weights = np.vstack(list(UnequalBinning(4, 2, 1, 4, 2).weights(20_000, SECRET)))[1:]
    subsets = np.unique(weights, axis=0, return_inverse=True)[1]
    counts = np.bincount(15 * subsets[::2] + subsets[1::2], minlength=225)
    assert len(counts) == 225 and stats.chisquare(counts).pvalue > 1e-6


@pytest.mark.parametrize("sizes", [(1000, 1000), (1000, 400), (400, 20)])
def test_other_samples_keep_the_whole_product(sizes):
    assert type(UnequalBinning.if_suited(Binning.of(*sizes, 128))) is Binning


@pytest.mark.parametrize("sizes", [(1, 1), (70, 45), (300, 1001)])
def test_the_forms_of_subsets_are_those_of_their_weights(sizes):
    binning = SubsetBinning.of(*sizes, 16)
    matrices = np.random.default_rng(0).normal(size=(2, binning.groups, binning.groups))
    weights = np.vstack(list(binning.weights(300, SECRET)))
    expected = np.vecdot(weights @ matrices, weights)
    np.testing.assert_allclose(binning.forms(matrices, 300, SECRET), expected, rtol=0, atol=1e-14)
