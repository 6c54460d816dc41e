"""The paper's comparisons. Each statistical test has a false-alarm rate below 1e-6."""

import itertools
import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from scipy.spatial.distance import cdist

import dpstats
from dpstats import baselines
from dpstats._hypotheses import parse_test
from dpstats._privacy import privatizer, votes
from dpstats._privacy.guarantee import Level
from dpstats._privacy.secret import Secret
from dpstats._statistics.subgroups import Cycles
from dpstats.baselines import _locations, _mean_embedding, _setup
from dpstats.baselines._sarrm_rule import choose_rule, rule_at
from dpstats.baselines._subsampled import tulap_pvalue
from dpstats.baselines._subtests import Rejections
from dpstats.baselines._u_statistic import UNBIASED

pytestmark = pytest.mark.filterwarnings("ignore::dpstats.AssumptionWarning")
ONE = dpstats.ThreadEngine(1)
PROVEN = ["naive", "u_statistic", "tot", "sarrm", "tot_sarrm"]


def gram(a, b=None, bandwidth=1.0):
    a, b = (np.reshape(side, (len(side), -1)) for side in (a, a if b is None else b))
    return np.exp(-cdist(a, b, "sqeuclidean") / bandwidth**2)


def computed(build, test, x, y, **given):
    """A baseline's raw statistics, with their sensitivity."""
    options = parse_test(test, {"epsilon": 1, "method": "exact", **given}).options
    with _setup.measured(build, options, x, y, ONE) as summary:
        return summary.tested


def unbiased(test, x, y, **given):
    found = computed(lambda main: UNBIASED[test].like(main, "upper"), test, x, y, **given)
    return found.values[0], found.sensitivity.error[0]


def unbiased_mmd(x, y):
    within = [(gram(side).sum() - len(side)) / (len(side) * (len(side) - 1)) for side in (x, y)]
    return sum(within) - 2 * gram(x, y).mean()


def unbiased_hsic(k, l):  # noqa: E741
    """From the U-centred matrices of Székely and Rizzo, which the code does not use."""
    n, centred = len(k), []
    for matrix in (k, l):
        matrix = matrix - np.eye(n)
        sums = matrix.sum(axis=0)
        centred.append(matrix - (sums + sums[:, None]) / (n - 2) + sums.sum() / ((n - 1) * (n - 2)))
        np.fill_diagonal(centred[-1], 0)
    return (centred[0] * centred[1]).sum() / (n * (n - 3))


@pytest.mark.parametrize("test", ["mmd", "hsic"])
@pytest.mark.parametrize("name", PROVEN)
def test_level_and_power(name, test):
    random, procedure = np.random.default_rng(0), getattr(baselines, name)
    options = {"alpha": 0.25, "n_permutations": 19, "engine": ONE}

    def rejects(x, y, epsilon):
        return procedure(x, y, test, epsilon=epsilon, **options).reject

    def null():
        x, y = random.normal(size=(2, 24))
        return (np.sort(x), np.sort(y)) if test == "mmd" else (np.sort(x), y)

    assert stats.binomtest(sum(rejects(*null(), 2) for _ in range(200)), 200, 0.25, "greater").pvalue > 1e-8
    x = random.normal(size=150)
    assert all(rejects(x, x + 3, 3000) for _ in range(3))


@pytest.mark.parametrize("delta", [0, 0.1])
def test_naive_noise_is_that_of_basic_composition(delta):
    result = baselines.naive(np.arange(50), np.arange(80), epsilon=2, delta=delta, n_permutations=99)
    each = 2 / 100 + math.log(1 / (1 - delta / 100))
    assert result.noise_scale == pytest.approx(math.sqrt(2) / 50 / each, rel=1e-4)
    assert (result.total_epsilon, result.delta) == (2, delta)


@pytest.fixture
def privatized(monkeypatch):
    """The statistics that reach the privatizer."""
    seen = []
    monkeypatch.setattr(privatizer, "decide", lambda statistics, *_, **__: bool(seen.extend(statistics)))
    return seen


def test_naive_has_the_bins_that_its_own_noise_needs(privatized):
    """Two point masses √2 apart, in 512 bins each: a permuted statistic has a mean square of 2/1,023."""
    baselines.naive(np.zeros(1024), np.full(1024, 50.0), epsilon=1, engine=ONE)
    assert np.mean(privatized[0][1:] ** 2) == pytest.approx(2 / 1023, rel=0.2)


@pytest.mark.parametrize("name", ["naive", "u_statistic"])
def test_rounding_cannot_favour_the_observed_statistic(name, privatized):
    getattr(baselines, name)(np.zeros(37), np.zeros(91), epsilon=1, engine=ONE)
    assert privatized[0][0] < privatized[0][1:].min() < privatized[0][0] + 1e-8


def test_u_statistics_of_mmd_match_their_definition():
    pooled = np.random.default_rng(1).normal(size=6)
    found, _ = unbiased("mmd", pooled[:2], pooled[2:], n_permutations=499)
    splits = itertools.combinations(range(6), 2)
    every = [unbiased_mmd(pooled[list(split)], np.delete(pooled, split)) for split in splits]
    assert found[0] == pytest.approx(every[0])
    assert set(found.round(9)) == set(np.round(every, 9))
    x, y = np.random.default_rng(2).normal(size=(2, 701))
    found, error = unbiased("mmd", x, y[:333], n_permutations=19)
    assert abs(found[0] - unbiased_mmd(x, y[:333])) < error < 1e-9


def test_u_statistics_of_hsic_match_the_sums_over_tuples():
    x, y = np.random.default_rng(3).normal(size=(2, 4))
    found, _ = unbiased("hsic", x, y, n_permutations=499)
    k, orders = gram(x), list(itertools.permutations(range(4)))
    every = [
        np.mean([k[a, b] * (other[a, b] + other[c, d] - 2 * other[a, c]) for a, b, c, d in orders])
        for other in (gram(y[list(order)]) for order in orders)
    ]
    assert found[0] == pytest.approx(every[0])
    assert set(found.round(9)) == set(np.round(every, 9))


def test_u_statistics_of_hsic_under_shifts(monkeypatch, dealt):
    n, x = 1031, np.random.default_rng(4).normal(size=1031)
    key = Secret.draw_key(4)
    monkeypatch.setattr(Secret, "draw_key", staticmethod(lambda seed=None: key))
    found, error = unbiased("hsic", x, np.sin(3 * x), n_permutations=19)
    cycles, (k, other) = Cycles.of(n, 19), map(gram, dealt)
    assert cycles.moving < n
    for value, shift in zip(found[:3], cycles.shifts(19, Secret(key)), strict=False):
        moved = np.roll(np.arange(cycles.moving).reshape(-1, cycles.length), -shift, axis=1)
        moved = np.append(moved, np.arange(cycles.moving, n))
        assert abs(value - unbiased_hsic(k, other[np.ix_(moved, moved)])) < error < 1e-7


@pytest.mark.parametrize(("test", "lower", "upper"), [("mmd", 4, 8), ("hsic", 2, 24)])
def test_only_the_upper_sensitivity_comes_without_a_caveat(test, lower, upper):
    x, options = np.arange(40.0), {"epsilon": 1, "n_permutations": 19}
    result = baselines.u_statistic(x, x, test, **options)
    assert upper / 40 < result.sensitivity < upper / 39.99 and not result.assumptions
    with pytest.warns(dpstats.AssumptionWarning, match="not proven"):
        result = baselines.u_statistic(x, x, test, sensitivity="lower", **options)
    assert result.sensitivity == pytest.approx(lower / 40) and "not proven" in str(result)


@pytest.mark.parametrize("test", ["mmd", "hsic"])
@pytest.mark.parametrize(("size", "subsets"), [(12, 1000), (135, 100)])
def test_sub_tests_reject_at_their_level_on_sorted_data(test, size, subsets):
    x, y = np.random.default_rng(5).normal(size=(2, size * subsets + 7))
    samples = {"null": (np.sort(x), np.sort(y) if test == "mmd" else y), "apart": (x, x + 5)}
    counts = {}
    for name, (first, second) in samples.items():
        counts[name] = computed(
            lambda main: Rejections.like(main, lambda _: subsets, Level(Fraction(2, 5), 4)),
            test,
            first,
            second,
        ).values.item()
    assert stats.binomtest(counts["null"], subsets, 0.4).pvalue > 1e-7
    assert counts["apart"] > 0.95 * subsets


def tulap_cdf(x, epsilon):
    """As the paper prints it."""
    b, near = math.exp(-epsilon), round(x)
    if x <= 0:
        return b**-near * (b + (x - near + 0.5) * (1 - b)) / (1 + b)
    return 1 - b**near * (b + (near - x + 0.5) * (1 - b)) / (1 + b)


@pytest.mark.parametrize("epsilon", [0.01, 1.0, 60.0])
@pytest.mark.parametrize("z", [-3.2, 0.5, 2.0, 4.75, 14.1])
def test_the_tulap_pvalue_is_the_papers(z, epsilon):
    expected = sum(stats.binom.pmf(s, 9, 0.25) * tulap_cdf(s - z, epsilon) for s in range(10))
    assert tulap_pvalue(Fraction(z), 9, 0.25, epsilon) == pytest.approx(expected, abs=1e-12)


def test_tulap_noise_has_its_law_and_no_other():
    noise = [float(votes.tulap_count(3, Fraction(1)) - 3) for _ in range(3000)]
    assert stats.kstest(noise, np.vectorize(lambda x: tulap_cdf(x, 1))).pvalue > 1e-7
    assert stats.kstest(noise, np.vectorize(lambda x: tulap_cdf(x, 2))).pvalue < 1e-7


def majority_chances(voters, flip):
    """For each number of true votes, in exact arithmetic."""

    def law(count, p):
        return [math.comb(count, j) * p**j * (1 - p) ** (count - j) for j in range(count + 1)]

    return [
        sum(
            a * b
            for (i, a), (j, b) in itertools.product(
                enumerate(law(v, 1 - flip)), enumerate(law(voters - v, flip))
            )
            if 2 * (i + j) > voters
        )
        for v in range(voters + 1)
    ]


@pytest.mark.parametrize("epsilon", [0.3, 1.0, 5.0, 70.0])
def test_sarrm_spends_its_epsilon_and_alpha_and_no_more(epsilon):
    rule = choose_rule(epsilon, 0.05, 3)
    chances = majority_chances(rule.subsets, rule.flip)
    ratios = [max(b / a, (1 - a) / (1 - b)) for a, b in itertools.pairwise(chances)]
    assert epsilon * (1 - 1e-6) < math.log(max(ratios)) <= epsilon
    weights = stats.binom.pmf(np.arange(rule.subsets + 1), rule.subsets, rule.sub_alpha)
    assert 0.05 - 1e-7 < weights @ np.array(chances, float) <= 0.05
    assert rule.sub_alpha >= 0.0025
    assert all(rule_at(k, epsilon, 0.05).sub_alpha < 0.0025 for k in range(1, rule.subsets // 2))


@pytest.mark.parametrize("epsilon", [1e-4, 1e-2])
def test_sarrm_spends_its_epsilon_on_many_subsets(epsilon):
    rule = choose_rule(epsilon, 0.05, 3)
    k, flip = rule.subsets // 2, float(rule.flip)
    one_vote = stats.binom.sf(k, 2 * k, flip) + (1 - flip) * stats.binom.pmf(k, 2 * k, flip)
    assert math.log(one_vote / stats.binom.sf(k, 2 * k + 1, flip)) == pytest.approx(epsilon, rel=1e-6)


def test_the_randomised_majority_has_its_law():
    counts = Counter(
        v for v in range(4) for _ in range(3000) if votes.randomized_majority(v, 3, Fraction(1, 5))
    )
    for v, chance in enumerate(majority_chances(3, Fraction(1, 5))):
        assert stats.binomtest(counts[v], 3000, float(chance)).pvalue > 1e-7


@pytest.mark.parametrize(("epsilon", "delta"), [(0.01, 1e-5), (1, 1e-5), (20, 1e-3)])
def test_the_gaussian_noise_is_the_least_for_its_delta(epsilon, delta):
    sigma = _mean_embedding.analytic_sigma(epsilon, delta)
    start = 0.5 + epsilon * sigma**2  # Where the first density passes exp(ε) times the second.
    gap = lambda t: stats.norm.pdf(t, 1, sigma) - math.exp(epsilon) * stats.norm.pdf(t, 0, sigma)  # noqa: E731
    assert integrate.quad(gap, start, start + 12 * sigma, epsabs=0)[0] == pytest.approx(delta, rel=1e-5)


@pytest.mark.parametrize("sigma", [0.01, 3, 4, 3e4])
def test_the_null_tail_of_tcs_me(sigma):
    random = np.random.default_rng(6)
    threshold = np.quantile(random.chisquare(5, 10**6) + random.normal(0, sigma, 10**6), 0.95)
    assert _mean_embedding.null_tail(threshold, 5, sigma) == pytest.approx(0.05, abs=0.0015)


def test_the_gradient_that_moves_the_locations():
    random = np.random.default_rng(7)
    rows, settings = random.normal(size=(2, 40, 3)), random.normal(size=13) / 2
    criterion = lambda s: _locations.negative_criterion(s, rows, (rows**2).sum(axis=2))  # noqa: E731
    numeric = optimize.approx_fprime(settings, lambda s: criterion(s)[0], 1e-7)
    np.testing.assert_allclose(criterion(settings)[1], numeric, atol=1e-3)


def test_tcs_me_tests_the_rows_that_did_not_choose_its_locations(monkeypatch, dealt):
    locations, seen = np.array([[0.0, 1], [1, -1]]), []
    monkeypatch.setattr(_mean_embedding, "choose_locations", lambda x, *_: seen.append(x) or (locations, 2.0))
    x, y = np.random.default_rng(8).normal(size=(2, 120, 2))
    found = computed(lambda main: _mean_embedding.Hotelling.like(main, 2), "mmd", x, y[:100])
    statistic, tested = found.values.item(), len(found.statistic.tested)
    z = gram(dealt[0][20:100], locations, 2) - gram(dealt[1][20:100], locations, 2)
    np.testing.assert_array_equal(seen[0], dealt[0][:20])
    inverse = np.linalg.inv(np.cov(z.T, bias=True) + 1e-5 * np.eye(2))
    assert tested == 80 and statistic == pytest.approx(80 * z.mean(axis=0) @ inverse @ z.mean(axis=0))


def test_tcs_me_in_simulation():
    random, options = np.random.default_rng(9), {"alpha": 0.25, "engine": ONE}
    count = sum(baselines.tcs_me(*random.random((2, 100)), epsilon=1, **options).reject for _ in range(120))
    assert stats.binomtest(count, 120, 0.25).pvalue > 1e-7
    x, y = random.normal(size=(2, 3000, 2))
    with pytest.warns(dpstats.AssumptionWarning, match="does not hold"):
        assert baselines.tcs_me(x, y + 3, epsilon=50).reject
    for awkward in (np.zeros(50), np.append(np.arange(25.0), [1e300] * 25)):
        assert baselines.tcs_me(awkward, awkward, epsilon=1).reject in (True, False)


def test_tcs_me_says_that_it_is_not_private_and_is_right():
    x, y = np.zeros(100), np.ones(100)
    with pytest.warns(dpstats.AssumptionWarning, match="does not hold"):
        results = [baselines.tcs_me(x, y, epsilon=1, engine=ONE) for _ in range(60)]
    x[0] = 1
    neighbours = [baselines.tcs_me(x, y, epsilon=1, engine=ONE).reject for _ in range(60)]
    assert "does not hold" in str(results[0]) and all(result.reject for result in results)
    assert sum(neighbours) < 40  # With ε = 1 they would reject all but surely too.


@pytest.mark.parametrize("name", [*PROVEN, "tcs_me"])
def test_tables_of_people_give_a_decision_and_public_facts_only(name):
    x, y = (pd.DataFrame({"id": np.arange(90) // 3 + 99 * k, "v": np.arange(90.0)}) for k in (0, 1))
    fewer = {} if name == "tcs_me" else {"n_permutations": 99}
    result = getattr(baselines, name)(x, y, epsilon=2, unit="id", bounds={"v": (0, 90)}, **fewer)
    assert type(result.reject) is bool and result.sizes == (30, 30) and result.total_epsilon == 2
    assert not {"sizes", "statistic", "pvalue"} & result.to_dict().keys()
    with pytest.raises(dpstats.OptionError, match="scale or bounds"):
        getattr(baselines, name)(x, y, epsilon=2, unit="id")


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("sarrm", {"epsilon": 0.05}, "SARRM cannot run on 30 records"),
        ("tot_sarrm", {"epsilon": 0.05, "test": "hsic"}, "SARRM cannot run"),
        ("sarrm", {"epsilon": 1e-9}, "SARRM cannot run"),
        ("sarrm", {"epsilon": 0.18, "n_permutations": 19}, "could never reject"),
        ("tot", {"subsets": 16}, "fewer subsets"),
        ("tot", {"delta": 1e-5}, "does not take delta"),
        ("tot", {"test": "energy"}, "test cannot be"),
        ("naive", {"bandwidth": [1, 2]}, "one bandwidth"),
        ("naive", {"seed": 1}, "cannot be seeded"),
        ("u_statistic", {"sensitivity": 0.1}, "sensitivity cannot be"),
        ("tcs_me", {"test": "hsic"}, "two-sample test only"),
        ("tcs_me", {"delta": 0}, "delta above 0"),
    ],
)
def test_refusals(name, given, message):
    with pytest.raises(dpstats.InputError, match=message):
        getattr(baselines, name)(np.arange(30), np.arange(30), **{"epsilon": 1, **given})
