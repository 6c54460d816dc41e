import itertools

import numpy as np
import pandas as pd
import pytest

import dpstats
from dpstats import nonprivate
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.synthetic import memorization, nearby
from dpstats._privacy.memorization import Inferences
from dpstats.errors import DataError, OptionError

from .test_memorization import RARE, counts, people, with_copies

TRAIN, HOLDOUT = people(2000, 1), people(2000, 2)


@pytest.mark.parametrize("secret", ["ward", "pay"])
def test_kept_secrets_are_found_and_fresh_rows_are_not(secret):
    leaky, fresh = (
        dpstats.inference_test(with_copies(TRAIN, kept, 2000, 3), TRAIN, HOLDOUT, secret=secret, **RARE)
        for kept in (1000, 0)
    )
    assert leaky.reject and not fresh.reject
    assert 0.2 < leaky.finding.share < 0.6 and f"gives away {secret}" in str(leaky)


def test_copies_whose_secrets_are_shuffled_are_not_accused():
    synthetic = TRAIN.assign(ward=np.random.default_rng(0).permutation(TRAIN.ward))
    assert not dpstats.inference_test(synthetic, TRAIN, HOLDOUT, secret="ward", **RARE).reject


def test_the_guesses_are_those_of_the_nearest_row():
    synthetic = people(300, 3)

    def right(real):
        nearest = np.abs(real.hours.to_numpy()[:, None] - synthetic.hours.to_numpy()).argmin(axis=1)
        return np.mean(synthetic.ward.to_numpy()[nearest] == real.ward)

    found = nonprivate.inference_test(synthetic, TRAIN, HOLDOUT, secret="ward", known=["hours"])
    assert (found.train, found.holdout) == pytest.approx((right(TRAIN), right(HOLDOUT)), abs=1e-3)


@pytest.mark.parametrize("tolerance", [0, 0.1])
def test_one_record_moves_no_score_by_more_than_one(tolerance):
    # A record: whether it is guessed right, and whether it wins or loses within each of two radii.
    kinds = np.array([[1, 1, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0], [1, 1, 1, 1, 0, 0], [1, 1, 0, 1, 0, 0]])
    kinds = np.vstack([kinds, [[1, 0, 0, 0, 1, 1], [1, 0, 0, 0, 0, 1], [0] * 6]])
    random, largest = np.random.default_rng(0), 0

    def scores(sums):
        return Inferences(sums[:, 0], sums[:, 1], sums[:, 2:4], sums[:, 4:], tolerance, 0.05).scores

    for _ in range(40):
        rest = random.poisson(random.choice([0.1, 3, 200], (2, len(kinds)))) @ kinds
        ways = [
            scores(rest + np.outer(side, kind))
            for side, kind in itertools.product(np.eye(2, dtype=int), kinds)
        ]
        largest = max(largest, *(np.ptp(own, axis=0).max() for own in (ways[:7], ways[7:])))
    assert 0.5 < largest <= 1 + 1e-9


def test_the_level_holds_without_noise():
    def rejects(seed):
        tables = (people(150, 3 * seed + at) for at in range(3))
        return nonprivate.inference_test(*tables, secret="ward", alpha=0.2).reject

    assert sum(map(rejects, range(60))) <= 12


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"secret": "wrd"}, "wrd"),
        ({"secret": None}, "secret"),
        ({"secret": "ward", "known": ["ward"]}, "a known column"),
        ({"secret": "ward", "known": []}, "at least one"),
    ],
)
def test_bad_columns_are_named(options, cause):
    with pytest.raises((OptionError, DataError), match=cause):
        dpstats.inference_test(TRAIN, TRAIN, HOLDOUT, epsilon=1, **options)


@pytest.mark.parametrize(("test", "options"), [("memorization", {}), ("inference", {"secret": "pay"})])
def test_both_can_be_watched(test, options):
    watch = dpstats.Watch(epsilon=3)
    ask = getattr(watch, f"{test}_test")
    assert [ask(one, TRAIN, HOLDOUT, alpha=1e-6, **options).reject for one in (people(2000, 3), TRAIN)] == [
        False,
        True,
    ]


def test_the_owner_gets_the_copied_rows():
    synthetic = pd.concat([people(1000, 3), TRAIN[100:300]], ignore_index=True)
    found = nonprivate.memorization_test(synthetic, TRAIN, HOLDOUT)
    assert found.reject and found.copied == {row: row + 900 for row in range(100, 300)}
    assert "row 100 as synthetic row 1000" in str(found)
    assert not nonprivate.memorization_test(people(1000, 3), TRAIN, HOLDOUT).copied


@pytest.fixture
def in_a_tree(monkeypatch):
    for module in (nearby, memorization):
        monkeypatch.setattr(module, "EXACT_ROWS", 100)


def test_in_a_tree_a_records_bin_depends_on_it_alone(in_a_tree):
    synthetic = with_copies(TRAIN, 300, 1500, 3)
    whole = counts(synthetic, TRAIN, HOLDOUT)
    parts = [counts(synthetic, TRAIN[part], HOLDOUT[part]) for part in (slice(0, 701), slice(701, None))]
    assert (whole == sum(parts)).all() and whole[0, 0] == 300


def test_the_plan_gives_a_share_that_is_found():
    with parse_test("memorization", {"epsilon": 1}).measured((TRAIN, HOLDOUT, people(2000, 3))) as summary:
        copies = round(2000 * summary.memorization.reach(2000, 2000).share)
    tables = (with_copies(TRAIN, count, 2000, 3) for count in (copies // 3, 2 * copies))
    few, many = (
        sum(dpstats.memorization_test(one, TRAIN, HOLDOUT, epsilon=1).reject for _ in range(8))
        for one in tables
    )
    assert few <= 3 and many >= 7
