import math

import numpy as np
import pytest
from scipy import integrate, stats

import dpstats
from dpstats import theory


def normal_eigenvalues(**options):
    return theory.kernel_eigenvalues(stats.norm.ppf((np.arange(400) + 0.5) / 400), **options)


@pytest.fixture(scope="module", params=["mmd", "hsic"])
def null_statistics(request):
    """1,200 observed statistics of fresh null data, the maker of their law, and the test's noise scale."""
    test, random, engine = request.param, np.random.default_rng(1), dpstats.ThreadEngine(1)
    sizes = {"n": 100, "m": 150} if test == "mmd" else {"n": 150}
    statistics = getattr(dpstats.nonprivate, f"{test}_statistics")

    def draw():
        return random.normal(size=sizes["n"]), random.normal(size=150)

    found = [
        statistics(*draw(), n_permutations=0, permutations="subgroup", scale=1, engine=engine)[0]
        for _ in range(1200)
    ]
    eigenvalues = [normal_eigenvalues()] * (1 if test == "mmd" else 2)
    return (
        np.array(found),
        lambda **privacy: getattr(theory, f"{test}_null")(*eigenvalues, **sizes, **privacy),
        lambda **privacy: (
            getattr(dpstats, f"{test}_test")(
                *draw(), n_permutations=19, permutations="subgroup", scale=1, **privacy
            ).noise_scale
        ),
    )


@pytest.mark.parametrize(
    "privacy",
    [
        {},
        {"epsilon": 10},
        {"epsilon": 0.5, "delta": 0.1},
        {"epsilon": 0.005},
        {"epsilon": 0.3, "renyi_order": 2},
    ],
    ids=["no noise", "low privacy", "mid privacy", "high privacy", "renyi"],
)
def test_simulated_statistics_follow_the_limiting_law(null_statistics, privacy):
    """Seeded. Fresh draws from the law itself would pass 0.08 with a chance below 5e-7 (DKW)."""
    values, law, noise_scale = null_statistics
    random = np.random.default_rng(2)
    noise = (random.normal if "renyi_order" in privacy else random.laplace)(size=len(values))
    noisy = values + noise * (noise_scale(**privacy) if privacy else 0)
    cdf = law(**privacy).cdf
    assert stats.kstest(noisy, cdf).statistic < 0.08
    assert stats.kstest(2 * noisy, cdf).statistic > 0.08


@pytest.mark.parametrize("terms", [1, 3, 24, 200])
def test_equal_eigenvalues_give_a_chi_law(terms):
    law = theory.mmd_null(np.full(terms, 1 / terms), n=50, m=200)
    exact = stats.chi(terms, scale=math.sqrt((1 / 50 + 1 / 200) / terms))
    chances = np.array([0.05, 0.3, 0.7, 0.95, 0.9999])
    assert law.cdf(exact.ppf(chances)) == pytest.approx(chances, abs=1e-3)
    assert law.quantile(0.95) == pytest.approx(exact.ppf(0.95), rel=1e-3)


def test_noise_is_convolved_in():
    law = theory.hsic_null([0.5], [0.4, 0.4], n=100, epsilon=2)
    scale = 2 * (2 + math.sqrt(1.5)) * 99 / 100**2 / 2
    assert law.noise_scale == pytest.approx(scale, rel=1e-5)
    chi = stats.chi(2, scale=math.sqrt(0.2 / 100))
    for value in (-0.05, 0.03, 0.2):
        exact = integrate.quad(lambda t, v=value: chi.pdf(t) * stats.laplace.cdf((v - t) / scale), 0, 1)[0]
        assert law.cdf(value) == pytest.approx(exact, abs=1e-4)


def test_under_high_privacy_only_the_noise_is_left():
    law = theory.mmd_null([0.3, 0.2], n=1000, epsilon=1e-5)
    assert law.noise_ratio > 1000
    assert law.quantile(0.95) / law.noise_scale == pytest.approx(math.log(10), abs=1e-3)


def test_constant_data_has_no_eigenvalues():
    eigenvalues = theory.kernel_eigenvalues(np.ones((10, 2)))
    assert theory.mmd_null(eigenvalues, n=10).quantile(0.9) == 0
    assert theory.mmd_null(eigenvalues, n=10, epsilon=1).cdf(0) == 0.5


@pytest.mark.parametrize("kernel", ["gaussian", "laplace", "imq"])
def test_eigenvalues_add_up_to_the_variance_in_feature_space(kernel):
    profile = {"gaussian": lambda u: np.exp(-u * u), "laplace": lambda u: np.exp(-u)}.get(
        kernel, lambda u: (1 + u * u) ** -0.5
    )
    mean = stats.halfnorm(scale=math.sqrt(2)).expect(lambda gap: profile(gap / 2))
    assert normal_eigenvalues(kernel=kernel, bandwidth=2).sum() == pytest.approx(1 - mean, abs=2e-3)


@pytest.mark.parametrize(
    ("epsilon", "regime", "rate"),
    [(1.0, "low", 1e4 ** (-2 / 6)), (0.03, "mid", (1e6 * 0.03) ** (-1 / 4)), (0.001, "high", 10 ** (-2 / 4))],
)
def test_regimes_and_their_rates(epsilon, regime, rate):
    setting = {"n": 10_000, "epsilon": epsilon, "smoothness": 1, "columns": 2}
    assert theory.privacy_regime(**setting) == regime
    assert theory.privacy_regime(n=10_000, epsilon=epsilon) == regime.replace("mid", "low")
    assert theory.l2_separation_rate(**setting) == pytest.approx(rate)


def test_the_bandwidth_rule_nearly_minimises_the_bound():
    random = np.random.default_rng(3)
    for _ in range(40):
        n = int(10 ** random.uniform(3, 8))
        setting = {"n": n, "epsilon": n ** random.uniform(-0.8, 0.1), "smoothness": random.uniform(0.3, 3)}
        setting["columns"] = int(random.integers(1, 5))
        at_rule = theory.l2_separation_bound(**setting, bandwidth=theory.bandwidth_rule(**setting))
        best = min(theory.l2_separation_bound(**setting, bandwidth=h) for h in np.geomspace(1e-7, 1.4, 60))
        rate = theory.l2_separation_rate(**setting)
        assert rate <= at_rule <= 1.001 * math.sqrt(setting["columns"] + 3) * rate
        assert best >= 0.999 * rate


def test_the_u_statistic_pays_more_for_privacy():
    setting = {"n": 10_000, "epsilon": 0.01, "smoothness": 2, "bandwidth": 0.1}
    assert theory.l2_separation_bound(**setting, u_statistic=True) > 5 * theory.l2_separation_bound(**setting)


def test_kernel_rates():
    log = math.log(20)
    assert theory.separation_rate(n=400, epsilon=1) == pytest.approx(math.sqrt(log) / 20)
    assert theory.separation_rate(n=400, epsilon=0.01, delta=1 - math.exp(-0.01)) == pytest.approx(log / 8)
    assert theory.minimax_rate(n=400, epsilon=0.01) == pytest.approx(math.log(5) / 4)
    assert theory.minimax_rate(n=400, epsilon=1) == pytest.approx(math.sqrt(math.log(4)) / 20)
    assert theory.minimax_rate(n=400, epsilon=1e-6) == 1


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: theory.privacy_regime(n=1, epsilon=1), "n must be"),
        (lambda: theory.bandwidth_rule(n=9, epsilon=1, smoothness=0), "smoothness"),
        (lambda: theory.separation_rate(n=9, epsilon=-1), "epsilon"),
        (lambda: theory.separation_rate(n=9, epsilon=1, beta=0.99), "chance of a miss"),
        (lambda: theory.minimax_rate(n=9, epsilon=1, beta=0.5), "below 1/2"),
        (lambda: theory.l2_separation_bound(n=9, epsilon=1, smoothness=1, bandwidth=2), "at most"),
        (lambda: theory.kernel_eigenvalues([1.0, np.nan]), "NaN"),
        (lambda: theory.kernel_eigenvalues(np.zeros(6000)), "random sample"),
        (lambda: theory.kernel_eigenvalues([1, 2], bandwidth="adaptive"), "one number"),
        (lambda: theory.mmd_null([3.0, 4.0], n=9), "kernel_eigenvalues"),
        (lambda: theory.mmd_null([0.5], n=9, delta=0.1), "epsilon is required"),
        (lambda: theory.mmd_null([0.5], n=9).quantile(1), "chance"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(dpstats.InputError, match=words):
        call()
