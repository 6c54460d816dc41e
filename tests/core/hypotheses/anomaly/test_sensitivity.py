"""A search for a person who moves a score by more than 1, on any set of dates."""

import datetime

import numpy as np
import pytest

from dpstats._data.sample import Column
from dpstats._hypotheses.anomaly.gaps import gaps_of
from dpstats._privacy.anomaly import Scores, Strictness
from dpstats._privacy.diagnosis import for_choice
from dpstats._privacy.guarantee import Guarantee
from dpstats._summaries.tally import SummaryLayout

COLUMNS = [Column("x", "numeric"), Column("code", "categorical"), Column("site", "numeric")]
OUTLINE = SummaryLayout.of(COLUMNS, "id", {"site": [0, 1]})
CELLS = [[-9, 0, 1, 9, np.nan], [1, 2, 3, np.nan], [0, 1, 2], [1, 2, 50]]  # The last is a number of rows.
DATES, DECISION = 6, Guarantee(2)


def people(random, count):
    """Lopsided laws, so that gaps are wide and scores lie above their floor."""
    return np.array([random.choice(own, count, p=random.dirichlet(np.full(len(own), 0.3))) for own in CELLS])


def released(dates, rule):
    """People are paired in order. So the last one is in one pair at most, as the proof's coupling has it."""
    day = datetime.date(2026, 1, 1)
    own = [
        OUTLINE.summary(OUTLINE.tally(one[:3], day, one[3], np.arange(one.shape[1])), day) for one in dates
    ]
    gaps = gaps_of(own[0], own[1:3])
    scores = Scores.of(gaps, [gaps_of(own[3], own[4:]), gaps_of(own[1], own[2:4])], 1, rule)
    return {
        "scores": scores.for_decision(DECISION),
        "choice": for_choice(scores, DECISION, Guarantee(1)),
        "moved": gaps.moved / 2,
        "among": gaps.among,
        "novel": gaps.novel / 3,
    }


@pytest.mark.parametrize("rule", [Strictness(0.5, 2, 0), Strictness(0.5, 1, 0.1), Strictness(1e-4, 5, 0.02)])
def test_no_person_moves_a_score_by_more_than_1(rule):
    random, largest = np.random.default_rng(0), {}
    for _ in range(40):
        usual = random.choice([1, 6, 400, 3000])
        others = [
            people(random, random.choice([0, usual, usual, usual + 1, 3 * usual])) for _ in range(DATES)
        ]
        if random.random() < 0.5:  # A calm history, so that the gate lets the first term through.
            others[2:] = [others[1]] * (DATES - 2)
        found = [released(others, rule)]
        for _ in range(12):
            rows = [
                np.array([random.choice(own, int(random.random() < 0.8)) for own in CELLS[:1]])
                for _ in others
            ]
            rows = [np.array([random.choice(own, one.size) for own in CELLS]) for one in rows]
            rows[2] = rows[1]
            found.append(released([np.hstack(pair) for pair in zip(others, rows, strict=True)], rule))
        for name in found[0]:
            moves = np.ptp([one[name] for one in found], axis=0)
            largest[name] = max(largest.get(name, 0), np.nanmax(moves))
    assert all(0.8 < move <= 1 + 1e-9 for move in largest.values()), largest
