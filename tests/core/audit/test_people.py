import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dpstats
from dpstats._audit.people import People, by_cell
from dpstats.errors import DataError, OptionError

WARDS = ["a", "b", "c"]
VISITS = pd.DataFrame({"user": range(12), "ward": WARDS * 4, "cost": np.linspace(0, 1, 12)})


def release(bug):
    """Sums by ward at ε = 1: a person has one row in one of three public wards, and it costs 0 to 1."""

    def run(frame, runs):
        if bug != "groups":
            frame = frame[frame.ward == frame.groupby("user").ward.transform("first")]
        if bug != "rows":
            frame = frame.drop_duplicates(["user", "ward"])
        cost = frame.cost.fillna(0) if bug == "clipping" else frame.cost.fillna(0).clip(0, 1)
        sums = cost.groupby(frame.ward).sum()
        sums = sums if bug == "keys" else sums.reindex(WARDS, fill_value=0)
        noisy = np.round(sums.to_numpy() + np.random.default_rng().laplace(size=(runs, len(sums))), 1)
        return [dict(zip(sums.index, row, strict=True)) for row in noisy.tolist()]

    return run


def audit(mechanism, frame=VISITS, **options):
    options = {"unit": "user", "claimed_epsilon": 1, "runs": 4000, "confidence": 1 - 1e-5} | options
    return dpstats.audit_function(mechanism, frame, **options)


@pytest.mark.parametrize(
    ("bug", "who"),
    [("rows", "200 rows"), ("groups", "each of the 3 groups"), ("clipping", "cost is"), ("keys", "new ward")],
)
def test_each_bug_is_found_with_the_person_who_shows_it(bug, who):
    found = audit(release(bug), batched=True, runs=8000 if bug == "groups" else 3000)
    assert found.violated and who in found.neighbour and found.neighbour in str(found)
    assert found.to_dict()["pair"] is None


def test_a_correct_release_is_not_accused():
    assert audit(release(None), batched=True).verdict == "consistent"


def test_a_release_that_is_a_table_is_read_by_its_cells():
    def counts(frame, runs):
        wards, exact = np.unique(frame["ward"].to_numpy().astype(str), return_counts=True)
        noise = np.random.default_rng().laplace(size=(runs, len(wards))).round()
        kept = np.isin(wards, WARDS)
        return [pa.table({"ward": wards[kept], "count": (exact + one)[kept]}) for one in noise]

    found = audit(counts, pa.table(VISITS), batched=True, runs=1000)
    assert found.violated and "count for ward a" in found.event


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_cells_are_named_by_their_groups(kind):
    table = kind({"ward": ["b", "a"], "n": [2, 1]})
    assert by_cell(table, ("ward",)) == {"n for ward a": 1, "n for ward b": 2, "the first row": "ward b"}


def test_a_series_is_read_by_its_index():
    assert by_cell(VISITS.groupby("ward").size(), ("ward",))["value for ward b"] == 4


@pytest.mark.parametrize("seed", range(8))
def test_every_neighbour_differs_by_exactly_one_person(seed):
    random = np.random.default_rng(seed)
    users = random.integers(6, size=20)
    frame = pd.DataFrame(
        {
            "user": [users, users.astype(str), users.astype("uint8"), pd.Categorical(users.astype(str))][
                seed % 4
            ],
            "ward": pd.Categorical(random.choice(WARDS, 20))
            if seed % 2
            else random.choice([*WARDS, None], 20),
            "age": random.integers(120, size=20).astype("int8"),
            "cost": np.where(random.random(20) < 0.2, np.nan, random.normal(size=20)).astype("float32"),
            "ill": random.random(20) < 0.5,
            "day": pd.Timestamp("2026-01-01") + pd.to_timedelta(random.integers(3, size=20), "D"),
        }
    )
    people = People(frame, "user")
    for words, other in people.neighbours.items():
        (person,) = set(other.user) ^ set(frame.user)
        rests = (one[one.user != person].reset_index(drop=True).astype(str) for one in (people.data, other))
        pd.testing.assert_frame_equal(*rests, obj=words)


def test_a_table_on_which_the_mechanism_fails_is_noted():
    def strict(frame, runs):
        assert frame.cost.notna().all()
        return release(None)(frame, runs)

    assert "failed where B adds one user whose cost is missing" in str(audit(strict, batched=True, runs=500))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"unit": None}, "give its unit"),
        ({"unit": "usr"}, "usr"),
        ({"neighbours": "all"}, "Drop neighbours"),
        ({"frame": [1, 2]}, "data frame"),
        ({"frame": VISITS[:0]}, "at least one row"),
        ({"frame": VISITS.user}, "not a Series"),
        ({"frame": pl.from_pandas(VISITS).lazy()}, "not a LazyFrame"),
        ({"frame": VISITS.assign(ward=[1, "a"] * 6)}, "column ward"),
        ({"frame": VISITS.assign(band=pd.cut(VISITS.cost, 2))}, "categories of 'band'"),
        ({"frame": VISITS.assign(user=[None, "a"] * 6)}, "user is missing in 6 of the 12"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises((OptionError, DataError), match=cause):
        audit(release(None), **change)


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical, pl.Enum(WARDS)])
def test_a_polars_frame_keeps_its_types(kind):
    frame = pl.from_pandas(VISITS).with_columns(pl.col("ward").cast(kind))
    assert all(one.schema == frame.schema for one in People(frame, "user").neighbours.values())


def test_a_pandas_frame_keeps_its_labels_and_types():
    frame = VISITS.assign(month=pd.Period("2026-01"), dose=np.float16(99)).set_axis(range(5), axis=1)
    people = People(frame, 0)
    pd.testing.assert_frame_equal(people.data, frame)
    assert all(one.dtypes.equals(frame.dtypes) for one in people.neighbours.values())
    assert max(one[4].max() for one in people.neighbours.values()) == np.finfo(np.float16).max / 2


def test_the_person_with_many_rows_counts_for_something():
    frame = VISITS.assign(cost=[0] * 11 + [5], ward=[None, *VISITS.ward[1:]])
    heavy = People(frame, "user").neighbours["B adds one user with 200 rows"]
    assert heavy.groupby("ward").cost.sum().sum() == 5 + 200 * 5


def test_text_is_tried_before_whole_numbers_and_the_rest_is_named():
    people = People(pd.DataFrame(dict.fromkeys("stuvwxy", range(12))).join(VISITS), "user")
    assert any("new ward" in words for words in people.neighbours)
    assert "tried in y, cost." in people.notes[0]
    assert not People(VISITS, "user").notes


@pytest.mark.parametrize(
    ("summary", "cell", "value"),
    [
        (lambda frame: frame.groupby("ward", as_index=False).days.sum(), "days for ward a", 18),
        (lambda frame: frame.groupby("ward").ward.count(), "ward for ward a", 4),
        (lambda frame: frame.groupby("ward").size().reset_index(), "0 for ward a", 4),
        (lambda frame: frame.groupby(frame.ward.str.upper().rename("wing")).size(), "value for wing A", 4),
        (
            lambda frame: frame.groupby(["ward", "floor"], as_index=False).days.sum(),
            "days for ward a, floor 0",
            6,
        ),
        (lambda frame: pl.from_pandas(frame).lazy().group_by("floor").len(), "len for floor 1", 6),
    ],
)
def test_keys_are_told_from_figures(summary, cell, value):
    frame = VISITS.assign(days=range(12), floor=[0, 1] * 6)
    assert by_cell(summary(frame), People(frame, "user").keys)[cell] == value


def test_a_release_of_keys_alone_is_a_set():
    assert by_cell(VISITS.groupby("ward").size().index, ("ward",)) == {"ward a", "ward b", "ward c"}


def test_rows_in_the_order_of_their_true_counts_are_a_leak():
    def ranked(frame):
        counts = frame.drop_duplicates("user").ward.value_counts().sort_index().reindex(WARDS)
        return counts.sort_values(kind="stable") + np.random.default_rng().laplace(size=3).round()

    found = audit(ranked, runs=500, claimed_epsilon=1.5)
    assert found.violated and "first row" in found.event


def test_columns_that_are_not_tried_are_named():
    wide = VISITS.assign(**{f"x{at}": 0.5 for at in range(7)})
    assert "x6" in " ".join(audit(release(None), wide, batched=True, runs=500).notes)
