"""Data frames, private scales, people, explanations and effects."""

import datetime
import json
import uuid
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

import dpstats
from dpstats import nonprivate
from dpstats._data.arrays.frames import frame_sample
from dpstats._data.records.people import gather_people, order_by_person
from dpstats._execution.rows import ArrayRows
from dpstats._privacy import scales
from dpstats._privacy.guarantee import Guarantee
from dpstats._procedure.scales import choose_scales
from tests.core import direct
from tests.core.direct import Cramped

pytestmark = pytest.mark.filterwarnings("ignore::dpstats.AssumptionWarning")

DAY = datetime.date(2026, 1, 1)
X = {
    "age": [30, None, 52, 41],
    "ward": ["a", "b", None, "a"],
    "ok": [True, False, True, None],
    "day": [DAY] * 4,
}
Y = {"day": [DAY.replace(day=3), None, DAY], "OK": [True] * 3, "ward": ["c", "a", "a"], "age": [7.5, 30, 99]}


def observed(x, y, **options):
    return nonprivate.mmd_statistics(x, y, n_permutations=0, **options)[0]


@pytest.mark.parametrize("frame_x", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    "frame_y", [pd.DataFrame, pa.table, lambda c: pd.DataFrame(c).astype({"ward": "category"})]
)
def test_mixed_columns_are_matched_by_name_and_no_row_is_dropped(frame_x, frame_y):
    found = observed(
        frame_x(X), frame_y(Y), bounds={"age": (0, 80), "day": ("2026-01-01", DAY.replace(day=5))}
    )
    ages, days = [30, None, 52, 41, 7.5, 30, 80], [0, 0, 0, 0, 2, None, 0]
    columns = [[0 if a is None else (a - 40) / 20 for a in ages], [0 if d is None else d - 2 for d in days]]
    columns += [[value is None for value in values] for values in (ages, days)]
    for values in (X["ward"] + Y["ward"], X["ok"] + Y["OK"]):
        columns += [[value == category for value in values] for category in set(values)]
    assert found == pytest.approx(
        direct.mmd(direct.gram(np.transpose(columns), bandwidth=2), np.arange(7) < 4)
    )


@pytest.mark.parametrize(
    ("cells", "intruder", "dtype"),
    [
        ([True, False], "unknown", object),
        ([True, False], "unknown", "category"),
        ([1, 2], 2.5, "category"),
        ([1.5, 2.0], "n/a", "category"),
        ([datetime.datetime(2026, 1, 1, 12)] * 2, DAY, object),
        ([datetime.datetime(2026, 1, 1, 12)] * 2, pd.Timestamp("2026-01-01", tz="Asia/Tokyo"), object),
    ],
)
def test_one_cell_never_changes_how_the_others_are_read(cells, intruder, dtype):
    x, y = (
        pd.DataFrame({"a": pd.Series(v, dtype=object).astype(dtype)})
        for v in (cells * 50, [intruder, *(cells * 50)[1:]])
    )
    assert observed(x, y, scale=0.01) == pytest.approx(2**0.5 / 100, rel=0.25)


def test_a_structured_array_is_read_like_the_frame_it_came_from():
    noon = [datetime.datetime(2026, 1, 1, 12)] * 99
    frame = pd.DataFrame(
        {"t": pd.Series([DAY, *noon], dtype=object), "w": pd.Series(["a", np.nan] * 50, dtype=object)}
    )
    records = frame.to_records(index=False)
    assert observed(records, frame, scale=0.01) < 1e-6
    fields = np.array([(1.0, "a"), (2.0, "b"), (3.0, "c")], [("v", float), ("w", object)])
    masked = np.ma.array(fields, mask=[(0, 1), (1, 0), (0, 0)])
    assert observed(masked, pd.DataFrame({"v": [1, None, 3], "w": [None, "b", "c"]}), scale=1) < 1e-6


def test_a_number_among_dates_is_refused():
    noon = np.datetime64("2024-01-01T12:00:00")
    with pytest.raises(dpstats.DataError, match="x is not a rectangular array of numbers"):
        observed([19723.5, noon, noon], [noon] * 3)


KEYS = [uuid.UUID(int=7919 * k) for k in range(3)]
MOMENTS = [datetime.datetime(2026, 1, 1) + datetime.timedelta(seconds=s) for s in (0, 36000, 0.25)]
SPANS = [datetime.timedelta(seconds=s) for s in (0, 5, 10**6)]
TIMES = [datetime.time(hour) for hour in (0, 1, 20)]


@pytest.mark.parametrize(
    ("objects", "typed"),
    [
        ([0, 10, -7], pa.array(map(Decimal, (0, 10, -7)), pa.decimal128(38, 10))),
        ([Decimal("-0.0"), Decimal("1E+2"), Decimal("2.5")], pa.array([0, 100, 2.5])),
        ([0.1, 2.0, 16777215], pa.array(np.float32([0.1, 2, 16777215]))),
        (KEYS, pa.array([key.bytes for key in KEYS], pa.uuid())),
        (KEYS, pa.array(map(str, KEYS))),
        ([b"a", b"\xff", b"\0"], pa.array([b"a", b"\xff", b"\0"])),
        (MOMENTS, pa.array(MOMENTS, pa.timestamp("ns"))),
        (MOMENTS, pa.array(MOMENTS, pa.timestamp("ms", "Asia/Tokyo"))),
        ([DAY.replace(day=d) for d in (1, 2, 10)], pa.array([20454, 20455, 20463], pa.date32())),
        (SPANS, pa.array(SPANS, pa.duration("s"))),
        (TIMES, pa.array(TIMES, pa.time32("s"))),
    ],
)
def test_a_value_is_one_person_and_one_category_whatever_type_stores_it(objects, typed):
    for cells in (pd.Series(objects, dtype=object), pd.Series(pd.Categorical(objects))):
        x, y = pd.DataFrame({"c": cells}), pa.table({"c": pa.DictionaryArray.from_arrays([0, 1, 2], typed)})
        codes = [
            frame_sample(frame, "x", "c").rows.read(0, 3).ravel() for frame in (x, y, pa.table({"c": typed}))
        ]
        assert len(set(codes[0])) == 3 and (codes[0] == codes[1]).all() and (codes[0] == codes[2]).all()


def test_identifiers_that_an_array_would_merge_are_refused():
    x = np.column_stack([10**18 + np.arange(20), np.arange(20)])
    with pytest.raises(dpstats.DataError, match="cannot tell apart"):
        dpstats.mmd_test(x, x + 10**6, unit=0, epsilon=1, n_permutations=19)


def test_people_must_be_identified_alike_in_both_samples():
    rows = np.arange(20.0).reshape(10, 2)
    with pytest.raises(ValueError, match="two tables or two arrays"):
        dpstats.mmd_test(pd.DataFrame(rows), rows, unit=0, epsilon=1)
    with pytest.raises(ValueError, match="'id' is not in y"):
        dpstats.mmd_test(
            pd.DataFrame(rows, columns=["id", "a"]), pd.DataFrame({"a": rows[:, 1]}), unit="id", epsilon=1
        )
    huge = pd.DataFrame({"id": pd.Series([2**60 + k for k in range(10)], dtype=object), "a": 1.0})
    typed = huge.astype({"id": "int64"})[:4]
    again = pd.concat([typed, typed.assign(id=typed.id + 99)] * 2)  # With two rows, nobody draws a blank.
    result = dpstats.mmd_test(pd.concat([huge] * 3), again, unit="id", epsilon=1, n_permutations=19)
    assert sum(result.sizes) == 14


def test_integer_codes_are_categories_once_declared_so():
    x, y, far = (pd.DataFrame({"code": values}) for values in ([1, 1, 2], [2, 3, 3.0], [2, 3000, 3000]))
    assert observed(x, y, scale=1) != pytest.approx(observed(x, far, scale=1))
    x, y, far = (frame.astype("category") for frame in (x, y, far))
    assert observed(x, y) == pytest.approx(observed(x, far))
    assert observed(x, y) == pytest.approx(observed(pd.Series(list("aab")), pd.Series(list("bcc"))))


@pytest.mark.parametrize(
    ("y", "options", "named"),
    [
        (
            pd.DataFrame(X).rename(columns={"ward": "wards"}),
            {},
            "'ward' is in x but not in y. Did you mean 'wards'",
        ),
        (pd.DataFrame(X).assign(age="old"), {}, "'age' is numeric in x but categorical in y"),
        (pd.DataFrame(X).assign(age=[[1]] * 4), {}, "nested"),
        (np.zeros((4, 4)), {}, "as tables"),
        (pd.DataFrame(X), {"bounds": {"agee": (0, 1)}}, "Did you mean 'age'"),
        (pd.DataFrame(X), {"bounds": {"ward": (0, 1)}}, "categorical"),
        (pd.DataFrame(X), {"unit": "wart"}, "Did you mean 'ward'"),
        (pd.DataFrame(X), {"unit": "ward"}, "unit column has missing cells"),
    ],
)
def test_bad_tables_are_named(y, options, named):
    with pytest.raises(dpstats.InputError, match=named):
        dpstats.mmd_test(pd.DataFrame(X), y, epsilon=1, **options)


@pytest.mark.parametrize("guarantee", [{"delta": 1e-6}, {"renyi_order": 4}])
def test_the_parts_add_up_to_what_was_asked_for(guarantee):
    options = {"epsilon": 0.1, "n_permutations": 19, "permutations": "subgroup", **guarantee}
    result = dpstats.mmd_test(
        pd.DataFrame(X), pd.DataFrame(Y), explain_epsilon=0.2, effect_epsilon=0.4, **options
    )
    spent = {charge.purpose: charge.epsilon * 1000 for charge in result.charges}
    assert spent == {"decision": 50, "scales": 50, "explanation": 200, "effect": 400}
    assert (result.epsilon, json.loads(json.dumps(result.to_dict()))["total_epsilon"]) == (0.1, 0.7)
    alone = dpstats.privatize(np.zeros(20), sensitivity=result.sensitivity, epsilon=0.05, **guarantee)
    assert result.noise_scale == alone.noise_scale
    declared = dpstats.mmd_test(pd.DataFrame(X), pd.DataFrame(Y), scale=1, **options)
    assert [(charge.purpose, charge.epsilon) for charge in declared.charges] == [
        ("decision", Fraction(1, 10))
    ]


def test_private_scales_find_the_spread_whatever_the_units():
    spreads = np.array([1, 1e6, 1e-6, 1, 8])
    values = np.random.default_rng(0).normal(size=(6000, 5)) * spreads + [0, 0, 0, 1e9, 0]
    values[:4000, 4], values[::5, 0] = np.nan, 1e300
    with Cramped(block=50_000).workspace() as workspace:
        found = choose_scales(
            workspace,
            [(ArrayRows(values), list(np.arange(5)[:, None]))],
            scales.Scaling(medians=6),
            Guarantee(Fraction(5)),
            direct.secret_of(0),
        )
    assert (np.abs(np.log2(found / spreads)) < 1.6).all()


def test_one_record_moves_a_scales_score_by_at_most_one(monkeypatch):
    seen, random = [], np.random.default_rng(0)
    monkeypatch.setattr(
        scales.privatizer, "noisy_argmax", lambda scores, *rest: seen.append((scores, rest)) or 0
    )
    for _ in range(60):
        values = random.choice([0, 0, 1, 1e-200, 5, np.nan, 1.7e308, -1.7e308], size=(9, 2))
        for first in (values[0].copy(), random.choice([np.nan, 0, 1e300, 3], size=2)):
            values[0] = first
            with Cramped().workspace() as workspace:
                choose_scales(
                    workspace,
                    [(ArrayRows(values), list(np.arange(2)[:, None]))],
                    scales.Scaling(medians=3),
                    Guarantee(Fraction(1)),
                    direct.secret_of(0),
                )
    scores = np.array([scores for scores, _ in seen]).reshape(60, 2, 3, -1)
    assert np.abs(scores[:, 0] - scores[:, 1]).max() == 1
    assert {rest[:2] for _, rest in seen} == {(1.0, Guarantee(Fraction(1, 3)))}


def test_too_few_rows_for_private_scales_suggest_bounds():
    with pytest.warns(dpstats.AssumptionWarning, match="Declare bounds"):
        dpstats.mmd_test(pd.DataFrame(X), pd.DataFrame(Y), epsilon=1, n_permutations=19)


def people(samples, slots, seed, block=2**20):
    with Cramped(block=block).workspace() as workspace:
        found, _ = gather_people(workspace, list(map(ArrayRows, samples)), slots, direct.secret_of(seed))
        return [rows.read(0, rows.count).copy() for rows in found]


@pytest.mark.parametrize("slots", [1, 3])
def test_each_person_is_one_record_of_their_own_rows_whatever_the_blocks(slots):
    ids = np.random.default_rng(0).integers(40, size=(2, 150)) + np.array([[0], [30]])
    samples = [
        np.column_stack([1000 * side + np.arange(150), own, own]).astype(float)
        for side, own in enumerate(ids)
    ]
    found = people(samples, slots, 0)
    assert all((a == b).all() for a, b in zip(found, people(samples, slots, 0, block=900), strict=True))
    assert sorted(np.concatenate([records[:, 1] for records in found])) == sorted(set(ids.flat))
    for side, records in enumerate(found):
        for record in records:
            own = 1000 * side + np.flatnonzero(ids[side] == record[1])
            used = record[: 2 * min(slots, len(own)) : 2]
            assert len(set(used) & set(own)) == len(used) == (record[-1] if slots > 1 else 1)


@pytest.mark.parametrize("slots", [1, 3])
def test_a_shared_order_of_people_changes_no_record_even_if_it_is_stale(slots):
    ids = np.random.default_rng(0).integers(40, size=(2, 150)).astype(float)
    samples = [np.column_stack([1000 * side + np.arange(150), own]) for side, own in enumerate(ids)]
    with Cramped(block=2**20).workspace() as workspace:
        right = [order_by_person(workspace, ArrayRows(own[:, None])) for own in ids]
        for order, own in zip(right, ids, strict=True):
            assert np.count_nonzero(np.diff(own[order.read(0, 150)[:, 0]])) == len(set(own)) - 1
        too_short = order_by_person(workspace, ArrayRows(ids[0, :99, None]))
        for seed, orders in enumerate([right, right[::-1], [too_short, None]]):
            rows, secret = list(map(ArrayRows, samples)), direct.secret_of(seed)
            found, _ = gather_people(workspace, rows, slots, secret, orders=orders)
            for shared, alone in zip(found, people(samples, slots, seed, block=900), strict=True):
                np.testing.assert_array_equal(shared.read(0, shared.count), alone)


def test_a_person_goes_with_a_uniform_one_of_their_rows():
    """Everyone has one row in x and three in y."""
    ids = np.arange(8000.0)
    x, y = people(
        [np.column_stack([ids * 0, ids]), np.column_stack([np.repeat([1, 2, 3], 8000), np.tile(ids, 3)])],
        1,
        0,
    )
    counts = np.bincount(np.append(x, y).astype(int))
    assert stats.chisquare(counts, np.full(4, 8000 / 4)).pvalue > 1e-6


def test_a_person_is_the_mean_embedding_of_their_rows():
    x = pd.DataFrame({"id": list("aab"), "v": [0.0, 1, 2]})
    y = pd.DataFrame({"id": list("cddd"), "v": [0.5, 3, 4, 5]})
    weights = np.array([1 / 2, 1 / 2, 1, -1, -1 / 3, -1 / 3, -1 / 3]) / 2
    expected = float(np.sqrt(weights @ direct.gram(np.append(x.v, y.v)) @ weights))
    for scheme in ("subgroup", "uniform"):
        found = observed(x, y, unit="id", rows_per_unit=5, scale=1, permutations=scheme)
        assert found == pytest.approx(expected)


def test_people_are_counted_but_their_number_is_not_published():
    x = pd.DataFrame({"id": np.arange(600) % 137, "v": 1.0})
    result = dpstats.mmd_test(x, x.assign(id=x.id + 100), unit="id", epsilon=1, scale=1, n_permutations=19)
    assert sum(result.sizes) == 237 and result.sensitivity == pytest.approx(
        2**0.5 / min(result.sizes), rel=1e-3
    )
    assert not result.to_dict().keys() & {"sizes", "sensitivity", "noise_scale"}
    assert "hsic" in str(result) and str(result.sizes[0]) not in str(result) + repr(result)
    assert dpstats.hsic_test(x, x[["v"]], unit="id", epsilon=1, scale=1, n_permutations=19).sizes == (137,)


@pytest.mark.parametrize(
    "options", [{}, {"per_column": True}, {"bandwidth": "adaptive", "method": "features"}]
)
def test_the_explanation_names_the_column_that_stands_out(options):
    x, y = (pd.DataFrame(v, columns=list("abc")) for v in np.random.default_rng(0).normal(size=(2, 400, 3)))
    options = {"epsilon": 5, "explain_epsilon": 5, "scale": 1, "n_permutations": 99, **options}
    assert dpstats.mmd_test(x, y.assign(b=y.b + 2), **options).column == "b"
    assert dpstats.hsic_test(x, x.c.to_numpy(), **options).column == "c"
    assert dpstats.hsic_test(x[["a"]].rename(columns={"a": "z"}), x, **options).column == "a"


@pytest.mark.parametrize(
    "guarantee",
    [{"effect_epsilon": 0.05}, {"effect_epsilon": 50}, {"effect_epsilon": 0.01, "renyi_order": 2}],
)
def test_effect_intervals_cover_the_truth(guarantee):
    """Two far-apart values give MMD = √2 |p - q| and HSIC = 2 |covariance|. False alarms: 1e-6 each."""
    random, missed, runs = np.random.default_rng(0), np.zeros(2, int), 80
    options = {"epsilon": 1, "alpha": 0.1, "n_permutations": 9, "engine": Cramped(), **guarantee}
    for _ in range(runs):
        x, flips = random.random(120) < 0.5, random.random(120) < 0.1
        first = dpstats.mmd_test(100 * x, 100 * flips, **options).effect
        second = dpstats.hsic_test(100 * x, 100 * (x ^ flips), **options).effect
        missed += [not first.low <= 2**0.5 * 0.4 <= first.high, not second.low <= 0.4 <= second.high]
    assert stats.binomtest(int(missed.max()), runs, 0.1, "greater").pvalue > 1e-6


def test_a_tolerance_turns_a_trifle_into_no_alarm():
    x, y = 100 * (np.arange(4000) % 10 < 5), 100 * (np.arange(4000) % 10 < 4)
    options = {"epsilon": 5, "effect_epsilon": 5, "n_permutations": 19, "scale": 1, "size": 4000}
    small, large = (dpstats.mmd_test(x, y, min_effect=tolerance, **options) for tolerance in (0.03, 0.2))
    assert small.reject and not large.reject and "No effect above 0.2" in str(large)
    assert small.effect.estimate == pytest.approx(2**0.5 / 10, abs=0.002)
    assert small.effect.high - small.effect.low < 0.14


def test_paired_rows_must_be_of_one_person():
    x = pd.DataFrame({"id": range(60), "a": np.arange(60.0)})
    y = x.rename(columns={"a": "b"})
    options = {"unit": "id", "epsilon": 1, "scale": 1, "n_permutations": 19}
    assert dpstats.hsic_test(x, y, **options).sizes == (60,)
    with pytest.raises(ValueError, match="different people"):
        dpstats.hsic_test(x, y.assign(id=0), **options)


def test_an_index_that_arrow_kept_is_not_tested():
    frame = pd.DataFrame({"a": np.random.default_rng(0).normal(size=40)})
    x, y = frame[:20].sample(frac=1, random_state=0), frame[20:].sample(frac=1, random_state=0)
    assert observed(*map(pa.Table.from_pandas, (x, y)), scale=1) == pytest.approx(observed(x, y, scale=1))


def test_an_effect_does_not_spell_out_a_size_that_is_withheld():
    def effect(people):
        x = pd.DataFrame({"id": range(people), "v": np.arange(people) % 2 * 100.0})
        options = {"unit": "id", "epsilon": 1, "effect_epsilon": 1e6, "scale": 1, "n_permutations": 19}
        return dpstats.hsic_test(x, x[["v"]], **options).effect

    assert effect(2000) == effect(2002) == effect(2010) and effect(2000).low < 0.5 < effect(2000).high


def test_a_series_of_scales_or_bounds_is_matched_by_its_labels():
    x, y = (
        pd.DataFrame(v * [1, 1e4], columns=["a", "b"]) for v in np.random.default_rng(0).random((2, 9, 2))
    )
    highs = {"b": 1e4, "a": 1}
    assert observed(x, y, scale=pd.Series(highs)) == pytest.approx(observed(x, y, scale=[1, 1e4]))
    for lows in (0, pd.Series({"a": 0, "b": 0})):
        assert observed(x, y, bounds=(lows, pd.Series(highs))) == pytest.approx(
            observed(x, y, bounds=(0, [1, 1e4]))
        )
    with pytest.raises(ValueError, match="same columns"):
        observed(x, y, bounds=([0, 0], pd.Series(highs)))


@pytest.mark.parametrize("hour", [pd.Timedelta("1h"), np.timedelta64(1, "h"), datetime.timedelta(hours=1)])
def test_a_duration_is_a_scale(hour):
    x, y = (pd.DataFrame({"wait": pd.to_timedelta(hours, "h")}) for hours in ([1, 2], [2, 4]))
    assert observed(x.astype(object), y, scale=hour) == pytest.approx(observed([1, 2], [2, 4], scale=1))


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ([DAY, DAY], {"bounds": {"a": (2024, 2026)}}, "days from 1970"),
        ([1, 2], {"bounds": [(0, 110), (200, 900)]}, r"read as \(lows, highs\)"),
    ],
)
def test_a_slip_that_would_blind_the_test_is_pointed_out(cells, options, message):
    x = pd.DataFrame({"a": cells, "b": 1.0})
    with pytest.warns(dpstats.AssumptionWarning, match=message):
        observed(x, x, **options)


def test_pairs_whose_indexes_disagree_are_refused():
    x = pd.DataFrame({"a": [3.0, 1, 2]})
    with pytest.raises(dpstats.InputError, match=r"y.loc\[x.index\]"):
        nonprivate.hsic_statistics(x, x.sort_values("a"), n_permutations=0)
    grouped = x.set_index([[1, 1, 2], list("abc")])
    assert nonprivate.hsic_statistics(grouped, x, scale=1)[0] == pytest.approx(
        nonprivate.hsic_statistics(x, x, scale=1)[0]
    )


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"a": pd.arrays.IntervalArray.from_breaks(range(4))}),
        pa.Table.from_pandas(pd.DataFrame({"a": pd.cut([1, 2, 3], 2)})),
        pa.table({"a": pa.array([(1, 2, 3)] * 3, pa.month_day_nano_interval())}),
        pl.DataFrame({"a": pl.Series([1, 2, 3], dtype=pl.Int128)}),
    ],
)
def test_a_type_that_cannot_be_tested_is_bad_input(frame):
    with pytest.raises(dpstats.DataError):
        observed(frame, frame)
