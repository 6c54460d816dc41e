"""The level on data that does not change, however people recur. The gate is held open."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dpstats._hypotheses.anomaly.gaps import gaps_of
from dpstats._privacy.anomaly import Scores, Scoring, Strictness
from dpstats._privacy.guarantee import Guarantee
from tests.core.nights import summary
from tests.core.shares import keeps_level

PEOPLE, ALPHA, DECISION = 1500, 0.02, Guarantee(5)  # Little noise, so that sampling error decides.
RATES = np.random.default_rng(0).gamma(0.5, 2, 3 * PEOPLE).clip(max=8) / 3
WHO = {
    "new people": lambda random, week: week * PEOPLE + np.arange(PEOPLE),
    "closed panel": lambda random, week: np.arange(PEOPLE),
    "turnover": lambda random, week: week * PEOPLE // 5 + np.arange(PEOPLE),
    "regulars": lambda random, week: np.arange(len(RATES)).repeat(random.poisson(RATES)),
    "a panel, then new people": lambda random, week: (week == 4) * PEOPLE + np.arange(PEOPLE),
}


def weeks(random, who):
    """A person's values are the same on every date, which is the hardest case."""
    count = 5 * PEOPLE
    traits = pd.DataFrame(
        {
            "id": np.arange(count),
            "x": np.where(random.random(count) < 0.1, np.nan, random.lognormal(size=count)),
            "code": pd.Categorical(random.geometric(0.05, count).astype(str)),
            "flag": random.random(count) < 0.5,
            "site": random.integers(3, size=count),
        }
    )
    return [traits.iloc[WHO[who](random, week)] for week in range(5)]


def false_alarm(random, who):
    day = datetime.date(2026, 1, 1)
    *usual, now = (summary(one, day, unit="id", by={"site": [0, 1]}) for one in weeks(random, who))
    gaps, rule = gaps_of(now, usual), Strictness(ALPHA, 2, 0)
    score = Scores(gaps, np.full(gaps.layout.size, -1e9), rule).for_decision(DECISION).max()
    scoring = Scoring.of(gaps.layout, rule, DECISION)
    return stats.laplace.sf(scoring.threshold - score, scale=scoring.scale)


@pytest.mark.parametrize("who", WHO)
def test_the_level_holds(who):
    random = np.random.default_rng(1)
    chances = np.array([false_alarm(random, who) for _ in range(40)])
    assert keeps_level(random.random(len(chances)) < chances, ALPHA) and np.median(chances) <= ALPHA
