"""With 25 permutations the plain test has level 1/26, and the randomised one exactly α."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import dpstats
from dpstats._privacy import privatizer


@pytest.mark.parametrize(("randomized", "level"), [(False, Fraction(1, 26)), (True, Fraction(1, 20))])
def test_the_level_by_enumeration_of_every_rank_and_coin(randomized, level, monkeypatch):
    """Under the null the observed rank is uniform, whatever the noise. So here there is none."""
    monkeypatch.setattr(privatizer, "_noise", lambda count, *_: np.zeros(count, np.int64))
    coin = {"sides": 1, "shows": 0}

    def toss(sides):
        coin["sides"] = sides
        return coin["shows"]

    monkeypatch.setattr(privatizer.secrets, "randbelow", toss)
    chance = Fraction(0)
    for rank in range(26):
        statistics, outcomes = np.roll(np.arange(26.0), rank), []
        coin["sides"] = 1
        while len(outcomes) < coin["sides"]:
            coin["shows"] = len(outcomes)
            result = dpstats.privatize(statistics, sensitivity=1e-3, epsilon=1, randomized=randomized)
            outcomes.append(result.reject)
        chance += Fraction(sum(outcomes), 26 * len(outcomes))
    assert chance == level


@pytest.mark.parametrize("test", [dpstats.mmd_test, dpstats.hsic_test])
def test_the_level_in_simulation(test):
    """At α = 0.45, three permutations reach only 1/4: a gap that few runs can show. False alarms: 4e-7."""
    random, engine = np.random.default_rng(0), dpstats.ThreadEngine(1)
    for randomized, level in ((False, 0.25), (True, 0.45)):
        options = {"epsilon": 1, "alpha": 0.45, "n_permutations": 3, "randomized": randomized}
        count = sum(test(*random.normal(size=(2, 8)), engine=engine, **options).reject for _ in range(400))
        assert stats.binomtest(count, 400, level).pvalue > 1e-7
