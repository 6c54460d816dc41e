import math

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import dpstats
from benchmarks.power_accuracy import draw, rejection_rate
from dpstats._kernels.families import FAMILIES
from dpstats._kernels.moments import normal_kernels


@pytest.mark.parametrize(
    "setting",
    [
        {"n": 50, "m": 80, "columns": 3, "epsilon": 1, "shift": 0.6},
        {"test": "hsic", "n": 60, "epsilon": 6, "renyi_order": 2, "shift": 1.0},
    ],
)
def test_power_is_near_that_of_real_tests(setting):
    """With 500 runs, a forecast that is within 0.02 of the truth fails with a chance below 1e-6.

    benchmarks/power_accuracy.py makes the finer comparison.
    """
    setting = {**setting, "n_permutations": 39}
    forecast = dpstats.power(**setting)
    assert 0.3 < forecast < 0.8
    assert rejection_rate(setting, 500, np.random.default_rng(0)) == pytest.approx(forecast, abs=0.13)


def test_a_very_wide_kernel_is_the_z_test():
    exact = stats.ncx2.sf(stats.chi2.isf(0.05, 3), 3, 3 * 0.05**2 * 2000 / 2)
    options = {"bandwidth": 50, "permutations": "uniform"}
    assert dpstats.power(n=2000, columns=3, shift=0.05, epsilon=1e5, **options) == pytest.approx(
        exact, abs=0.015
    )


@pytest.mark.parametrize("renyi_order", [None, 2])
def test_under_high_privacy_only_the_noise_counts(renyi_order):
    n, epsilon = 30_000, (1e-7 if renyi_order else 1e-3)
    if renyi_order:
        noise = stats.norm(scale=math.sqrt(2) / n * math.sqrt(4 / epsilon))
    else:
        noise = stats.laplace(scale=math.sqrt(2) / n / epsilon)  # Uniform permutations halve it.
    mmd = math.sqrt(2 / math.sqrt(5) * (1 - math.exp(-1 / 5)))
    options = {"method": "exact", "permutations": "uniform", "renyi_order": renyi_order}
    found = dpstats.power(n=n, shift=1, epsilon=epsilon, **options)
    assert found == pytest.approx(noise.sf(noise.isf(0.05) - mmd), abs=0.03)


@pytest.mark.parametrize("kernel", FAMILIES)
def test_moments_agree_with_a_gram_matrix(kernel):
    family, h = FAMILIES[kernel], 1.3
    x = stats.norm.ppf(stats.qmc.Sobol(2, seed=0).random(1024))

    def gram(a, b):
        return 1 - family.complement(
            cdist(a, b, "minkowski", p=family.power) ** family.power / h**family.power
        )

    centring = np.eye(1024) - 1 / 1024
    sigma = centring @ gram(x, x) @ centring / 1024
    model = normal_kernels(family, (h,), 2)
    found = model.spectrum.first[0], model.spectrum.second[0, 0], model.spectrum.third[0]
    assert found == pytest.approx((sigma.trace(), (sigma**2).sum(), (sigma @ sigma * sigma).sum()), rel=0.03)
    moved = x + np.array([0.8, 0])
    signal, variance = model.shifted(0.8, 1)
    assert signal[0] == pytest.approx(2 * (gram(x, x).mean() - gram(x, moved).mean()), rel=0.03)
    assert variance[0, 0] == pytest.approx((gram(x, x) - gram(x, moved)).mean(axis=1).var(), rel=0.03)


@pytest.mark.parametrize("kernel", FAMILIES)
def test_the_models_hsic_is_that_of_its_data(kernel):
    """Seeded; the tolerance is over five standard errors."""
    x, y = draw(
        {"test": "hsic", "n": 5000, "columns": 3, "columns_y": 2, "shift": 1.5}, np.random.default_rng(0)
    )
    found = dpstats.nonprivate.hsic_statistics(x, y, kernel=kernel, bandwidth=2, n_permutations=1)[0]
    ours, theirs = (normal_kernels(FAMILIES[kernel], (2.0,), columns) for columns in (3, 2))
    assert math.sqrt(ours.dependent(theirs, 1.5, 2)[0]) == pytest.approx(found, rel=0.08)


@pytest.mark.parametrize("test", ["mmd", "hsic"])
@pytest.mark.parametrize(
    ("options", "level"),
    [
        ({}, 0.05),
        ({"alpha": 0.001}, 0.001),
        ({"n_permutations": 25}, 1 / 26),
        ({"n_permutations": 25, "randomized": True}, 0.05),
        ({"n_permutations": 3, "randomized": True}, 0.05),
    ],
)
def test_no_shift_gives_the_level(test, options, level):
    for epsilon in (0.01, 1, 100):
        found = dpstats.power(test=test, n=300, columns=2, shift=0, epsilon=epsilon, **options)
        assert found == pytest.approx(level, rel=0.06)


def test_power_grows_with_shift_rows_and_epsilon():
    random = np.random.default_rng(0)
    for _ in range(15):
        n = int(10 ** random.uniform(1.5, 8))
        setting = {
            "test": str(random.choice(["mmd", "hsic"])),
            "kernel": str(random.choice(list(FAMILIES))),
            "method": "exact" if n < 10**5 else "features",
            "n": n,
            "columns": int(10 ** random.uniform(0, 4)),
            "shift": 10 ** random.uniform(0, 1) / math.sqrt(n),
            "epsilon": 10 ** random.uniform(0, 2) / math.sqrt(n),
        }
        found = dpstats.power(**setting)
        assert type(found) is float and 0.04 < found <= 1
        assert dpstats.power(**setting) == found
        for name in ("n", "shift", "epsilon"):
            assert dpstats.power(**{**setting, name: 2 * setting[name]}) >= found - 0.003, (name, setting)


def test_options_act_as_in_the_tests():
    def at(**changes):
        return dpstats.power(**{"n": 1000, "shift": 0.2, "epsilon": 0.2, **changes})

    assert at(delta=1 - math.exp(-0.1)) == pytest.approx(at(epsilon=0.3))
    assert at(scale="private") == pytest.approx(at(epsilon=0.1), abs=1e-3)
    assert at(scale=2) == pytest.approx(at(bandwidth=2))
    assert at(shift=-0.2) == at()
    assert at(method="features", n_features=8) < at() - 0.05
    bins = {"permutations": "subgroup"}  # A grid always has the paper's noise.
    assert at(bandwidth=[1, 1], alpha=0.1, **bins) == pytest.approx(at(**bins), abs=1e-3)
    assert at(shift=0.5, effect_epsilon=1, min_effect=0.2) < 0.01
    assert at(shift=2, effect_epsilon=1, min_effect=0.2) > 0.99


@pytest.mark.parametrize("model", [{"columns": 4}, {"test": "hsic", "kernel": "laplace"}, {"m": 5000}])
def test_the_inverses_find_the_least_that_is_enough(model):
    n = dpstats.required_rows(shift=0.3, epsilon=0.5, power=0.9, **model)
    below, at = (dpstats.power(n=rows, shift=0.3, epsilon=0.5, **model) for rows in (n - 1, n))
    assert type(n) is int and below < 0.9 <= at
    epsilon = dpstats.required_epsilon(n=n, shift=0.3, power=0.9, **model)
    assert epsilon == pytest.approx(0.5, rel=0.03)
    assert dpstats.power(n=n, shift=0.3, epsilon=epsilon, **model) >= 0.9


def test_per_column_suits_a_shift_in_one_of_many_columns():
    setting = {"n": 500, "columns": 50, "epsilon": 5, "shift": 0.3, "shifted_columns": 1}
    alone = dpstats.power(n=500, epsilon=5, shift=0.3, alpha=0.001)
    found = dpstats.power(**setting, per_column=True)
    assert found == pytest.approx(1 - (1 - alone) * 0.999**49, abs=0.01)
    assert dpstats.power(**{**setting, "shifted_columns": 5}, per_column=True) > found + 0.1


def test_private_scales_need_rows_of_their_own():
    setting = {"columns": 20, "shift": 1, "epsilon": 1, "scale": "private"}
    with pytest.warns(dpstats.AssumptionWarning, match="Declare bounds"):
        dpstats.power(n=50, **setting)
    assert dpstats.required_rows(**setting) >= 64


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"n": 1}, "n must be"),
        ({"n": 10.5}, "whole number"),
        ({"shift": math.nan}, "shift must be"),
        ({"epsilon": 0}, "epsilon must be"),
        ({"test": "hsci"}, "Did you mean 'hsic'"),
        ({"kernal": "imq"}, "Did you mean 'kernel'"),
        ({"shifted_columns": 2}, "from 1 to 1"),
        ({"columns_y": 2}, "hsic"),
        ({"test": "hsic", "m": 7}, "Drop m"),
        ({"bounds": (0, 1)}, "quarter of their range"),
        ({"unit": "id"}, "numbers of people"),
        ({"test": "drift", "volume": 0.1}, "the columns alone"),
        ({"test": "drift", "correlation": 0.1}, "paired=True"),
        ({"test": "groups", "groups": 3, "m": 7}, "Drop m"),
        ({"scale": [1, 2]}, "one number"),
        ({"scale": "auto"}, "Give public divisors"),
        ({"epsilon": 10**400}, "epsilon must be"),
        ({"scale": 10**400}, "scale must be"),
        ({"bounds": (0, 10**400)}, "bounds must be"),
        ({"bandwidth": 1e-4}, "standard deviations"),
        ({"n_permutations": 5}, "can never reject"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(dpstats.OptionError, match=words):
        dpstats.power(**{"n": 100, "shift": 0.5, "epsilon": 1, **changes})


def test_an_unreachable_power_is_an_error():
    with pytest.raises(dpstats.OptionError, match="More records"):
        dpstats.required_epsilon(n=50, shift=0.1)
    with pytest.raises(dpstats.OptionError, match="No n up to"):
        dpstats.required_rows(m=20, shift=0.1, epsilon=1)
    with pytest.raises(dpstats.OptionError, match="above alpha"):
        dpstats.required_rows(shift=0.1, epsilon=1, power=0.05)
