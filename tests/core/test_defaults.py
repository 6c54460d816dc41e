"""Ordinary input under default settings. With the seeds changed, false failures have a chance below 1e-6."""

import json
import warnings
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dpstats
from dpstats._data.arrays.inputs import as_sample
from dpstats._hypotheses import parse_test

pytestmark = pytest.mark.usefixtures("seeded")
ONE = dpstats.ThreadEngine(1)
SURE = {"epsilon": 5, "alpha": 1e-7}
QUICK = {"epsilon": 1, "n_permutations": 39, "engine": ONE}


@pytest.mark.parametrize("unit", [1e-6, 1, 1e4, 1e9])
@pytest.mark.parametrize("wrap", [np.asarray, pd.Series, pd.DataFrame])
def test_the_same_numbers_are_told_apart_in_any_container_and_unit(seeded, wrap, unit):
    x, y = (wrap(unit * seeded.normal(mean, size=600)) for mean in (5, 5.8))
    assert dpstats.mmd_test(x, y, **QUICK).reject
    assert dpstats.hsic_test(x, wrap(x + y / 3), **QUICK).reject


@pytest.mark.parametrize(("shape", "unit"), [((500, 30), 1e-6), ((500, 30), 1e9), ((500, 20, 20), 255)])
def test_many_columns_share_one_scale_for_a_small_share_of_epsilon(seeded, shape, unit):
    x, y = (unit * seeded.normal(mean, size=shape) for mean in (0, 0.35))
    with warnings.catch_warnings(action="error"):
        result = dpstats.mmd_test(x, y, **QUICK)
    assert result.reject and [float(one.epsilon) for one in result.charges] == [7 / 8, 1 / 8]


def test_columns_of_different_units_get_their_own_scales(seeded):
    x, y = seeded.normal(size=(2, 1000, 3)) * [1e9, 1, 1e-6]
    y[:, 2] += 1e-6
    assert dpstats.mmd_test(x, y, **QUICK).reject


@pytest.mark.parametrize("more", [{}, {"renyi_order": 2}, {"delta": 1e-6}, {"explain_epsilon": 50}])
@pytest.mark.parametrize("test", [dpstats.mmd_test, dpstats.hsic_test])
def test_nothing_that_is_published_follows_the_sizes(test, more):
    results = [test(np.zeros(n), np.zeros(n), **QUICK | more | {"alpha": 0.025}) for n in (217, 5000)]
    assert results[0].charges != results[1].charges and results[0].sizes[0] == 217
    quiet = [replace(one, reject=False) for one in results]
    assert len({(str(one), repr(one), one._repr_html_(), json.dumps(one.to_dict())) for one in quiet}) == 1
    assert quiet[0].published_charges == parse_test(results[0].test, {"epsilon": 1, **more}).charges()


def test_a_public_size_is_published():
    assert dpstats.mmd_test(np.zeros(217), np.zeros(217), size=200, scale=1, **QUICK).to_dict()["sizes"] == [
        200,
        200,
    ]


def test_a_result_has_no_truth_value():
    x = np.arange(30.0)
    for result, asked in (
        (dpstats.drift_test(x, x, epsilon=1), "reject"),
        (dpstats.nonprivate.mmd_test(x, x), "reject"),
        (dpstats.audit_mechanism(x % 2, x % 2), "verdict"),
    ):
        with pytest.raises(TypeError, match=asked):
            bool(result)


STORED = {
    "decimal": lambda n: (pa.array([Decimal("19.99")] * n), [19.99] * n),
    "float32": lambda n: (np.full(n, 1e9 / 3, np.float32), np.full(n, 1e9 / 3)),
    "last bit": lambda n: ([0.1 + 0.2] * n, [0.3] * n),
    "t and f": lambda n: ([True, False] * (n // 2), ["t", "F"] * (n // 2)),
    "yes and no": lambda n: (["Yes", "no"] * (n // 2), [True, False] * (n // 2)),
    "negative zero": lambda n: tuple(pd.Categorical([zero] * n) for zero in ("-0.0", "0")),
    "text": lambda n: (["19.99"] * n, [19.99] * n),
}


@pytest.mark.parametrize("name", STORED)
def test_storage_is_no_change(seeded, name):
    x, y = (pa.table({"v": cells, "w": np.arange(800.0)}) for cells in STORED[name](800))
    assert not dpstats.drift_test(x, y, **SURE).reject
    assert dpstats.nonprivate.mmd_statistics(x, y, n_permutations=0)[0] < 1e-5


def test_a_float32_segment_has_its_records(seeded):
    x = pd.DataFrame({"dose": np.float32([0.1, 0.2] * 1000), "v": seeded.normal(size=2000)})
    y = x.assign(v=x.v + np.where(x.dose < 0.15, 1, -1))
    assert dpstats.drift_test(x, y, by={"dose": [0.1]}, **SURE).finding.segment == 0.1


@pytest.mark.parametrize(("before", "after"), [(range(50), range(50, 100)), (range(60), range(30))])
def test_many_small_categories_add_up(seeded, before, after):
    x, y = (
        pd.DataFrame({"shop": [f"s{code}" for code in seeded.choice(codes, 20_000)]})
        for codes in (before, after)
    )
    assert dpstats.drift_test(x, y, tolerance=0.03, **SURE).finding.change == "categories"


def test_the_column_of_by_is_tested_too(seeded):
    x, y = (
        pd.DataFrame({"site": seeded.choice(list(sites), 3000), "v": 0}) for sites in ("abcdefgh", "abcde")
    )
    assert dpstats.drift_test(x, y, by={"site": list("abcdefgh")}, **SURE).finding.column == "site"


@pytest.mark.parametrize("rows", [1, 6, 25])
def test_volume_sees_a_file_that_was_loaded_twice(rows):
    x = pd.DataFrame({"person": np.arange(2000).repeat(rows), "v": 0})
    found = dpstats.drift_test(x, pd.concat([x, x]), unit="person", volume=0.5, **SURE).finding
    assert found.change == "more records" and "loaded twice" in str(found)


def export(random, day, missing=0.0):
    return pd.DataFrame(
        {
            "seen": pd.Timestamp("2026-03-01") + pd.to_timedelta(day - random.integers(3, size=3000), "D"),
            "visit_id": 3000 * day + np.arange(3000),
            "_fivetran_synced": day,
            "wait": np.where(random.random(3000) < missing, np.nan, random.normal(size=3000)),
        }
    )


def test_dates_identifiers_and_stamps_do_not_take_the_finding(seeded):
    x, y = export(seeded, 0), export(seeded, 30, missing=0.2)
    result = dpstats.drift_test(x, y, **SURE)
    assert result.finding.column == "wait" and result.left_out == ("_fivetran_synced", "seen")
    assert "_fivetran_synced, seen" in str(result) and result.to_dict()["left_out"] == list(result.left_out)
    assert dpstats.drift_test(x, y, columns=["seen", "wait"], **SURE).finding.column == "seen"


@pytest.mark.parametrize(("written", "change"), [(30, None), (20, "older")])
def test_dates_are_ages_where_the_data_has_a_date(seeded, written, change):
    x, y = (
        replace(as_sample(export(seeded, own), "x"), days=(date(2026, 3, 1) + timedelta(day),))
        for own, day in ((0, 0), (written, 30))
    )
    found = dpstats.drift_test(x, y, **SURE).finding
    assert (found and (found.column, found.change)) == (change and ("seen", change))


def test_tiny_groups_do_not_take_the_explanation(seeded):
    groups = {
        name: seeded.normal(size=size) for name, size in zip("abcdef", (3, 4, 5, 600, 600, 600), strict=True)
    }
    groups["e"] += 1
    named = {dpstats.groups_test(groups, explain_epsilon=0.5, scale=1, **QUICK).group for _ in range(10)}
    assert named == {"e"}


def test_no_record_moves_a_groups_standing_by_more_than_1(seeded):
    def standing(values):
        procedure = parse_test(
            "groups",
            {"groups": [0, 1, 2], "epsilon": 1, "explain_epsilon": 1, "scale": 1, "n_permutations": 19},
        )
        with procedure.measured((values, np.repeat([0, 1, 2], [2, 5, 40])), ONE) as summary:
            bound = summary.by_column.sensitivity
            return summary.by_column.statistic.standing(
                bound.floored(summary.by_column.values)[:, 0], bound.observed
            )[0]

    moves = []
    for row in seeded.integers(9, size=30):
        values = 100.0 * (seeded.random(47) < seeded.choice([0, 0.5]))
        moves.append(
            np.abs(standing(values) - standing(np.where(np.arange(47) == row, 100 - values, values))).max()
        )
    assert 0.85 < max(moves) <= 1


def test_given_a_continuous_column_is_refused(seeded):
    x = pd.DataFrame({"a": seeded.normal(size=500), "hours": seeded.integers(5000, size=500)})
    with pytest.raises(dpstats.InputError, match="cut points"):
        dpstats.hsic_test(x, x.a, given="hours", epsilon=1)


@pytest.mark.parametrize("nothing", [pd.DataFrame({"count": []}), {}, 0])
def test_a_mechanism_that_gives_nothing_does_not_pass(nothing):
    with pytest.warns(dpstats.AssumptionWarning, match="same output"):
        result = dpstats.audit_function(lambda data: nothing, [1, 1], claimed_epsilon=1, runs=2000)
    assert result.verdict == "inconclusive"


@pytest.mark.parametrize("data", [[1, 1], np.eye(2), {"a": [1]}, pd.DataFrame({"a": [1]})])
def test_the_data_is_no_neighbour_of_itself(data):
    with pytest.raises(dpstats.InputError, match="only data itself"):
        dpstats.audit_function(len, data, neighbours=[data.copy()], claimed_epsilon=1)


def test_a_daily_snapshot_shows_missing_cells(seeded):
    people = pd.DataFrame({"person": range(5000), "pay": seeded.normal(size=5000), "ward": "north"})
    days, watch = pd.date_range("2026-01-01", periods=41), dpstats.Watch(0.5)
    options = {"unit": "person", "alpha": 0.1 / 366, "engine": ONE}
    assert not watch.anomaly_test(dict.fromkeys(days[:-1], people), **options).reject
    tonight = people.assign(pay=people.pay.mask(seeded.random(5000) < 0.15))
    found = watch.anomaly_test({days[-1]: tonight}, **options).finding
    assert (found.column, found.change) == ("pay", "more missing")


def test_a_date_column_that_goes_blank_is_found(seeded):
    x = pd.DataFrame({"pay": seeded.normal(size=2000), "born": pd.date_range("1970-01-01", periods=2000)})
    y = x.assign(born=(x.born + timedelta(9999)).mask(x.index < 1400))
    found = dpstats.drift_test(x, y, **SURE).finding
    assert (found.column, found.change) == ("born", "more missing")


@pytest.mark.parametrize("name", ["id", "Customer Number"])
def test_a_running_number_is_no_difference_to_mmd(seeded, name):
    rows = pd.DataFrame({name: range(4000), "pay": np.tile(seeded.normal(size=2000), 2)})
    x, y, options = rows[:2000], rows[2000:], {"epsilon": 1e4, "n_permutations": 39}
    assert not dpstats.mmd_test(x, y, **options).reject
    assert dpstats.mmd_test(x, y, scale={name: 1000}, **options).reject


def test_a_doubled_night_hides_no_loss_and_a_name_may_change_its_case(seeded):
    watch, alarms = dpstats.Watch(2), {}
    for number, day in enumerate(pd.date_range("2026-01-01", periods=46)):
        rows = {30: 6000, 43: 0}.get(number, 3000)
        table = pd.DataFrame({"Age" if number == 33 else "age": seeded.normal(size=rows)})
        if (result := watch.anomaly_test({day: table}, alpha=1e-8, engine=ONE)).reject:
            alarms[number], watch = result.finding.change, watch.next_round()
    assert alarms == {30: "more records", 43: "fewer records"}
