import itertools
import json
import math
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import dpstats
from dpstats._audit.bound import Count, limits_bound
from dpstats._audit.claims import Claim
from dpstats._audit.outputs.runs import Key
from dpstats.errors import AssumptionWarning, DataError, OptionError


def audit(*arguments, **options):
    """Of the values, since noise that is added in floating point also leaks in its low bits."""
    return dpstats.audit_mechanism(*arguments, **{"seed": 0, "low_bits": False, **options})


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.mark.parametrize(
    ("likelier", "rarer"), [((70, 100), (9, 120)), ((50, 50), (0, 40)), ((9, 10), (1, 900))]
)
@pytest.mark.parametrize("delta", [0.0, 0.1])
def test_bound_uses_the_exact_binomial_limits(likelier, rarer, delta):
    low = stats.binomtest(*likelier).proportion_ci(0.95, method="exact").low
    high = stats.binomtest(*rarer).proportion_ci(0.95, method="exact").high
    expected = math.log((low - delta) / high)
    assert limits_bound(Count(*likelier), Count(*rarer), Claim(None, delta), 0.025) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_laplace_mechanism_gets_a_tight_bound(seed):
    # Seeded throughout, so it never fails by chance.
    a, b = np.random.default_rng(seed).laplace(size=(2, 100_000))
    result = audit(a, b + 1, 1.0)
    assert 0.9 <= result.epsilon_lower_bound <= 1.04


def laplace(rng):
    return rng.laplace(size=300), rng.laplace(size=300) + 1, 1.0, 0.0


def sorted_laplace(rng):
    return np.sort(rng.laplace(size=300)), np.sort(rng.laplace(size=200) + 1)[::-1], 1.0, 0.0


def pure_noise(rng):
    return rng.normal(size=(60, 2)), rng.normal(size=(60, 2)), 0.0, 0.0


def shared_seeds(rng):
    # Both sides are uniform, but each run on B reveals its partner on A.
    a = rng.integers(0, 40, 200)
    return a, (a + 1) % 40, 0.0, 0.0


def reveals_with_chance_delta(rng):
    a, b = (np.where(rng.random(300) < 0.2, value, 0) for value in (-1, 1))
    return a, b, 0.0, 0.2


@pytest.mark.parametrize(
    "mechanism", [laplace, sorted_laplace, pure_noise, shared_seeds, reveals_with_chance_delta]
)
def test_correct_mechanism_is_rarely_accused(mechanism, rng):
    # False-alarm rate 1e-6. A low confidence makes an excess of accusations easy to see.
    options = {"confidence": 0.8, "low_bits": mechanism is pure_noise}
    accused = sum(audit(*mechanism(rng), seed=seed, **options).violated for seed in range(60))
    assert accused <= stats.binom.isf(1e-6, 60, 0.2)


def test_chance_of_accusing_a_correct_bit_by_enumeration():
    runs = 30
    bits = [np.arange(runs) < hits for hits in range(runs + 1)]
    bounds = np.array([[audit(a, b, confidence=0.8).epsilon_lower_bound for b in bits] for a in bits])
    worst = 0.0
    for p, q in itertools.product(np.linspace(0.02, 0.98, 25), repeat=2):
        epsilon = max(abs(math.log(p / q)), abs(math.log((1 - p) / (1 - q))))
        chance = np.outer(*(stats.binom.pmf(range(runs + 1), runs, share) for share in (p, q)))
        worst = max(worst, chance[bounds > epsilon].sum())
    assert 0 < worst <= 0.2


def test_event_is_chosen_without_the_counted_runs(rng, monkeypatch):
    from dpstats._audit import mechanism
    from dpstats._audit.learning import events

    learnt, counted = [], []
    choose, hits = events.choose_event, events.Event.hits
    monkeypatch.setattr(mechanism, "choose_event", lambda *given: learnt.extend(given[:2]) or choose(*given))
    monkeypatch.setattr(events.Event, "hits", lambda self, runs: counted.append(runs) or hits(self, runs))
    a, b = np.arange(1000.0), np.arange(1000.0, 1800.0)
    audit(a, b)
    learnt, counted = ([runs.column(Key((), "number")) for runs in both] for both in (learnt, counted))
    for side, first, second in zip((a, b), learnt, counted, strict=True):
        assert np.array_equal(np.sort(np.concatenate([first, second]).ravel()), side)
        assert stats.ks_2samp(first.ravel(), second.ravel()).pvalue > 1e-6


def half_the_noise(rng):
    return rng.laplace(0, 0.5, 5000), rng.laplace(1, 0.5, 5000)


def one_column_of_ten(rng):
    return rng.laplace(size=(10_000, 10)), rng.laplace(size=(10_000, 10)) + 2 * np.eye(10)[6]


def budget_not_split_over_columns(rng):
    return rng.laplace(size=(10_000, 10)), rng.laplace(size=(10_000, 10)) + 0.5


def one_sided_noise(rng):
    return rng.exponential(size=2000), rng.exponential(size=2000) + 0.3


def noise_that_depends_on_the_input(rng):
    return rng.normal(0, 1, 5000), rng.normal(0, 2, 5000)


def sometimes_no_noise(rng):
    return [np.where(rng.random(50_000) < 0.004, value, rng.laplace(value, 10, 50_000)) for value in (0, 1)]


def even_noise(rng):
    return [value + 2 * rng.integers(-50, 50, 5000) for value in (0, 1)]


def signs_of_two_columns(rng):
    a, b = rng.normal(size=(2, 3000, 2))
    a[:, 1], b[:, 1] = np.copysign(a[:, 1], a[:, 0]), np.copysign(b[:, 1], -b[:, 0])
    return a + 1e9, b + 1e9


def noise_reused_across_columns(rng):
    return [rng.laplace(0, 10, (3000, 1)) + np.array([0, value]) for value in (0, 1)]


def biased_coin(rng):
    return rng.random(2000) < 0.99, rng.random(2000) < 0.8


def labels(rng):
    return [rng.choice(["red", "green", "blue"], 3000, p=p) for p in ([0.4, 0.3, 0.3], [0.5, 0.02, 0.48])]


@pytest.mark.parametrize(
    "mechanism",
    [
        half_the_noise,
        one_column_of_ten,
        budget_not_split_over_columns,
        one_sided_noise,
        noise_that_depends_on_the_input,
        sometimes_no_noise,
        even_noise,
        signs_of_two_columns,
        noise_reused_across_columns,
        biased_coin,
        labels,
    ],
)
def test_broken_mechanism_is_caught_in_either_order(mechanism, rng):
    # Seeded throughout, so it never fails by chance.
    a, b = mechanism(rng)
    assert audit(a, b, 1.0).violated is True
    assert audit(b, a, 1.0).violated is True


def test_event_names_the_leaking_column(rng):
    assert audit(*one_column_of_ten(rng)).event.startswith("column 6 is")


def test_randomised_response_is_bounded_from_every_run(rng):
    # Deviation 0.006 around 0.983: false-alarm rate below 1e-6.
    truthful = math.e / (1 + math.e)
    a, b = rng.random(100_000) < truthful, rng.random(100_000) > truthful
    result = dpstats.audit_mechanism(a.tolist(), b.tolist())
    assert 0.95 < result.epsilon_lower_bound < 1.02
    assert (result.counted_a, result.counted_b, result.violated) == (100_000, 100_000, None)
    assert json.loads(json.dumps(result.to_dict()))["epsilon_lower_bound"] == result.epsilon_lower_bound


def test_delta_excuses_only_its_own_share(rng):
    a, b, _, _ = reveals_with_chance_delta(rng)
    assert audit(a, b, 0.5, delta=0.01).violated
    assert not audit(a, b, 0.5, delta=0.3).violated


@pytest.mark.parametrize("dtype", [bool, float])
@pytest.mark.parametrize("delta", [0.0, 0.3])
def test_too_few_runs_warns_with_a_number_that_suffices(dtype, delta):
    def give_away(runs):
        return audit(np.zeros(runs, dtype), np.ones(runs, dtype), 4.0, delta)

    with pytest.warns(AssumptionWarning, match="Too few runs") as caught:
        result = give_away(50)
    assert (result.violated, result.verdict) == (False, "inconclusive")
    assert 0 < result.epsilon_lower_bound == result.max_detectable_epsilon < 4
    needed = int(re.search(r"at least ([\d,]+) runs", str(caught[0].message))[1].replace(",", ""))
    assert give_away(needed).violated
    with pytest.warns(AssumptionWarning):
        assert not give_away(needed - 5).violated


@pytest.mark.parametrize("frame", [pd.DataFrame, pa.table, pl.DataFrame])
def test_columns_of_frames_are_matched_by_name(frame, rng):
    columns = {"count": rng.laplace(size=500), "total": rng.laplace(100, size=500), "kind": ["u", "v"] * 250}
    assert audit(frame(columns), frame(dict(reversed(columns.items())))).epsilon_lower_bound == 0
    leaky = audit(frame(columns), frame({**columns, "total": columns["total"] + 50}))
    assert "'total'" in leaky.event


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.data(), st.sampled_from([(), (1,), (3,), (2, 2)]))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_floats_give_a_bound_in_range(data, shape):
    floats = st.floats()
    a, b = (data.draw(arrays(float, (data.draw(st.integers(4, 40)), *shape), elements=floats)) for _ in "ab")
    result = audit(a, b, low_bits=True)
    assert 0 <= result.epsilon_lower_bound <= result.max_detectable_epsilon < math.inf


@pytest.mark.parametrize(
    ("b", "message"),
    [
        ([], "0 run"),
        (3.0, "one entry for each run"),
        (np.zeros((9, 2)), "1 value.* but 2"),
        (np.zeros((9, 0)), "no values"),
        (list("abcd"), "text and the other numbers"),
        ([object()] * 4, "released field"),
    ],
)
def test_bad_outputs(b, message):
    with pytest.raises(DataError, match=message):
        audit(np.zeros(9), b)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("claimed_epsilon", [-1, math.inf, math.nan, "1", True]),
        ("delta", [-0.1, 1, None]),
        ("confidence", [0, 1, 95]),
        ("seed", [-1, 0.5]),
        ("claimed_rho", [-1, math.inf, "1"]),
        ("renyi_order", [1, 0.5, math.inf, True]),
        ("low_bits", ["no"]),
    ],
)
def test_bad_options(name, values):
    for value in values:
        with pytest.raises(OptionError, match=name):
            audit(np.zeros(9), np.zeros(9), **{name: value})
