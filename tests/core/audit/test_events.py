"""What the audits can see in an output, and the claims that they can refute. All of it is seeded."""

import dataclasses
import datetime
import enum
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import dpstats
from dpstats._audit.bound import Count, limits_bound, odds_bound
from dpstats._audit.claims import Claim, ConcentratedClaim, RenyiClaim
from dpstats._audit.learning import scores
from dpstats._audit.learning.features import Feature, _lowest_bit
from dpstats._audit.learning.histograms import FeatureHistogram
from dpstats._audit.outputs.runs import Key, read_runs
from dpstats.errors import AssumptionWarning, OptionError


def audit(*arguments, **options):
    return dpstats.audit_mechanism(*arguments, seed=0, **options)


@pytest.fixture
def rng():
    return np.random.default_rng(8)


class Colour(enum.Enum):
    RED = 0
    BLUE = 1


@dataclasses.dataclass
class Release:
    total: float
    flag: bool


SHAPES = {
    "column 1 is": lambda bit, noise: (noise, "yes" if bit else "no"),
    "'refused'": lambda bit, noise: "refused" if bit else noise,
    "missing": lambda bit, noise: None if bit else noise,
    "infinite": lambda bit, noise: math.inf if bit else noise,
    "length of the output": lambda bit, noise: [noise] * (1 + bit),
    "column 'b'['c']": lambda bit, noise: {"a": noise, "b": {"c": int(bit)}},
    "absent": lambda bit, noise: {"x" if bit else "y": "kept"},
    "contains": lambda bit, noise: {"rare" if bit else "usual", round(noise)},
    "remainder": lambda bit, noise: 2**53 + bit,
    "Colour.": lambda bit, noise: Colour(bit),
    "column 'flag'": lambda bit, noise: Release(noise, bit),
    "the output is": lambda bit, noise: datetime.date(2026, 1, 1 + bit),
}


@pytest.mark.parametrize("words", SHAPES)
def test_randomised_response_is_found_in_any_shape(words, rng):
    truthful = 1 / (1 + math.exp(-2))
    a, b = (
        list(map(SHAPES[words], (rng.random(1200) < share).tolist(), rng.normal(size=1200).tolist()))
        for share in (truthful, 1 - truthful)
    )
    found = audit(a, b)
    assert 1.6 < found.bound < 2.1
    assert words in found.event


@pytest.mark.parametrize("container", [list, np.array])
def test_a_rare_word_does_not_hide_the_numbers(container, rng):
    a, b = (
        container(
            ["refused" if rng.random() < 0.01 else value for value in rng.laplace(mean, size=20_000).tolist()]
        )
        for mean in (0, 4)
    )
    assert 3.6 < audit(a, b, low_bits=False).bound < 4.1


def test_a_run_is_read_alike_in_any_container_and_company():
    def rows(runs, count):
        columns = {key: runs.column(key)[:count].tolist() for key in runs.cells}
        return [
            {key: one[at] for key, one in columns.items() if not math.isnan(one[at])} for at in range(count)
        ]

    for values in (
        np.array([[1.5, -2.0], [np.nan, 2.0**60]]),
        np.array([3, 2**53 + 1]),
        np.ones((2, 2, 3), bool),
    ):
        expected = rows(read_runs(values, ""), 2)
        for same in (values.tolist(), list(values), [*values.tolist(), "other", 0.5]):
            assert rows(read_runs(same, ""), 2) == expected
        assert rows(read_runs(values[:1], ""), 1) == expected[:1]


def test_a_difference_in_storage_is_not_a_leak(rng):
    table = pd.DataFrame({"count": rng.integers(9, size=300), "share": rng.choice([0.5, np.nan], 300)})
    for other in (table.to_numpy(), table.to_dict("records"), list(table.itertuples(index=False, name=None))):
        assert audit(table, other).bound == 0


def test_the_lowest_set_bit_is_that_of_the_exact_fraction(rng):
    values = np.r_[rng.normal(size=50) * 10.0 ** rng.integers(-300, 15, 50), 6.0, -0.375, 5e-324]
    ratios = (value.as_integer_ratio() for value in values.tolist())
    expected = [(top & -top).bit_length() - bottom.bit_length() for top, bottom in ratios]
    assert _lowest_bit(Key((), "number"), read_runs(values, "")).tolist() == expected


def test_a_leak_in_the_low_bits_is_told_from_one_in_the_values(rng):
    a, b = rng.laplace(size=(2, 5000))
    bits = audit(a, b + 1, 1.0)
    assert bits.violated and bits.low_bits_only and "only the low bits" in bits.event
    assert bits.bound > 4 and 0.7 < bits.bound_without_low_bits <= 1
    both = audit(a, b + 3, 1.0)
    assert both.violated and not both.low_bits_only
    rounded = audit(np.round(a * 64) + 0.0, np.round(b * 64) + 64, 1.0)
    assert rounded.verdict == "consistent" and "bit" not in rounded.event


def test_exact_noise_from_opendp_has_nothing_in_its_low_bits():
    # OpenDP takes no seed. It keeps its claim, so the false-alarm rate is 1e-7.
    import opendp.prelude as dp

    dp.enable_features("contrib")
    space = dp.vector_domain(dp.atom_domain(T=float, nan=False)), dp.l1_distance(T=float)
    noisy = dp.m.make_laplace(*space, scale=1.0)
    found = audit(noisy([0.0] * 3000), noisy([1.0] * 3000), 1.0, confidence=1 - 1e-7)
    assert found.verdict == "consistent" and not found.low_bits_only


def parity(rng, runs):
    """No column, and no sum of columns, says anything."""
    sides = rng.integers(2, size=(2, runs, 4))
    sides[:, :, 3] = (sides[:, :, :3].sum(axis=2) + np.array([[0], [1]])) % 2
    return sides


def test_whole_outputs_are_listed(rng):
    found = audit(*parity(rng, 1000))
    assert found.bound == found.max_detectable and found.event.startswith("the whole output is (")


def test_a_leak_in_one_of_many_columns_and_in_all_of_them(rng):
    a, b = rng.normal(size=(2, 1200, 150))
    assert "column 77 " in audit(a, b * np.where(np.arange(150) == 77, 9, 1), low_bits=False).event
    assert audit(a, b + 0.3, low_bits=False).bound > 3


def test_trees_find_an_interaction_and_their_absence_is_reported(rng, monkeypatch):
    a, b = rng.uniform(-1, 1, size=(2, 4000, 6))
    b[:, 1] = np.where((b[:, 0] > 0.6) & (b[:, 2] > 0), np.abs(b[:, 1]), b[:, 1])
    b[:, 1] = np.where((b[:, 0] > 0.6) & (b[:, 2] < 0), -np.abs(b[:, 1]), b[:, 1])
    a[:, 1] = np.where(a[:, 0] > 0.6, -np.copysign(a[:, 1], a[:, 2]), a[:, 1])
    fitted = audit(a, b, low_bits=False)
    assert "boosted-tree" in fitted.event and fitted.notes == ()
    monkeypatch.setattr(scores.importlib.util, "find_spec", lambda name: None)
    plain = audit(a, b, low_bits=False)
    assert 0 < plain.bound < fitted.bound and ".[audit]" in plain.notes[0]


def divergence(p, q, order):
    return math.log(p**order * q ** (1 - order) + (1 - p) ** order * (1 - q) ** (1 - order)) / (order - 1)


@pytest.mark.parametrize("counts", [((700, 1000), (90, 1200)), ((999, 1000), (800, 1000))])
def test_renyi_and_zcdp_bounds_are_those_of_the_nearest_coins(counts):
    low, high = (
        stats.binomtest(*counts[0]).proportion_ci().low,
        stats.binomtest(*counts[1]).proportion_ci().high,
    )
    counts = [Count(*one) for one in counts]

    def larger(order):
        return max(divergence(low, high, order), divergence(high, low, order))

    assert limits_bound(*counts, RenyiClaim(None, order=3), 0.025) == pytest.approx(larger(3))
    best = -optimize.minimize_scalar(lambda order: -larger(order) / order, bounds=(1.0001, 30)).fun
    assert 0.99 * best < limits_bound(*counts, ConcentratedClaim(None), 0.025) <= best * 1.0001


def test_gaussian_noise_keeps_its_own_claims_and_no_smaller_ones(rng):
    # A shift of one deviation has rho = 1/2, and so a Rényi epsilon of 1 at order 2.
    a, b = np.round(rng.normal(size=(2, 20_000)) * 8).astype(int) + np.array([[0], [8]])
    assert audit(a, b, claimed_rho=0.5).verdict == audit(a, b, 1.0, renyi_order=2).verdict == "consistent"
    rho, renyi = audit(a, b, claimed_rho=0.25), audit(a, b, 0.5, renyi_order=2)
    assert (rho.verdict, rho.scale, rho.claim, rho.claimed_epsilon) == ("violated", "ρ", 0.25, None)
    assert renyi.verdict == "violated" and 0.5 < renyi.bound < 1
    with pytest.warns(AssumptionWarning, match="rho = 9"):
        assert audit(a[:100], b[:100], claimed_rho=9).verdict == "inconclusive"
    assert audit(a[:100], b[:100]).verdict is None
    for claim in ({"claimed_epsilon": 1}, {"renyi_order": 2}, {"delta": 0.1}):
        with pytest.raises(OptionError):
            audit(a, b, claimed_rho=1, **claim)


@pytest.mark.parametrize(("likelier", "rarer"), [((70, 100), (9, 120)), ((400, 900), (330, 900))])
def test_the_odds_bound_rests_on_fisher_s_exact_limit(likelier, rarer):
    table = [[hits, runs - hits] for hits, runs in (likelier, rarer)]
    odds = stats.contingency.odds_ratio(table).confidence_interval(1 - 0.0475, alternative="greater").low
    high = stats.binomtest(*rarer, alternative="less").proportion_ci(1 - 0.0025).high
    expected = math.log(odds / (1 + (odds - 1) * high))
    assert odds_bound(Count(*likelier), Count(*rarer), Claim(None), 0.025) == pytest.approx(expected)


@pytest.mark.parametrize("delta", [0.0, 0.1])
def test_chance_that_the_odds_bound_is_too_high_by_enumeration(delta):
    runs = 12
    counts = [Count(hits, runs) for hits in range(runs + 1)]
    bounds = np.array([[odds_bound(a, b, Claim(None, delta), 0.1) for b in counts] for a in counts])
    shares = np.linspace(0.01, 0.99, 50)
    laws = stats.binom.pmf(np.arange(runs + 1), runs, shares[:, None])
    worst = max(
        of_a @ (bounds > math.log(max((p - delta) / q, 1))) @ of_b
        for p, of_a in zip(shares, laws, strict=True)
        for q, of_b in zip(shares, laws, strict=True)
    )
    assert 0.01 < worst <= 0.2


def test_the_words_for_a_stretch_of_values_leave_out_its_open_ends():
    values = np.r_[[-5.0] * 20, np.linspace(0, 1, 40), [9.0] * 20]
    histogram = FeatureHistogram(Feature("x", None), values)
    counts = np.bincount(histogram.bins_of(values), minlength=histogram.size)
    assert histogram.describe(~histogram.single, counts) == "x is above -5 and below 9"
