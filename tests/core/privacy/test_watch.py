"""Rounds of a watch. With the seeds changed, false failures have a chance below 1e-6."""

import copy
import os
import pickle
import traceback
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dpstats
from benchmarks.self_audit.rounds import PRICE, ROUNDS, audit_round
from dpstats._hypotheses import parse_test
from dpstats._privacy import gate, privatizer
from dpstats._privacy.drift import DriftScores
from dpstats._privacy.guarantee import Guarantee
from dpstats._privacy.split import RoundSplit
from dpstats._privacy.watch import Question, Round
from tests.core.shares import keeps_level

pytestmark = pytest.mark.usefixtures("seeded")
X = np.random.default_rng(0).random((600, 2))
ENGINE, TEN = dpstats.ThreadEngine(1), Fraction(10)
QUESTIONS = {
    "drift_test": {},
    "mmd_test": {"scale": 1},
    "hsic_test": {"n_permutations": 99, "scale": 1},
    "ipm_test": {"metric": "mean", "bounds": (0, 3)},
}


def ask(test, x, y, question, **options):
    options |= {} if test == "drift" else {"scale": 1}
    return parse_test(test, options, watch=question.round.epsilon).run((x, y), ENGINE, question)


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_watch_ends_with_its_alarm(name):
    watch = dpstats.Watch(20)
    for _ in range(3):
        assert not watch.drift_test(X, X, alpha=1e-8).reject and not watch.ended
    result = getattr(watch, name)(X[:300], X[:300] + 2, **QUESTIONS[name])
    assert result.reject and result.watched and result.total_epsilon == watch.epsilon == 20 and watch.ended
    with pytest.raises(dpstats.InputError, match="has ended"):
        watch.drift_test(X, X)


def test_racing_threads_get_one_alarm():
    watch = dpstats.Watch(20)
    with ThreadPoolExecutor(4) as pool:
        asked = [pool.submit(watch.drift_test, X, X + 2) for _ in range(8)]
    assert sum(one.exception() is None for one in asked) == 1


def test_bad_input_leaves_the_round_open_but_a_failure_after_an_alarm_ends_it(monkeypatch):
    watch = dpstats.Watch(20)
    with pytest.raises(dpstats.DataError):
        watch.drift_test(X, X * np.nan)
    assert not watch.ended
    monkeypatch.setattr(DriftScores, "find", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        watch.drift_test(X, X + 2)
    assert watch.ended


@pytest.mark.parametrize(
    "name",
    ["epsilon", "delta", "renyi_order", "randomized", "scale_share", "explain_epsilon", "effect_epsilon"],
)
def test_privacy_options_are_refused(name):
    for method, options in QUESTIONS.items():
        with pytest.raises(dpstats.OptionError, match="does not apply in a watch"):
            getattr(dpstats.Watch(1), method)(X, X, **options, **{name: 0.5})


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_a_watch_cannot_be_copied(duplicate):
    with pytest.raises(TypeError, match="cannot be copied"):
        duplicate(dpstats.Watch(1))


def test_a_forked_child_cannot_ask(monkeypatch):
    watch, child = dpstats.Watch(1), os.getpid() + 1
    monkeypatch.setattr(os, "getpid", lambda: child)
    with pytest.raises(dpstats.InputError, match="another process"):
        watch.drift_test(X, X)


@pytest.mark.parametrize(("data", "options"), [(pd.DataFrame(X), {}), (X, {"scale": "private"})])
def test_kernel_tests_need_public_scales(data, options):
    for method in ("mmd_test", "hsic_test"):
        with pytest.raises(dpstats.OptionError, match="cannot estimate scales"):
            getattr(dpstats.Watch(1), method)(data, data, **options)


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_quiet_result_is_the_same_whatever_the_data_and_sizes(seeded, name):
    published = set()
    for count in (20, 45, 1001):
        x, y = seeded.random((2, count, 2))
        result = getattr(dpstats.Watch(100), name)(x, y, tolerance=0.9, **QUESTIONS[name])
        assert not result.reject
        published.add((str(result), repr(result), result._repr_html_(), repr(result.to_dict())))
    assert len(published) == 1


def test_the_handicap_is_in_no_text(monkeypatch):
    monkeypatch.setattr(privatizer, "draw_handicap", lambda _: 1234567)
    watch = dpstats.Watch(20)
    question = Question(watch._round)
    shown = [watch, repr(vars(watch)), question, watch.drift_test(X, X + 2).to_dict()]
    for failing in (lambda: watch.drift_test(X, X), lambda: ask("drift", X, X[:, :1], question)):
        with pytest.raises(dpstats.InputError) as caught:
            failing()
        frames = traceback.TracebackException.from_exception(caught.value, capture_locals=True)
        shown += frames.format()
    assert "1234567" not in repr(shown)


def test_the_handicap_has_its_law():
    """ε₁ is a sixth of the price, and one margin is 2²¹ + 2 units."""
    margins = [Round.open(Fraction(3)).handicap / (2**21 + 2) for _ in range(3000)]
    assert stats.kstest(margins, stats.expon(scale=2).cdf).pvalue > 1e-8


@pytest.mark.parametrize("test", ["drift", "mmd", "hsic"])
def test_the_handicap_counts_against_an_alarm(test):
    alarms = [
        ask(test, X[:200], X[:200] + 2, Question(Round(TEN, handicap))).reject for handicap in (0, 2**40)
    ]
    assert alarms == [True, False]


def test_a_tolerance_comes_off_the_kernel_statistic():
    x, y = np.zeros(2000), np.arange(2000) % 2 * 100.0  # Their MMD is √½.
    alarms = [
        dpstats.Watch(20).mmd_test(x, y, tolerance=tolerance, scale=1).reject for tolerance in (0.55, 0.72)
    ]
    assert alarms == [True, False]


@pytest.mark.parametrize(("test", "options"), [("drift", {}), ("mmd", {"per_column": True})])
def test_doubling_doubles_the_sensitivity_of_every_mechanism(monkeypatch, test, options):
    seen, units = [], privatizer._units
    monkeypatch.setattr(
        privatizer, "_units", lambda values, bound: seen.append(bound) or units(values, bound)
    )
    x = np.zeros((900, 3))
    once, twice = (
        ask(test, x, x + 5, Question(Round(TEN, 0), doubled), **options) for doubled in (False, True)
    )
    assert once.reject and twice.reject and twice.sensitivity == 2 * once.sensitivity
    first, second = np.split(np.array(seen), 2)
    assert len(first) >= 4 and (second == 2 * first).all()


@pytest.mark.parametrize(
    ("test", "options"),
    [("drift", {"alpha": 1e-8}), ("mmd", {"per_column": True, "bandwidth": [1, 2], "tolerance": 0.2})],
)
def test_a_muted_column_raises_no_alarm_and_is_never_named(test, options):
    def asked(shift, *muted):
        return ask(
            test, X, X + np.array(shift), Question(Round(10 * TEN, 0), muted=frozenset(muted)), **options
        )

    assert not asked([9, 0], "0").reject and asked([9, 0], "1").reject
    result = asked([9, 0.7], "0")
    assert (result.finding or result).column == "1"
    with pytest.raises(dpstats.OptionError, match="muted"):
        asked([0, 0], "0", "1")


def test_the_volume_is_muted_by_none():
    for muted, alarm in ((), True), ((None,), False), (("0", "1"), True):
        question = Question(Round(TEN, 0), muted=frozenset(muted))
        assert ask("drift", X, X[:100], question, volume=0.5, alpha=1e-8).reject == alarm


def test_further_pairings_resolve_a_level_below_one_in_n():
    x, options = X[:200, 0], {"scale": 1, "alpha": 1e-3, "permutations": "subgroup", "bandwidth": 0.3}
    with parse_test("hsic", options, watch=TEN).measured((x, x), ENGINE) as summary:
        (values,) = summary.tested.values
    assert summary.tested.statistic.pairings > 1 and len(np.unique(values)) > 8000
    assert dpstats.Watch(100).hsic_test(x, x, **options).reject


def test_further_pairings_keep_the_level(seeded, monkeypatch):
    """Without noise, the observed statistic's rank is uniform, also at levels that 12 shifts cannot show."""
    monkeypatch.setattr("dpstats._hypotheses.kernel.hsic.statistic._BATCH", 32)
    options = {"scale": 1, "alpha": 0.5, "n_permutations": 31, "permutations": "subgroup"}
    procedure, ranks = parse_test("hsic", options, watch=TEN), []
    for _ in range(300):
        with procedure.measured(seeded.normal(size=(2, 12)), ENGINE) as summary:
            (values,) = summary.tested.values
        ranks.append((values >= values[0]).sum())
    assert summary.tested.statistic.pairings == 4
    assert all(keeps_level(np.array(ranks) <= rank, rank / 32) for rank in (1, 4, 16))
    assert keeps_level(np.array(ranks) > 16, 0.5)


@pytest.mark.parametrize("case", ROUNDS, ids=lambda case: case.name)
def test_no_round_is_violated(case):
    found = audit_round(case, runs=600, confidence=1 - 1e-7)
    assert found.violated is False and found.max_detectable_epsilon > found.claimed_epsilon


# Seeded, and far enough from the claim that most other seeds would do.
def test_no_handicap_is_caught(monkeypatch):
    monkeypatch.setattr(privatizer, "draw_handicap", lambda _: 0)
    assert audit_round(ROUNDS[0], runs=6000, confidence=0.99).violated


def test_a_handicap_that_is_redrawn_each_night_is_caught(monkeypatch):
    exceeds, budget = privatizer.exceeds, RoundSplit(PRICE).handicap
    monkeypatch.setattr(
        privatizer, "exceeds", lambda *given: exceeds(*given[:4], privatizer.draw_handicap(budget))
    )
    assert audit_round(ROUNDS[1], runs=8000, confidence=0.99).violated


def test_decision_noise_of_half_the_width_is_caught(monkeypatch):
    wasteful = Guarantee(2 * RoundSplit(PRICE).decision.epsilon)
    monkeypatch.setattr(RoundSplit, "decision", wasteful)
    monkeypatch.setattr(
        privatizer, "_upper_quantile", lambda _, chance: -2 * np.log(2 * chance)
    )  # As before.
    assert audit_round(ROUNDS[0], runs=4000, confidence=0.99).violated


def test_a_gate_that_ignores_its_historys_sensitivity_is_caught(seeded, monkeypatch):
    (case,) = (one for one in ROUNDS if one.test == "anomaly")
    assert not audit_round(case, runs=6000, confidence=0.99).violated
    monkeypatch.setattr(
        gate, "_above", lambda moved, record, factor, bound: (moved - factor * record) / bound
    )
    assert audit_round(case, runs=6000, confidence=0.99).violated


def test_too_few_inputs_are_named_and_cost_nothing():
    watch = dpstats.Watch(1)
    with pytest.raises(dpstats.InputError, match="takes 2 inputs, not 1: x, y"):
        watch.ask("drift", [np.zeros(9)])
    assert not watch.ended
