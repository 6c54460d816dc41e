import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import dpstats
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.synthetic.memorization import _EDGES
from dpstats._privacy.memorization import Closeness

RARE = {"epsilon": 1, "alpha": 1e-7}


def people(count, seed):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "age": np.where(random.random(count) < 0.1, np.nan, random.normal(40, 12, count)),
            "pay": random.lognormal(10, 0.5, count),
            "hours": random.normal(38, 6, count),
            "ward": random.choice(["north", "south", "east"], count),
        }
    )


def with_copies(train, copies, rows, seed):
    return pd.concat([train[:copies], people(rows - copies, seed)], ignore_index=True)


def counts(synthetic, train, holdout, engine=None, **options):
    procedure = parse_test("memorization", {"epsilon": 1, **options})
    with procedure.measured((train, holdout, synthetic), engine) as summary:
        return summary.values[0]


def test_the_counts_are_those_of_a_direct_formula():
    train, holdout = people(700, 1), people(333, 2)
    synthetic = with_copies(train, 50, 401, 3)
    numbers = ["age", "pay", "hours"]

    def coordinates(table):
        scaled = (table[numbers] / synthetic[numbers].std(ddof=0)).fillna(0)
        wards = [table.ward == ward for ward in ("north", "south", "east")]
        return np.column_stack([scaled, table[numbers].isna(), *wards]).astype(float)

    for found, table in zip(counts(synthetic, train, holdout), (train, holdout), strict=True):
        nearest = cdist(coordinates(table), coordinates(synthetic), "sqeuclidean").min(axis=1)
        assert found.cumsum()[:-1].tolist() == (nearest[:, None] <= _EDGES).sum(axis=0).tolist()


def test_a_records_bin_depends_on_no_other_record_and_on_no_tiling():
    random = np.random.default_rng(0)
    synthetic, train, holdout = (random.normal(size=(count, 70)) for count in (1100, 600, 5))
    whole = counts(synthetic, train, holdout, dpstats.ThreadEngine(1))
    train[0] = 1e300
    changed = counts(synthetic, random.permutation(train), holdout, dpstats.ThreadEngine(2))
    assert np.abs(whole - changed).sum() == 2


def scores(train, holdout, tolerance):
    """Of the records in three bins, of which the first two have a radius."""
    radii = np.arange(0 if tolerance else 2)
    return Closeness(np.cumsum([train, holdout], axis=1), radii, tolerance, 0.5).scores


@pytest.mark.parametrize("tolerance", [0, 0.2])
def test_no_neighbour_moves_a_score_by_more_than_one(tolerance):
    largest, unit = 0, np.eye(6, dtype=int)
    steps = [*unit, *(unit[i] - unit[j] for i, j in itertools.permutations(range(6), 2) if i // 3 == j // 3)]
    random = np.random.default_rng(0)
    for table in random.choice([0, 0, 1, 2, 7, 60, 900, 10**6], (300, 6)):
        own = scores(table[:3], table[3:], tolerance)
        for other in (table + step for step in steps if (table + step >= 0).all()):
            largest = max(largest, np.abs(scores(other[:3], other[3:], tolerance) - own).max())
    assert 0.78 < largest <= 1


@pytest.mark.parametrize(("n", "m", "near"), [(5000, 5000, 300), (9900, 100, 4000), (200, 20_000, 9000)])
def test_a_radius_passes_zero_no_more_often_than_its_share_of_alpha(n, m, near):
    splits = np.arange(max(near - m, 0), min(near, n) + 1)
    passing = [own for own in splits if scores([own, 0, n - own], [near - own, 0, m - near + own], 0)[1] > 0]
    assert passing and stats.hypergeom(n + m, n, near).pmf(passing).sum() <= 0.5 / 4 / 2


def test_a_few_copies_are_found_among_many_records():
    train, holdout = people(8000, 1), people(8000, 2)
    synthetic = with_copies(train, 300, 1500, 3)
    result = dpstats.memorization_test(synthetic, train, holdout, **RARE)
    assert result.reject and result.finding.change == "closer" and result.finding.share < 0.09
    assert "closer to its training records" in str(result) and "synthetic table is public" in str(result)
    assert result.total_epsilon == 1 and result.protects_presence and result.to_dict()["sizes"] == []
    assert not dpstats.memorization_test(synthetic, train, holdout, tolerance=0.05, **RARE).reject
    assert not dpstats.memorization_test(synthetic, holdout, train, **RARE).reject
    assert not dpstats.memorization_test(people(1500, 4), train, holdout, **RARE).reject


def test_the_share_estimates_the_copied_records():
    train, holdout = people(4000, 1), people(4000, 2)
    result = dpstats.memorization_test(with_copies(train, 2000, 4000, 3), train, holdout, epsilon=10)
    assert math.isclose(result.finding.share, 0.5, abs_tol=0.03)


def test_only_the_synthetic_columns_count_and_a_person_counts_once():
    train, holdout = people(300, 1), people(300, 2)
    synthetic = with_copies(train, 30, 200, 3)
    plain = counts(synthetic, train, holdout)
    train, holdout = train.assign(id=range(300), note="a"), holdout.assign(id=range(300, 600))
    repeated = pd.concat([train] * 3).rename(columns=str.upper).iloc[:, ::-1]
    assert (counts(synthetic.assign(id=7), repeated, holdout, unit="id") == plain).all()


def test_empty_samples_raise_no_error():
    for holdout in (people(0, 0), people(9, 0)):
        for train in (people(0, 0).astype({"ward": object}), people(3, 0).assign(ward=None)):
            assert not dpstats.memorization_test(people(9, 1), train, holdout, **RARE).reject


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda s, t, h: (s[:0], t, h), "synthetic is empty"),
        (lambda s, t, h: (s, t, h.drop(columns="pay")), "'pay'.*holdout"),
        (
            lambda s, t, h: (s.assign(ward=1), t, h),
            "'ward' is numeric in the synthetic table but categorical",
        ),
        (lambda s, t, h: (np.zeros((5, 4)), t, h), "three tables or as three arrays"),
        (lambda *_: (np.zeros((5, 2)), np.zeros((5, 2)), np.zeros((5, 3))), "2, 2 and 3 columns"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises(dpstats.DataError, match=cause):
        dpstats.memorization_test(*change(*(people(20, seed) for seed in range(3))), epsilon=1)


DISGUISES = {
    "fresh numbers": lambda table, random: table.assign(serial=10**5 + random.permutation(len(table))),
    "sparse numbers": lambda table, random: table.assign(serial=random.integers(10**9, size=len(table))),
    "blank": lambda table, _: table.assign(pay=np.nan),
    "constant": lambda table, _: table.assign(pay=0.0, ward="west"),
    "fresh text": lambda table, _: table.assign(name="new " + table.name),
    "told by whole numbers alone": lambda table, _: table[["ward", "wage"]],
}


def enrolled(count, seed):
    serial = count * seed + np.arange(count)
    return people(count, seed).assign(
        serial=serial, wage=lambda table: (100 * table.pay).round(), name=[f"person {one}" for one in serial]
    )


@pytest.mark.parametrize("disguise", DISGUISES)
def test_a_disguised_copy_is_found(seeded, disguise):
    train, holdout = enrolled(1000, 0), enrolled(1000, 1)
    synthetic = DISGUISES[disguise](train, seeded)
    assert dpstats.memorization_test(synthetic, train, holdout, epsilon=5, alpha=1e-3).reject


def test_row_numbers_that_only_the_training_table_shares_raise_no_alarm(seeded):
    train, holdout = (enrolled(1000, seed).drop(columns="name") for seed in (0, 1))
    result = dpstats.memorization_test(
        enrolled(1000, 2).assign(serial=train.serial).drop(columns="name"), train, holdout, **RARE
    )
    assert not result.reject and result.left_out == ("serial",)
