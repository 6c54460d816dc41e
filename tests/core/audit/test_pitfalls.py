"""Set-ups in which a correct mechanism could be accused, or a leak could pass."""

import json
import random
from unittest.mock import Mock

import numpy as np
import pytest

import dpstats
from dpstats import AssumptionWarning, DataError, RunError
from dpstats._audit import mechanism
from dpstats._audit.neighbours import neighbours_of


class Sending(dpstats.ThreadEngine):
    in_process = False


@pytest.mark.parametrize("generator", [np.random.default_rng(), np.random.RandomState(), random.Random()])
def test_a_generator_that_would_be_copied_is_refused_however_dull_the_outputs(generator):
    with pytest.raises(RunError, match=r"The mechanism .* holds a random generator"):
        dpstats.audit_function(lambda data: generator.random() < 1e-9, [0], runs=100, engine=Sending())
    with pytest.raises(RunError, match="The input holds a random generator"):
        dpstats.audit_function(lambda data: data[1].random(), (0, generator), neighbours=[(1, generator)])


def test_an_empty_input_gets_whole_records_within_whole_bounds():
    found = neighbours_of([], "records", (0.0, 1.0), np.random.default_rng(0))
    assert {repr(one) for one in found} == {"[0]", "[1]"}


@pytest.mark.parametrize("values", [np.linspace(0, 1, 300), np.array(list("abcdef") * 50)])
def test_sides_are_dealt_alike_unless_they_are_sorted(values, monkeypatch):
    """Paired by rank, sorted sides of 200 equally likely values are accused one time in four."""
    choose = Mock(wraps=mechanism.choose_event)
    monkeypatch.setattr(mechanism, "choose_event", choose)
    for runs, alike in ((np.random.default_rng(0).permutation(values), True), (np.sort(values), False)):
        dpstats.audit_mechanism(runs, runs, seed=0)
        a, b = (next(iter(side.cells.values())).values for side in choose.call_args.args[:2])
        assert np.array_equal(a, b) == alike


@pytest.mark.parametrize("wrapped", [lambda x: json.dumps({"count": x}), lambda x: {x}])
def test_outputs_that_never_recur_are_inconclusive(wrapped):
    noise = np.random.default_rng(0).laplace(0, 1e-3, (2, 400))
    a, b = ([wrapped(value) for value in (shift + noise[shift]).tolist()] for shift in (0, 1))
    with pytest.warns(AssumptionWarning, match="differ in nearly every run"):
        assert dpstats.audit_mechanism(a, b, claimed_epsilon=1).verdict == "inconclusive"


def test_stored_runs_from_one_seed_draw_a_warning():
    runs = np.tile(np.random.default_rng(0).integers(0, 9, 1000), 4)
    with pytest.warns(AssumptionWarning, match="repeat one another"):
        dpstats.audit_mechanism(runs, runs)


def test_membership_is_never_consistent_with_perfect_scores():
    for seed in range(5):
        member = dpstats.canary_coins(1000, seed=seed)
        scores = member + np.linspace(0, 0.5, 1000)
        result = dpstats.audit_membership(scores, member)
        assert result.bound == result.max_detectable_epsilon
    with pytest.raises(DataError, match="negate a loss"):
        dpstats.audit_membership(-scores, member, claimed_epsilon=1)


def test_a_delta_too_large_for_the_confidence_is_named():
    member = dpstats.canary_coins(2000, seed=0)
    with pytest.warns(AssumptionWarning, match="The cause is delta = 1e-05"):
        result = dpstats.audit_membership(
            member + np.linspace(0, 0.5, 2000), member, claimed_epsilon=2, delta=1e-5, confidence=1 - 1e-5
        )
    assert result.verdict == "inconclusive" and "The cause is delta" in str(result)


def test_a_mechanism_that_returns_nothing_draws_a_warning():
    with pytest.warns(AssumptionWarning, match="Every run gave the same output"):
        dpstats.audit_function(lambda data: None, [1], claimed_epsilon=1, runs=200)
