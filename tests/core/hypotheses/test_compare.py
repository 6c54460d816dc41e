"""Comparisons of means, against Welch's test, regression and simulation."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dpstats
from dpstats._hypotheses import parse_test
from dpstats._hypotheses.compare.estimate import Estimate, above
from dpstats._privacy.moments import WHOLE, parts_of


def test_without_much_noise_it_is_welchs_interval(seeded):
    x, y = seeded.normal(50, 8, 4000), seeded.normal(52, 12, 3000)
    found, welch = (
        dpstats.compare(x, y, bounds=(0, 100), epsilon=1000),
        stats.ttest_ind(y, x, equal_var=False),
    )
    assert (found.low, found.high) == pytest.approx(tuple(welch.confidence_interval()), abs=0.01)
    assert found.means == pytest.approx((x.mean(), y.mean()), abs=0.01) and found.reject


def test_the_tail_of_the_error_is_that_of_known_laws():
    assert above(4, 1, np.empty(0)) == pytest.approx(stats.norm.sf(4), rel=1e-6)
    assert above(9, 1e-9, np.ones(2)) == pytest.approx((2 + 9) * np.exp(-9) / 4, rel=1e-4)


def sums(x, y, **options):
    test = parse_test("compare", {"column": "v", "bounds": (0, 1), "epsilon": 1, **options})
    with test.measured([x, y], dpstats.ThreadEngine(1)) as summary:
        return summary.sums


def test_a_record_moves_the_sums_by_one_or_if_it_changes_by_two():
    values = np.append(np.random.default_rng(0).random(10**5), [0, 1, 0.5, 1e-300, 1 - 1e-16])
    assert (parts_of(values) >= 0).all() and (parts_of(values).sum(axis=0) == WHOLE).all()
    table, given = pd.DataFrame({"v": [0.2, 0.9], "s": [1.0, 3]}), {"s": [2]}
    records = [
        pd.DataFrame({"v": [v], "s": [s]}) for v in (-9, 0.4, 1e300, np.inf, np.nan) for s in (0.0, 5, np.nan)
    ]
    found = [sums(pd.concat([table, one]), table, given=given) for one in records]
    found += [sums(table, pd.concat([table, one]), given=given) for one in records]
    assert max(np.abs(one - sums(table, table, given=given)).sum() for one in found) == WHOLE
    assert dpstats.compare([0.5], [0.5], bounds=(0, 1), epsilon=4).noise_scale == pytest.approx(
        2 / 4, rel=1e-5
    )


DRAWS = {
    "skewed": lambda random, n: random.lognormal(-3, 1, n).clip(0, 1),
    "rare": lambda random, n: 1.0 * (random.random(n) < 0.01),
    "even": lambda random, n: 1.0 * (random.random(n) < 0.5),
    "narrow": lambda random, n: random.normal(0.6, 0.05, n),
}


@pytest.mark.parametrize(("first", "second"), [("skewed", "narrow"), ("rare", "rare"), ("even", "rare")])
@pytest.mark.parametrize(("n", "epsilon"), [(50, 1), (50, 100), (1000, 1)])
def test_the_interval_covers_the_truth(first, second, n, epsilon):
    random, missed = np.random.default_rng(0), 0
    truth = np.subtract(*(DRAWS[name](random, 10**6).mean() for name in (second, first)))
    for _ in range(600):
        exact = np.array([[parts_of(DRAWS[name](random, n)).sum(axis=1)] for name in (first, second)]) / WHOLE
        found = Estimate.of(exact + random.laplace(0, 2 / epsilon, exact.shape), 2 / epsilon)
        missed += (
            bool(found.records) and above(abs(found.difference - truth), found.sampling, found.noises) < 0.025
        )
    assert missed < 59  # At 5%, more has a chance below 1e-6.


def test_given_removes_what_the_mix_of_strata_explains(seeded):
    def school(share):
        old = seeded.random(20_000) < share
        return pd.DataFrame({"age": 10 + 8 * old, "passed": seeded.random(20_000) < 0.3 + 0.4 * old})

    x, y = school(0.2), school(0.7)
    plain, adjusted = (
        dpstats.compare(x, y, column="passed", epsilon=2, **more) for more in ({}, {"given": {"age": [14]}})
    )
    both = pd.concat([x.assign(y=0), y.assign(y=1)]).assign(one=1)
    slope = np.linalg.lstsq(both[["y", "age", "one"]].astype(float), both.passed.astype(float))[0][0]
    assert plain.difference == pytest.approx(0.2, abs=0.02) and "%" in plain.summary
    assert adjusted.difference == pytest.approx(slope, abs=0.003)


def test_a_person_counts_once(seeded):
    x = pd.DataFrame({"id": [*range(2000), *[0] * 9000], "v": [1.0, *[0] * 1999, *[1] * 9000]})
    y = pd.DataFrame({"id": range(5000, 7000), "v": 0.0})
    assert abs(dpstats.compare(x, y, bounds=(0, 1), unit="id", epsilon=2).difference) < 0.02


def test_one_sided_and_equivalence_tests(seeded):
    x, y = seeded.normal(0, 1, 5000), seeded.normal(0.2, 1, 5000)
    questions = {"alternative": "greater"}, {"alternative": "less"}, {"margin": 0.4}, {"margin": 0.1}
    found = [dpstats.compare(x, y, bounds=(-5, 5), epsilon=2, **one) for one in questions]
    assert [one.reject for one in found] == [True, False, True, False]
    assert found[0].high == 10 and found[2].confidence == 0.9 and "within ±0.4" in str(found[2])


def test_too_few_records_give_the_whole_range(seeded):
    found = dpstats.compare([1.0], [], bounds=(0, 5), epsilon=0.1)
    assert (found.low, found.high, found.reject) == (-5, 5, False)
    assert np.isnan([found.difference, *found.means]).all() and "too few records" in found.summary
    assert "nan" not in str(found) and json.loads(json.dumps(found.to_dict(), allow_nan=False))


def test_the_text_has_the_digits_that_the_interval_supports(seeded):
    found = dpstats.compare(np.full(300, 2012.0), np.full(300, 2014.0), bounds=(2000, 2020), epsilon=1e6)
    assert "mean of the outcome" in found.summary and "2,012.00" in str(found) and "2,014.00" in str(found)
    rare = dpstats.compare(np.arange(10**5) < 10, np.arange(10**5) < 50, epsilon=1e6)
    assert "+0.040 percentage points" in rare.summary and "at most" not in str(rare)


def test_series_and_lists_are_columns(seeded):
    grades = pd.Series([3, None, 5] * 100, name="grade")
    found = dpstats.compare(grades, grades + 1, bounds=(0, 9), epsilon=1e6)
    assert found.difference == pytest.approx(1, abs=1e-3)
    assert dpstats.compare(grades > 4, (grades > 2).rename("other"), epsilon=1).is_rate
    assert dpstats.compare([True, False] * 50, [True] * 50, epsilon=1).is_rate


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Name the column"),
        ({"column": "v"}, "bounds"),
        ({"column": "ward"}, "derive"),
        ({"column": "v", "bounds": (0, 1), "given": "ward"}, "must list"),
        ({"margin": 1, "alternative": "less"}, "equivalence"),
        ({"column": "v", "bounds": (0, 1), "margin": 5}, "any data would pass"),
        ({"column": "v", "bounds": (0, 1), "given": {"V": [0.5]}}, "is the outcome"),
    ],
)
def test_refusals(options, words):
    table = pd.DataFrame({"v": [0.5] * 9, "ward": "north"})
    with pytest.raises(dpstats.InputError, match=words):
        dpstats.compare(table, table, epsilon=1, **options)


@pytest.mark.parametrize(
    ("test", "shift", "options"), [("compare", 0.25, {"bounds": (-4, 4)}), ("drift", 0.5, {})]
)
def test_the_planned_rows_give_the_planned_power(seeded, test, shift, options):
    n = dpstats.required_rows(test=test, shift=shift, epsilon=1, power=0.6, **options)
    run = dpstats.compare if test == "compare" else dpstats.drift_test
    found = [
        run(seeded.normal(size=n), seeded.normal(shift, size=n), epsilon=1, **options).reject
        for _ in range(300)
    ]
    assert np.mean(found) == pytest.approx(0.6, abs=0.14)


def test_one_sided_power_follows_the_sign_of_the_shift():
    plan = {"test": "compare", "n": 500, "epsilon": 1, "bounds": (-4, 4)}
    less, greater = (
        [dpstats.power(shift=shift, alternative=side, **plan) for shift in (-0.2, 0.2)]
        for side in ("less", "greater")
    )
    assert less == pytest.approx(greater[::-1]) and less[0] > 0.7 and less[1] < 0.001


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": None}, "standard deviations"),
        ({"bounds": (-0.5, 0.5)}, "standard deviations"),
        ({"alternative": "less"}, "sign"),
        ({"margin": 0.1}, "within margin"),
        ({"columns": 5}, "one column"),
        ({"columns_y": 5}, "columns_y"),
        ({"shifted_columns": 0}, "shifted_columns"),
    ],
)
def test_plans_that_make_no_sense_are_refused(options, words):
    with pytest.raises(dpstats.InputError, match=words):
        dpstats.required_rows(**{"test": "compare", "shift": 0.2, "epsilon": 1, "bounds": (-4, 4)} | options)


def test_the_plot_shows_the_interval(seeded):
    import matplotlib

    matplotlib.use("agg")
    found = dpstats.compare(seeded.random(900), seeded.random(900), bounds=(0, 1), epsilon=1, margin=0.1)
    (segment,) = found.plot().collections[0].get_segments()
    matplotlib.pyplot.close("all")
    assert segment[:, 0] == pytest.approx([found.low, found.high])


def test_many_small_strata_of_a_rare_event_keep_the_level(seeded):
    def table(rows):
        return pd.DataFrame({"event": seeded.random(rows) < 0.02, "age": seeded.uniform(0, 50, rows)})

    options = {"column": "event", "given": {"age": list(range(1, 50))}, "epsilon": 1}
    assert sum(dpstats.compare(table(15_000), table(1500), **options).reject for _ in range(60)) <= 11


def test_the_words_true_and_false_are_a_rate_within_bounds():
    x, y = (pd.DataFrame({"ill": ["true"] * ill + ["false"] * (1000 - ill)}) for ill in (100, 300))
    assert dpstats.compare(x, y, bounds=(0, 1), epsilon=1000).difference == pytest.approx(0.2, abs=1e-3)


def test_a_rare_event_in_a_small_sample_keeps_each_tail(seeded):
    def is_below():
        events = seeded.binomial([100, 3000], 0.1)
        parts = np.column_stack([[100, 3000] - events, [0, 0], events])[:, None]
        return Estimate.of(parts + seeded.laplace(0, 0.1, (2, 1, 3)), 0.1).interval(0.025)[0] > 0

    assert sum(is_below() for _ in range(1000)) <= 33
