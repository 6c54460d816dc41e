import json
import math

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score, roc_curve
from sklearn.tree import DecisionTreeRegressor

import dpstats
from dpstats._audit.bound import Count
from dpstats._audit.membership import guessing_bound
from dpstats.errors import AssumptionWarning, DataError, OptionError


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def guessed(right, guesses, canaries):
    member = np.arange(canaries) % 2 == 0
    place = np.arange(canaries)
    return np.where(member == (place < right), 1, -1) * (place < guesses), member


@pytest.mark.parametrize("canaries", [100, 1000])
def test_75_right_guesses_of_100_certify_the_published_figure(canaries):
    found = dpstats.audit_membership(*guessed(75, 100, canaries), claimed_epsilon=0.7)
    assert found.bound == pytest.approx(0.702, abs=5e-4)
    assert (found.right, found.guesses, found.verdict, found.violated) == (75, 100, "violated", True)
    assert json.loads(json.dumps(found.to_dict()))["private"] is False


@pytest.mark.parametrize(("right", "canaries", "delta"), [((75, 100), 1000, 1e-4), ((900, 1000), 5000, 1e-5)])
def test_the_term_for_delta_is_the_theorem_s(right, canaries, delta):
    epsilon = guessing_bound(Count(*right), canaries, delta, 0.05)
    law = stats.binom.pmf(np.arange(right[1] + 1), right[1], 1 / (1 + math.exp(-epsilon)))
    steepest = max(law[right[0] - i : right[0]].sum() / i for i in range(1, right[0] + 1))
    assert law[right[0] :].sum() + 2 * canaries * delta * steepest == pytest.approx(0.05, rel=1e-5)
    assert epsilon < guessing_bound(Count(*right), canaries, 0, 0.05)


def test_a_model_that_overfits_is_caught_from_one_run(rng):
    features, targets, member = (
        rng.normal(size=(600, 5)),
        rng.normal(size=600),
        dpstats.canary_coins(600, seed=1),
    )
    bounds = []
    for leaf in (1, 200):
        tree = DecisionTreeRegressor(min_samples_leaf=leaf, random_state=0).fit(
            features[member], targets[member]
        )
        bounds.append(dpstats.audit_membership(-((tree.predict(features) - targets) ** 2), member).bound)
    assert bounds[0] > 3 and bounds[1] == 0


@pytest.mark.parametrize("delta", [0.0, 1e-4])
def test_a_known_epsilon_is_rarely_exceeded(delta, rng):
    # False-alarm rate 1e-6. Every guess of randomised response is as good as epsilon = 1 allows.
    accused = 0
    for _ in range(150):
        member = rng.random(400) < 0.5
        told = member == (rng.random(400) < math.e / (1 + math.e))
        scores = told + rng.random(400) / 2 + np.where(rng.random(400) < delta, 20 * member - 10, 0)
        accused += dpstats.audit_membership(
            scores, member, claimed_epsilon=1, delta=delta, confidence=0.8
        ).violated
    assert accused <= stats.binom.isf(1e-6, 150, 0.2)


def test_a_few_sure_guesses_are_not_drowned_by_the_rest():
    found = dpstats.audit_membership(np.arange(1000) < 40, np.arange(1000) < 500)
    assert (found.right, found.guesses) == (40, 40) and found.bound > 2


def test_the_order_of_the_rows_does_not_settle_ties():
    member = np.arange(1000) >= 500
    for guesses in (None, 200):  # Ties are settled by chance, which the confidence allows for.
        assert dpstats.audit_membership(0.0 * member, member, guesses=guesses, confidence=1 - 1e-8).bound == 0


def test_auc_and_rates_are_scikit_learn_s(rng):
    member = dpstats.canary_coins(500, seed=3)
    scores = np.round(member + rng.normal(size=500), 1)
    found, (false, true, _) = (
        dpstats.audit_membership(scores, member),
        roc_curve(member, scores, drop_intermediate=False),
    )
    assert found.auc == pytest.approx(roc_auc_score(member, scores))
    for rate in (0, 0.01, 0.1, false[9], 1):
        assert found.tpr_at(rate) == pytest.approx(true[false <= rate].max())
    with pytest.raises(OptionError, match="fpr"):
        found.tpr_at(5)


def test_too_few_canaries_are_inconclusive():
    with pytest.warns(AssumptionWarning, match="cannot refute epsilon = 4"):
        found = dpstats.audit_membership(*guessed(20, 20, 20), claimed_epsilon=4)
    assert found.verdict == "inconclusive" and found.bound == found.max_detectable_epsilon


def test_the_coins_are_fair_and_fresh():
    coins = dpstats.canary_coins(10_000)
    assert coins.dtype == bool and stats.binomtest(int(coins.sum()), 10_000).pvalue > 1e-7
    assert (coins != dpstats.canary_coins(10_000)).any()


@pytest.mark.parametrize(
    ("scores", "member", "message"),
    [
        ([1, 2, 3], [True, False], "3 scores but 2"),
        ([1, math.nan], [True, False], "missing"),
        ([1, None], [True, False], "missing"),
        (["a", "b"], [True, False], "one number"),
        (np.ones((2, 2)), [True, False], "one number"),
        ([1, 2], [1, 2], "true or false"),
        ([], [], "fair coin"),
        (np.arange(1000), np.arange(1000) > 200, "fair coin"),
    ],
)
def test_bad_canaries(scores, member, message):
    with pytest.raises(DataError, match=message):
        dpstats.audit_membership(scores, member)
