"""The observed statistic's own sensitivity Δ₀, and the decision's noise for Δ₀ + Δ."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import dpstats
from benchmarks.self_audit import cases
from dpstats import baselines, theory
from dpstats._privacy import privatizer
from dpstats._privacy.secret import Secret
from dpstats._privacy.sensitivity import Sensitivity
from dpstats.errors import OptionError
from dpstats.extension import parse_test

pytestmark = pytest.mark.filterwarnings("ignore::dpstats.AssumptionWarning")

FAR = 1e40
HSIC_SHARE = math.sqrt(1.5) / 2
TWO_SAMPLE = [
    {"permutations": "uniform"},
    {"permutations": "subgroup", "bandwidth": "adaptive"},
    {"method": "features", "n_features": 2},
    {"metric": "mean", "bounds": (0, 1)},
    {"metric": "wasserstein", "bounds": (0, 1)},
    {"metric": "kolmogorov"},
    {"metric": "total_variation"},
]


@pytest.fixture
def moves(monkeypatch):
    """Under one secret: how far the observed statistic moves, of Δ₀, and the threshold, of what is hidden."""
    key = Secret.draw_key(cases.GUESSED_SEED)
    monkeypatch.setattr(Secret, "draw_key", staticmethod(lambda seed=None: key))

    def between(test, before, after, **options):
        scale = {} if "metric" in options else {"scale": 1}
        procedure, found = parse_test(test, {"epsilon": 1, "n_permutations": 59, **scale, **options}), []
        for data in (before, after):
            with procedure.measured(data, dpstats.ThreadEngine(1)) as summary:
                bound = summary.tested.sensitivity
                found.append(bound.cautious(summary.tested.values))
        change = found[1] - found[0]
        threshold = np.abs(change[:, 1:] - change[:, :1]).max(axis=1)
        return (np.abs(change[:, 0]) / bound.observed).max(), (threshold / (2 * bound.decision)).max()

    return between


@pytest.mark.parametrize("permutations", ["uniform", "subgroup"])
def test_no_changed_pair_moves_hsic_or_its_threshold_further(moves, permutations):
    random, found = np.random.default_rng(0), []
    for _ in range(80):
        values = np.arange(random.integers(2, 5)) * random.choice([0.7, FAR])
        before = random.choice(values, (2, random.integers(2, 25)), p=random.dirichlet(np.ones(len(values))))
        after = before.copy()
        after[:, 0] = random.choice(values, 2)
        found.append(moves("hsic", before, after, permutations=permutations))
    observed, threshold = np.max(found, axis=0)
    assert 0.7 < observed <= 1 and 0.4 < threshold <= 1


def test_the_worst_pair_comes_near_the_observed_sensitivity(moves):
    """Most values are 0. The pair leaves (1, 1), which is rarer than by chance, for the commoner (2, 2)."""
    before = np.zeros((2, 10_000))
    before[0, 1:221] = before[1, 221:441] = before[:, 0] = FAR
    before[:, -5:] = 2 * FAR
    after = before.copy()
    after[:, 0] = 2 * FAR
    assert 0.9 < moves("hsic", before, after)[0] <= 1


@pytest.mark.parametrize("permutations", ["uniform", "subgroup"])
def test_the_worst_pair_comes_near_the_move_of_the_threshold(moves, permutations):
    options = {"permutations": permutations, "n_permutations": 1, "alpha": 0.5}
    assert 0.75 < moves("hsic", *cases.against_a_permutation(permutations), **options)[1] <= 1


@pytest.mark.parametrize("options", TWO_SAMPLE, ids=str)
@pytest.mark.parametrize("public", ["x", "y"])
def test_no_private_record_moves_a_statistic_or_its_threshold_further(moves, public, options):
    random, found, order = np.random.default_rng(0), [], 1 if public == "x" else -1
    for _ in range(30):
        far = random.integers(1, 100) if "method" in options else 100
        known, private = (
            far * (random.random(random.integers(2, most)) < random.random()) for most in (6, 14)
        )
        changed = np.append(far - private[0], private[1:])
        found.append(
            moves("mmd", (known, private)[::order], (known, changed)[::order], public=public, **options)
        )
    observed, threshold = np.max(found, axis=0)
    assert 0.9 < observed <= 1 and 0.9 < threshold <= 1


def test_a_private_person_who_is_in_the_public_sample_too_moves_no_further(moves):
    random = np.random.default_rng(0)
    x, y = (
        pd.DataFrame({"id": random.integers(30, size=rows), "value": FAR * (random.random(rows) < share)})
        for rows, share in ((25, 0.1), (100, 0.9))
    )
    found = [
        moves(
            "mmd", (x, y), (x, y.assign(value=y.value.mask(y.id == one, 0))), unit="id", scale=1, public="x"
        )
        for one in range(30)
    ]
    observed, threshold = np.max(found, axis=0)
    assert 0.9 < observed <= 1 and 0.9 < threshold <= 1


@pytest.mark.parametrize("share", [1e-9, 0.1, HSIC_SHARE, 1 - 2**-19, 1 - 2**-30, 1])
def test_the_two_rounded_moves_add_up_to_two_steps_at_most(share):
    bound = Sensitivity(np.array([0.37]), np.zeros(1), np.array([1e-5]), share)
    unit = Fraction(bound.decision[0]) / privatizer._UNIT
    most = [math.floor(Fraction(move[0]) / unit + Fraction(3, 2)) for move in (bound.observed, bound.delta)]
    assert sum(most) <= 2 * privatizer._STEP and bound.decision <= bound.delta


@pytest.mark.parametrize(
    ("test", "n", "options", "share"),
    [
        ("hsic", 200, {}, HSIC_SHARE),
        ("mmd", 50, {"public": "x"}, 1 / 4),
        ("mmd", 50, {"public": "x", "size": (20, 100)}, 1 / 5),
        ("mmd", 50, {"public": "y"}, 1),
        ("mmd", 50, {}, 1),
    ],
)
def test_each_mechanism_has_the_noise_of_what_it_reads(monkeypatch, test, n, options, share):
    seen = {}
    for name in ("decide", "noisy_argmax", "noisy_values"):
        real = getattr(privatizer, name)

        def spy(values, bound, *rest, name=name, real=real, **more):
            seen[name] = np.max(bound)
            return real(values, bound, *rest, **more)

        monkeypatch.setattr(privatizer, name, spy)
    x, y = (np.random.default_rng(0).normal(size=(rows, 2)) for rows in (n, 200))
    given = {
        "epsilon": 2,
        "n_permutations": 19,
        "explain_epsilon": 1,
        "effect_epsilon": 1,
        "scale": 1,
        "permutations": "subgroup",
        **options,
    }
    procedure, engine = parse_test(test, given), dpstats.ThreadEngine(1)
    result, plan = procedure.run((x, y), engine), procedure.plan((x, y), engine)
    delta = result.sensitivity
    expected = {
        "decide": delta * (1 + share) / 2,
        "noisy_argmax": delta * share,
        "noisy_values": delta * share,
    }
    assert seen == pytest.approx(expected, rel=1e-4)
    assert result.noise_scale == pytest.approx(delta * (1 + share) / 2, rel=1e-4)
    assert (plan.sensitivity, plan.noise_scale) == (delta, result.noise_scale)
    assert any("is public. The guarantee" in text for text in result.assumptions) == ("public" in options)


def test_watches_power_and_theory_follow_a_public_sample():
    x, y, options = (
        np.arange(50.0),
        np.arange(200.0),
        {"n_permutations": 19, "scale": 1, "permutations": "subgroup"},
    )
    plain, public = (dpstats.Watch(1).mmd_test(x, y, public=side, **options) for side in (None, "x"))
    assert public.sensitivity == plain.sensitivity
    assert public.noise_scale == pytest.approx(plain.noise_scale * 5 / 8, rel=1e-4)
    law = theory.mmd_null([0.5], n=50, m=200, epsilon=1, public="x")
    result = dpstats.mmd_test(x, y, epsilon=1, public="x", **options)
    assert law.noise_scale == pytest.approx(result.noise_scale, rel=1e-4)
    setting = {"n": 50, "m": 200, "shift": 1, "permutations": "subgroup"}
    same_noise = dpstats.power(**setting, epsilon=0.4 * 8 / 5)
    assert dpstats.power(**setting, epsilon=0.4, public="x") == pytest.approx(same_noise, abs=1e-3)


def test_naive_pays_the_whole_sensitivity_for_each_hsic():
    result = baselines.naive(np.arange(50), np.arange(50), "hsic", epsilon=2, n_permutations=99)
    assert result.noise_scale == pytest.approx(4 * 49 / 50**2 / (2 / 100), rel=1e-4)


def test_public_is_refused_where_nothing_is_proven():
    x = np.column_stack([np.arange(20), np.arange(20)])
    with pytest.raises(OptionError, match="with size and unit"):
        dpstats.mmd_test(x, x, epsilon=1, public="x", size=10, unit=0)
    with pytest.raises(OptionError, match="public"):
        dpstats.mmd_test(x, x, epsilon=1, public=True)
    with pytest.raises(OptionError, match="does not take public"):
        baselines.naive(x, x, epsilon=1, public="x")
    for test in ("hsic", "drift"):
        with pytest.raises(OptionError, match="public does not apply"):
            parse_test(test, {"epsilon": 1, "public": "x"})
