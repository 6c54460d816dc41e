"""The quick audit of dpstats itself, and the planted faults that it must catch."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import dpstats
from benchmarks.self_audit import cases
from benchmarks.self_audit.trial import RENYI_DELTA, audit, renyi_epsilon
from dpstats._privacy import privatizer, sensitivity
from dpstats._privacy.secret import Secret

CASES = {case.name: case for case in cases.CASES}
# No pair here has a log ratio above 0.8 at ε = 1, or 1.66 at ε = 2. Summing the binomial laws of the counts,
# a sound test is flagged with a chance below 1e-6 in all, and a planted fault is missed as rarely.
BROAD = {"epsilon": 1.0, "runs": 160, "confidence": 0.9999}
DEEP = {"epsilon": 2.0, "runs": 1450, "confidence": 0.99}


@pytest.mark.parametrize("name", CASES)
def test_no_case_is_violated(name):
    found = audit(CASES[name], **(DEEP if name == "MMD" else BROAD))
    assert found.max_detectable_epsilon > found.claimed_epsilon
    assert found.violated is False
    if name == "MMD":
        assert found.epsilon_lower_bound > 0.6


def test_half_the_noise_is_caught(monkeypatch):
    noise = privatizer._noise
    monkeypatch.setattr(privatizer, "_noise", lambda count, scale, kind: noise(count, scale / 2, kind))
    assert audit(CASES["MMD"], **DEEP).violated


@pytest.mark.parametrize("name", ["HSIC, shifts", "An explanation's shares"])
def test_no_noise_is_caught(name, monkeypatch):
    monkeypatch.setattr(privatizer, "_noise", lambda count, scale, kind: np.zeros(count, np.int64))
    assert audit(CASES[name], **BROAD).violated


def test_a_sensitivity_that_is_too_small_is_caught(monkeypatch):
    right = sensitivity.mmd_sensitivity
    # D / (n + m) in place of D / min(n, m).
    monkeypatch.setattr(
        sensitivity, "mmd_sensitivity", lambda d, n, m, rounding: right(d, n + m, n + m, rounding)
    )
    assert audit(CASES["MMD"], **DEEP).violated


def test_a_quarter_of_the_hsic_sensitivity_is_caught(monkeypatch):
    case, right = CASES["HSIC, known shift"], sensitivity.hsic_sensitivity
    monkeypatch.setattr(sensitivity, "hsic_sensitivity", lambda d, n, rounding: right(d / 4, n, rounding))
    assert audit(case, epsilon=1.0, runs=800, confidence=0.99).violated


@pytest.mark.parametrize("name", ["MMD, sorted file", "MMD, sorted file, bins"])
def test_a_fixed_seed_on_a_sorted_file_is_caught(name, monkeypatch):
    key = Secret.draw_key(cases.GUESSED_SEED)
    monkeypatch.setattr(Secret, "draw_key", staticmethod(lambda seed=None: key))
    assert audit(CASES[name], **BROAD).violated


@pytest.mark.parametrize("name", ["MMD, sorted file", "MMD, sorted file, bins"])
def test_the_guessed_seed_sets_the_sorted_files_five_noise_scales_apart(name):
    """With less, the audit would catch a fixed seed only some of the time."""
    case = CASES[name]
    first, second = (
        dpstats.nonprivate.mmd_statistics(*data, seed=cases.GUESSED_SEED, **case.options)
        for data in case.neighbours()
    )
    noise = dpstats.mmd_test(*case.neighbours()[0], epsilon=BROAD["epsilon"], **case.options).noise_scale
    assert min(first[0] - first[1], second[1] - second[0]) > 4.99 * noise


@pytest.mark.parametrize("name", CASES)
def test_the_neighbours_differ_in_one_record(name):
    case = CASES[name]

    def records(x, y):
        paired = case.test == "hsic" or case.options.get("paired")
        rows = np.hstack([x, y]).tolist() if paired else [[*r, 0] for r in x] + [[*r, 1] for r in y]
        return sorted(map(tuple, rows))

    first, second = (records(*data) for data in case.neighbours())
    assert len(first) + case.added == len(second)
    for row in first:
        if row in second:
            second.remove(row)
    assert len({row[1] for row in second} if "unit" in case.options else second) == 1


@pytest.mark.parametrize(
    ("name", "move"),
    [("MMD", 1), ("MMD, bins", 1), ("MMD, bounds", 1), ("MMD, features", 1), ("HSIC, features", 0.5)],
)
def test_the_neighbours_move_the_statistic_as_far_as_said(name, move):
    case = replace(CASES[name], options={**CASES[name].options, "n_permutations": 19})
    statistics = getattr(dpstats.nonprivate, f"{case.test}_statistics")
    first, second = (statistics(*data, **case.options)[0] for data in case.neighbours())
    result = getattr(dpstats, f"{case.test}_test")(*case.neighbours()[0], epsilon=1, **case.options)
    assert (second - first) / result.sensitivity == pytest.approx(move, rel=0.01)


@pytest.mark.parametrize("epsilon", [1, 2, 4])
def test_the_renyi_claim_holds_for_the_gaussian_mechanism(epsilon):
    """Against that mechanism's exact δ(ε), which the conversion must not understate."""
    mu = np.sqrt(2 * renyi_epsilon(epsilon, RENYI_DELTA, 3) / 3)
    exact = norm.cdf(mu / 2 - epsilon / mu) - np.exp(epsilon) * norm.cdf(-mu / 2 - epsilon / mu)
    assert RENYI_DELTA / 100 < exact < RENYI_DELTA
