import numpy as np
import pytest

import dpstats
from dpstats._audit.bound import Count
from dpstats._audit.claims import GaussianClaim
from dpstats._audit.one_run import gaussian_bound
from dpstats.errors import OptionError


@pytest.mark.parametrize(("mu", "epsilon"), [(1, 4.89), (2, 11.0)])
def test_the_implied_epsilon_is_the_gaussian_mechanisms(mu, epsilon):
    assert GaussianClaim(1, 1e-6).epsilon(mu) == pytest.approx(epsilon, abs=0.01)


@pytest.mark.parametrize(("claim", "verdict"), [(0.4, "violated"), (1, "consistent")])
def test_one_run_refutes_only_a_false_claim(claim, verdict):
    member = dpstats.canary_coins(20_000, seed=1)
    scores = member + np.random.default_rng(0).normal(size=len(member))
    found = dpstats.audit_membership(scores, member, claimed_mu=claim)
    assert found.verdict == verdict and found.scale == "μ" and 0.55 < found.bound < 1
    assert found.implied_epsilon > found.epsilon_lower_bound and "mu" in str(found)


def test_one_run_keeps_its_level():
    random = np.random.default_rng(0)
    coins = random.random((200, 400)) < 0.5
    audits = (dpstats.audit_membership(one + random.normal(size=400), one, claimed_mu=1) for one in coins)
    assert sum(one.violated for one in audits) <= 10


def test_a_single_canary_bounds_mu_as_its_best_guess_does():
    """The best guess is right with a chance of Φ(μ/2), so a right one refutes the μ at which that is 0.8."""
    assert gaussian_bound(Count(1, 1), 1, 0.8) == pytest.approx(2 * 0.8416, abs=1e-3)


@pytest.mark.parametrize(("sigma", "verdict"), [(1, "consistent"), (0.8, "violated")])
def test_a_function_is_held_to_its_mu(sigma, verdict):
    def noisy(data, runs):
        return np.round(data + np.random.default_rng().normal(0, sigma, runs), 2)

    found = dpstats.audit_function(noisy, 0, claimed_mu=1, batched=True, runs=40_000, confidence=1 - 1e-5)
    assert found.verdict == verdict and 0.8 < found.bound * sigma < 1 and found.implied_epsilon > 3


def test_a_second_claim_is_refused():
    with pytest.raises(OptionError, match="Give one claim"):
        dpstats.audit_mechanism([0, 1], [0, 1], 1, claimed_mu=1)
