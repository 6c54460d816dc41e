"""Arrays as users bring them, and options as they mistype them."""

import inspect
import math
import tracemalloc

import numpy as np
import pytest
import zarr

import dpstats
from dpstats import nonprivate
from dpstats._hypotheses import TESTS
from dpstats._privacy.policy import Once
from tests.core import direct

X, Y = np.random.default_rng(0).normal(size=(2, 30, 3))


def observed(x, y, **options):
    options = options if "bounds" in options else {"scale": 1, **options}
    return nonprivate.mmd_statistics(x, y, n_permutations=0, **options)[0]


def test_one_dimensional_samples_of_mostly_one_value():
    x, y = np.append(np.zeros(48), [1, 2]), np.append(np.zeros(199), 1)
    assert isinstance(dpstats.mmd_test(x, y, epsilon=1).reject, bool)
    assert observed(x, y) == pytest.approx(direct.mmd(direct.gram(np.append(x, y)), np.arange(250) < 50))


@pytest.mark.parametrize("method", ["exact", "features"])
@pytest.mark.parametrize("scheme", ["subgroup", "uniform"])
def test_constant_data_has_statistic_zero_and_p_value_one(method, scheme):
    constant = np.full((30, 3), 1e15)
    for result in (
        nonprivate.mmd_test(constant, constant[:7], method=method, permutations=scheme, n_permutations=99),
        nonprivate.hsic_test(constant, Y, method=method, permutations=scheme, n_permutations=99),
    ):
        assert (result.statistic, result.pvalue, result.reject) == (0, 1, False)


@pytest.mark.parametrize("dtype", [np.uint8, np.int8, np.int64, np.float16, np.float32, ">f8", bool, object])
def test_every_numeric_type_gives_what_float64_does(dtype):
    x, y = np.random.default_rng(0).integers(256, size=(2, 12, 3, 5, 4)).astype(dtype)
    expected = observed(x.astype(float).reshape(12, 60), y.astype(float).reshape(12, 60), scale=100, seed=0)
    assert observed(x, y, scale=100, seed=0) == expected > 0


def test_lists_views_and_zarr_arrays_agree():
    stored = zarr.create_array({}, data=X, chunks=(7, 2))
    for x in (X.tolist(), np.asfortranarray(X), np.repeat(X, 2, axis=0)[::2], stored):
        assert observed(x, Y, seed=0) == observed(X, Y, seed=0)


def test_an_array_like_is_sliced_and_never_converted_whole():
    class Lazy:
        shape, dtype, longest = (5000, 2), np.dtype(float), 0

        def __getitem__(self, rows):
            Lazy.longest = max(Lazy.longest, rows.stop - rows.start)
            return np.ones((rows.stop - rows.start, 2))

    assert observed(Lazy(), Lazy(), engine=direct.Cramped(block=2**15)) == 0
    assert Lazy.longest < 1000


def test_very_unequal_samples_use_every_row_in_bounded_memory():
    """7,000 and 93,000 rows of 79 columns, all equal but the very last: the MMD is √2/m."""
    x, y = np.broadcast_to(0.0, (7000, 79)), np.zeros((93_000, 79), np.uint8)
    y[-1] = 200
    observed(x[:9], y[:9], method="features")
    tracemalloc.start()
    found = observed(x, y, method="features", n_features=128, seed=0, engine=direct.Cramped(block=2**22))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == pytest.approx(math.sqrt(2) / 93_000, rel=0.25)
    assert peak < y.size * 8 / 2
    assert observed(x[:700], y[-9300:]) == pytest.approx(math.sqrt(2) / 9300, rel=1e-6)


def test_rounding_does_not_break_ties():
    """With two values the statistic depends on a count alone, so the exact p-value is a count too."""
    x, y = np.repeat([0.1, 0.7], [9, 4]), np.repeat([0.1, 0.7], [5, 8])
    for scheme in ("subgroup", "uniform"):
        labels = direct.mmd_labels(13, 13, 499, scheme, 1)
        gaps = np.array([abs(2 * (np.append(x, y)[first] > 0.5).sum() - 12) for first in labels])
        result = nonprivate.mmd_test(x, y, seed=1, n_permutations=499, permutations=scheme)
        assert result.pvalue == (gaps >= gaps[0]).mean()
    assert nonprivate.mmd_test(X, Y + 9, n_permutations=99).pvalue == 0.01


def test_bounds_clip_and_set_the_scale():
    low, high = np.array([-1, 0, -2.0]), np.array([1, 4, 0.0])
    by_hand = [np.clip(sample, low, high) / ((high - low) / 4) for sample in (X, Y)]
    assert observed(X, Y, bounds=(low, high)) == pytest.approx(observed(*by_hand))
    assert observed(X, Y, bounds=(0, 1), scale=[1, 2, 3]) == pytest.approx(
        observed(*(np.clip(s, 0, 1) / [1, 2, 3] for s in (X, Y)))
    )


def test_each_side_of_hsic_has_its_own_kernel():
    found = nonprivate.hsic_statistics(
        X, Y, kernel_x="imq", kernel_y="laplace", bandwidth_y=0.4, scale_x=2, scale_y=1
    )
    expected = direct.hsic(direct.gram(X / 2, "imq"), direct.gram(Y, "laplace", 0.4), np.arange(30))
    assert found.shape == (2000,) and found[0] == pytest.approx(expected)


def spoiled(value):
    copy = Y.copy()
    copy[17, 2] = value
    return copy


@pytest.mark.parametrize(
    ("x", "y", "options", "named"),
    [
        (X, spoiled(np.nan), {}, "y has NaN in column 2"),
        (spoiled(-np.inf), Y, {}, "x has an infinite value in column 2"),
        (X, spoiled(np.nan), {"method": "features"}, "y has NaN in column 2"),
        (X, spoiled(np.inf), {"scale": "private", "bounds": (0, 1)}, "y has an infinite"),
        (X[:0], Y, {}, "x is empty"),
        (X, Y[:, :0], {}, "y is empty"),
        (X[:1], Y[:1], {}, "x has fewer than 2"),
        (X, Y[:20, :2], {}, "x has (3 columns|30 rows)"),
        ([[1, 2], [3]], Y, {}, "x is not a rectangular"),
        (X.astype(complex), Y, {}, "x holds values of type complex"),
        (X, Y.astype(str), {}, "y holds values"),
        (np.ma.masked_less(X, 0), Y, {}, "x has masked"),
        ("data.zarr", Y, {}, "x is a path"),
        (3.0, Y, {}, "x is a single value"),
        *[(X, Y, {"epsilon": bad}, "epsilon") for bad in (0, -1, math.inf, math.nan, None, "1", True)],
        *[(X, Y, {"delta": bad}, "delta") for bad in (-0.1, 1, math.nan)],
        *[(X, Y, {"alpha": bad}, "alpha") for bad in (0, 1, 5)],
        *[(X, Y, {"n_permutations": bad}, "n_permutations") for bad in (18, 0, -1, 99.5)],
        *[(X, Y, {"bandwidth": bad}, "bandwidth") for bad in (0, [], [1, -1], math.inf, "median")],
        *[(X, Y, {"scale": bad}, "scale") for bad in (0, [1, 2], "auto")],
        *[
            (X, Y, {"bounds": bad}, "bounds")
            for bad in ((1, 0), (0, math.inf), 3, (0, 1, 2), ([0, 0], [1, 1]))
        ],
        (X, Y, {"n_permutations": 39, "per_column": True}, "3 statistics"),
        (X, Y, {"renyi_order": 1}, "renyi_order"),
        (X, Y, {"renyi_order": 2, "delta": 0.1}, "delta"),
        (X, Y, {"kernel": "gausian"}, "Did you mean 'gaussian'"),
        (X, Y, {"engine": "dask"}, "engine"),
        (X, Y, {"min_effect": 0.1}, "effect_epsilon"),
        (X, Y, {"rows_per_unit": 2}, "unit"),
        (X, Y, {"n_features": 3}, "n_features"),
    ],
)
@pytest.mark.parametrize("test", [dpstats.mmd_test, dpstats.hsic_test])
def test_bad_input_is_named_before_any_noise_is_drawn(monkeypatch, test, x, y, options, named):
    monkeypatch.setattr("dpstats._privacy.privatizer._integers", None)
    with pytest.raises(dpstats.InputError, match=named):
        test(x, y, **{"epsilon": 1, **options})


def test_non_private_tests_refuse_privacy_options_and_suggest_names():
    with pytest.raises(ValueError, match="not private"):
        nonprivate.mmd_test(X, Y, epsilon=1)
    with pytest.raises(ValueError, match="Did you mean 'bandwidth'"):
        nonprivate.mmd_test(X, Y, bandwith=1)


@pytest.mark.parametrize("test", ["mmd", "hsic"])
def test_the_signatures_match_the_table_of_options(test):
    parameters = inspect.signature(getattr(dpstats, f"{test}_test")).parameters
    table = {name: one for name, one in TESTS[test].takes().items() if Once in one.under}
    assert parameters.keys() - {"x", "y", "engine"} == table.keys()
    assert all(parameters[n].default == o.default for n, o in table.items() if n == o.name != "epsilon")


def test_the_default_number_of_permutations_grows_to_resolve_alpha():
    assert dpstats.mmd_test(X, Y, epsilon=1).n_permutations == 1999
    assert dpstats.mmd_test(X, Y, epsilon=1, alpha=0.005, bandwidth="adaptive").n_permutations == 2999


def test_a_users_statistic_finds_a_difference_and_a_dependence():
    x = np.random.default_rng(0).random(300)
    options = {"epsilon": 5, "n_permutations": 39}
    gap = dpstats.permutation_test(
        x / 2, x[:200], statistic=lambda a, b: abs(a.mean() - b.mean()), sensitivity=1 / 200, **options
    )
    link = dpstats.permutation_test(
        x,
        x,
        statistic=lambda a, b: -np.abs(a - b).mean(),
        sensitivity=2 / 300,
        kind="independence",
        **options,
    )
    assert gap.reject and link.reject and gap.noise_scale == pytest.approx(2 / 200 / 5, rel=1e-5)
    with pytest.raises(ValueError, match="NaN"):
        dpstats.permutation_test(x, x, statistic=lambda a, b: np.nan, sensitivity=1, **options)
    with pytest.raises(ValueError, match="one real number"):
        dpstats.permutation_test(x, x, statistic=lambda a, b: a, sensitivity=1, **options)
