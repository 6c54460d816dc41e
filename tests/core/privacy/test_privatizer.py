"""The privatizer against its closed forms. Each comparison raises a false alarm with chance 1e-7."""

import math
from fractions import Fraction

import numpy as np
import pytest
from opendp import measurements, measures, metrics
from scipy import integrate, stats

import dpstats
from dpstats._privacy import privatizer
from dpstats._privacy.guarantee import Guarantee, Level

GUARANTEES = {
    "laplace": ({"epsilon": 0.5, "delta": 0.3}, stats.laplace(scale=2 * 0.25 / (0.5 + math.log(1 / 0.7)))),
    "gaussian": ({"epsilon": 2.0, "renyi_order": 3}, stats.norm(scale=0.25 * math.sqrt(2 * 3 / 2))),
}


def agrees(hits, runs, chance):
    return stats.binomtest(int(hits), runs, chance).pvalue > 1e-7


def rejections(statistics, runs, **options):
    return sum(dpstats.privatize(statistics, **options).reject for _ in range(runs))


@pytest.mark.parametrize("noise", GUARANTEES)
@pytest.mark.parametrize("factor", [1.0, 0.7, 1.3])
def test_the_rejection_rate_has_its_closed_form_only_at_the_right_scale(monkeypatch, noise, factor):
    options, law = GUARANTEES[noise]
    lead = 2 * law.std()
    chance = integrate.quad(lambda z: law.pdf(z) * law.cdf(lead + z) ** 9, -20, 20, points=[-lead, 0])[0]
    scale = privatizer._scale
    monkeypatch.setattr(privatizer, "_scale", lambda *given: factor * scale(*given))
    hits = rejections([lead, *[0.0] * 9], 1800, sensitivity=0.25, alpha=0.1, **options)
    assert agrees(hits, 1800, chance) == (factor == 1)


@pytest.mark.parametrize("noise", GUARANTEES)
def test_the_stated_scale_is_the_papers_rounded_up(noise):
    options, law = GUARANTEES[noise]
    stated = dpstats.privatize(np.zeros(20), sensitivity=0.25, **options).noise_scale
    assert law.kwds["scale"] < stated < law.kwds["scale"] * (1 + 2e-6)


@pytest.mark.parametrize("epsilon", ["1e-6", "0.1", "0.3", "7"])
def test_opendp_confirms_each_charge(epsilon):
    step, space = privatizer._STEP, privatizer._integers()
    pure, renyi = Guarantee(Fraction(epsilon)), Guarantee(Fraction(epsilon), renyi_order=Fraction(3))
    largest = metrics.linf_distance(T="i64")
    for spent, charged in [
        (
            measurements.make_laplace(
                space, metrics.l1_distance(T="i64"), privatizer._scale(2 * step, pure)
            ).map(2 * step),
            pure.epsilon,
        ),
        (
            measurements.make_gaussian(
                space, metrics.l2_distance(T="i64"), privatizer._scale(2 * step, renyi)
            ).map(2 * step),
            renyi.rho,
        ),
        (
            measurements.make_noisy_max(
                space, largest, measures.max_divergence(), privatizer._scale(2 * step, pure)
            ).map(step),
            pure.epsilon,
        ),
        (
            measurements.make_noisy_max(
                space, largest, measures.zero_concentrated_divergence(), privatizer._scale(step, renyi)
            ).map(step),
            renyi.rho,
        ),
    ]:
        assert spent == pytest.approx(float(charged), rel=1e-12)


def test_the_noisy_argmax_has_its_closed_forms():
    scores, runs = np.array([0.0, 1.0]), 1500
    pure, renyi = Guarantee(Fraction(2)), Guarantee(Fraction(1), renyi_order=Fraction(2))
    assert agrees(
        sum(privatizer.noisy_argmax(scores, 1.0, pure) for _ in range(runs)), runs, 1 - math.exp(-1) / 2
    )
    assert agrees(
        sum(privatizer.noisy_argmax(scores, 1.0, renyi) for _ in range(runs)), runs, 1 / (1 + math.exp(-1))
    )


@pytest.mark.parametrize("cores", [1, 3, 64])
def test_threads_that_share_the_draws_repeat_none(monkeypatch, cores):
    monkeypatch.setattr(privatizer, "usable_cores", lambda: cores)
    noise = np.concatenate([privatizer._noise(1001, 2.0**50, Guarantee(Fraction(1))) for _ in range(2)])
    assert len(set(noise)) == len(noise) == 2002
    assert stats.kstest(noise, stats.laplace(0, 2.0**50).cdf).pvalue > 1e-7


@pytest.mark.parametrize("scale", [0.7, 3.0, 2.0**23])
def test_the_quick_draws_have_the_law_of_the_exact_ones(scale):
    edges = np.unique(np.floor(np.arange(-8, 9) * scale))
    counts = np.bincount(np.searchsorted(edges, privatizer._quick_laplace(10**6, scale)))
    expected = 10**6 * np.diff([0, *stats.dlaplace(1 / scale).cdf(edges), 1])
    assert stats.chisquare(counts, expected).pvalue > 1e-7


def test_the_observed_statistic_has_an_exact_draw(monkeypatch):
    monkeypatch.setattr(privatizer, "_noise", lambda count, *_: np.r_[2**50, np.zeros(count - 1, np.int64)])
    level = Level(Fraction(1, 10**5), 10**5)
    values, guarantee = np.zeros((1, 10**5 + 1)), Guarantee(Fraction(1))
    assert privatizer.decide(values, np.ones(1), guarantee, level, hidden_by_first=True)


def test_a_noisy_value_has_the_stated_law():
    for guarantee, law in [
        (Guarantee(Fraction(2)), stats.laplace(5, 1.5)),
        (Guarantee(Fraction(1), renyi_order=Fraction(8)), stats.norm(5, 6)),
    ]:
        values = privatizer.noisy_values(np.full(6000, 5.0), 3.0, guarantee)
        assert stats.kstest(values, law.cdf).pvalue > 1e-7
        assert 2 * law.sf(5 + privatizer.noise_margin(3.0, guarantee, 0.05)) <= 0.05


def test_statistics_share_one_noise_vector():
    """Two equal rows then reject together, at α/2; with noise of their own it would be near α."""
    assert agrees(rejections(np.zeros((2, 4)), 800, sensitivity=[1, 5], epsilon=1, alpha=0.5), 800, 0.25)


def test_each_statistic_is_measured_in_its_own_sensitivity():
    table = np.zeros((2, 40))
    table[1, 0] = 1e-3
    assert rejections(table, 20, sensitivity=[1, 1e-6], epsilon=1) == 20


def test_the_threshold_is_exact_arithmetic():
    assert math.floor(0.29 * 100) == 28  # What floats would make of it.
    for above, expected in [(28, True), (29, False)]:
        statistics = [0.0, *[1.0] * above, *[-1.0] * (99 - above)]
        assert dpstats.privatize(statistics, sensitivity=1e-6, epsilon=1, alpha=0.29).reject is expected


def test_ties_count_against_rejection_and_huge_values_keep_their_order():
    assert not dpstats.privatize(np.ones(20), sensitivity=1, epsilon=1e15).reject
    assert dpstats.privatize([1.0000001e300, *[1e300] * 19], sensitivity=1e-300, epsilon=1).reject
    assert not dpstats.privatize([1e300, *[1.0000001e300] * 19], sensitivity=1e-300, epsilon=1).reject


def test_values_one_sensitivity_apart_round_at_most_one_step_apart():
    random = np.random.default_rng(0)
    for sensitivity in (0.1, 3e-9, 7.0):
        values = random.uniform(-1, 1, 3000) * sensitivity * 2.0 ** random.integers(30, size=3000)
        for some in (values, values * 1e6):
            units = privatizer._units(some, sensitivity).tolist()
            exact = [Fraction(value) / Fraction(sensitivity) * 2**20 for value in some.tolist()]
            assert max(abs(a - b) for a, b in zip(units, exact, strict=True)) <= Fraction(5, 8)


@pytest.mark.parametrize(
    ("statistics", "options", "named"),
    [
        ([math.nan] + [0] * 19, {}, "NaN"),
        ([0] * 19 + [math.inf], {}, "infinite"),
        ([0] * 19, {}, "n_permutations=18"),
        (np.zeros((2, 20)), {}, "2 statistics"),
        (np.zeros((1, 1, 20)), {}, "shape"),
        ([], {}, "shape"),
        ([0] * 20, {"sensitivity": 0}, "sensitivity"),
        ([0] * 20, {"sensitivity": math.nan}, "sensitivity"),
        ([0] * 20, {"sensitivity": [1, 2]}, "sensitivity"),
        ([0] * 20, {"epsilon": 1e-9, "renyi_order": 1e20}, "too small"),
    ],
)
def test_what_opendp_would_let_through_is_refused(statistics, options, named):
    with pytest.raises(ValueError, match=named):
        dpstats.privatize(statistics, **{"sensitivity": 1, "epsilon": 1, **options})


@pytest.mark.parametrize("number", [int, np.int64, Fraction])
def test_integers_beyond_float64_keep_their_digits(number):
    """As floats, 2**60 + 100 would tie with 2**60. Each assertion errs with a chance under 1e-15."""
    high, low, options = number(2**60 + 100), number(2**60), {"sensitivity": 1, "epsilon": 1}
    for _ in range(8):
        assert dpstats.privatize([high] + [low] * 19, **options).reject
        values = iter([high] + [low] * 19)
        assert dpstats.permutation_test(
            [0, 1], [0, 1], statistic=lambda x, y, values=values: next(values), n_permutations=19, **options
        ).reject
