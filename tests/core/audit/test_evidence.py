import itertools
import math

import numpy as np
import pytest
from scipy import stats

from dpstats._audit.claims import Claim, ConcentratedClaim, GaussianClaim, RenyiClaim
from dpstats._audit.evidence import added_up, log_evalues, strength

# Each with the largest chance on a neighbour that it allows an event of chance q.
EDGES = [
    (Claim(1, 0), lambda q: min(math.e * q, 1)),
    (Claim(0.3, 0.05), lambda q: min(math.exp(0.3) * q + 0.05, 1)),
    (GaussianClaim(1, 1e-6), lambda q: stats.norm.cdf(stats.norm.ppf(q) + 1)),
    (ConcentratedClaim(0.5, 0), lambda q: stats.norm.cdf(stats.norm.ppf(q) + 1)),
    (RenyiClaim(1, 0, 2), lambda q: stats.norm.cdf(stats.norm.ppf(q) + 1)),
]


@pytest.mark.parametrize(("claim", "edge"), EDGES)
def test_a_bet_has_a_mean_of_at_most_one_whatever_it_expected(claim, edge):
    runs, counts = 60, np.arange(61)
    for expected in (0.02, 0.2, 0.6):
        none, up, down = (
            np.array(log_evalues(claim, expected, *hits, runs)) for hits in ((0, 0), (1, 0), (0, 1))
        )
        bets = np.exp(none + counts[:, None, None] * (up - none) + counts[:, None] * (down - none))
        for q in (0.001, 0.02, 0.2, 1 / math.e, 0.6, 0.99):
            chances = np.outer(stats.binom.pmf(counts, runs, edge(q)), stats.binom.pmf(counts, runs, q))
            assert (np.tensordot(chances, bets) <= 1 + 1e-9).all()


def test_a_bet_wastes_little_and_grows_on_a_false_claim():
    runs, q = 10_000, 0.15
    fair, false = (
        log_evalues(Claim(1, 0), q, round(ratio * q * runs), 1500, runs) for ratio in (math.e, 2.95)
    )
    assert fair[1] == pytest.approx(-(1.6**2) / 2, abs=0.4) and false[1] > 2


def test_the_sum_is_over_every_first_night():
    nights = np.random.default_rng(0).normal(size=(6, 2))
    sums = list(itertools.accumulate(nights.tolist(), added_up, initial=()))[-1]
    direct = sum(np.exp(nights[first:].sum(axis=0)) for first in range(6))
    assert math.exp(strength(sums)) == pytest.approx(direct.mean())
