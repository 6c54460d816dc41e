"""Explanations, against NumPy's quantiles and shares; and what they cost."""

import json
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pytest

import dpstats
from dpstats import Explanation, InputError
from dpstats._data.cells import coding
from dpstats._privacy import privatizer
from dpstats._privacy.explanation import _KEYS, _OCTAVE, _ONE, _beside


def weights(random, people=10_000):
    return random.normal(75, 14, people).round(1)


@pytest.mark.parametrize("factor", [1, 2.2, 1000, 1e-9, -1])
def test_quartiles_need_no_bounds(seeded, factor):
    x, y = weights(seeded), factor * weights(seeded)
    found = dpstats.explain(x, y, epsilon=0.3)
    for side, values in ((found.before, x), (found.after, y)):
        assert side == pytest.approx({q: np.quantile(values, q) for q in (0.25, 0.5, 0.75)}, rel=0.05)
    assert "one value" not in found.summary


def test_a_constant_is_told_from_a_change_of_unit(seeded):
    found = dpstats.explain(weights(seeded), np.full(10_000, 999), epsilon=0.3)
    assert set(found.after.values()) == {999} and "one value" in found.summary


def test_too_few_records_give_no_quantile(seeded):
    found = dpstats.explain(weights(seeded, 30), weights(seeded, 0), epsilon=0.3)
    assert not found.before and not found.after and "too few" in found.summary


def wards(random, new):
    table = pd.DataFrame({"id": range(10_000), "ward": random.choice(["north", "south"], 10_000)})
    return table.assign(ward=table.ward.mask(table.id < new, "<b>$east$"))


def test_a_category_is_named_only_from_a_list_or_with_a_delta(seeded):
    x, y = wards(seeded, 0), wards(seeded, 500)
    listed = dpstats.explain(x, y, column="ward", epsilon=0.3, categories=["north", "south"])
    assert "east" not in json.dumps(listed.to_dict()) and listed.other[1] == pytest.approx(0.05, abs=0.02)
    named = dpstats.explain(x, y, column="ward", epsilon=0.3, delta=1e-6)
    assert named.after == pytest.approx(y.ward.value_counts(normalize=True).to_dict(), abs=0.02)
    assert named.before["<b>$east$"] < 0.02 and "<b>" not in named._repr_html_()


def test_three_people_are_never_named_however_many_rows_they_have():
    y = wards(np.random.default_rng(0), 3)
    y = pd.concat([y, y.iloc[[0, 1, 2] * 2000]])
    found = dpstats.explain(y, y, column="ward", epsilon=50, delta=0.2, unit="id")
    assert set(found.after) == {"north", "south"}


def test_booleans_dates_and_missing_cells(seeded):
    days = pd.Series(pd.Timestamp("2026-01-01") + pd.to_timedelta(np.arange(9999) % 101, "D"))
    x = pd.DataFrame({"flag": np.arange(9999) % 4 == 0, "day": days})
    y = x.assign(flag=~x.flag, day=days.mask(x.flag) + pd.Timedelta(days=365))
    flag, day = (dpstats.explain(x, y, column=name, epsilon=5) for name in x)
    assert (flag.before[True], flag.after[True]) == pytest.approx((0.25, 0.75), abs=0.01)
    assert abs((day.after[0.5] - day.before[0.5]).days - 365) <= 8
    assert day.missing == pytest.approx((0, 0.25), abs=0.01)
    for found in (flag, day):
        assert Explanation.from_dict(json.loads(json.dumps(found.to_dict()))) == found


@pytest.mark.parametrize("column", ["id", "ward"])
def test_the_parts_add_up_to_what_was_asked(seeded, monkeypatch, column):
    """A changed person moves two counts of a vector, so such a release costs twice its budget."""
    spent = []
    for name, times in (("noisy_values", 2), ("noisy_argmax", 1)):
        real = getattr(privatizer, name)

        def charged(values, bound, budget, *more, real=real, times=times):
            spent.append(times * budget.epsilon)
            return real(values, bound, budget, *more)

        monkeypatch.setattr(privatizer, name, charged)
    dpstats.explain(
        wards(seeded, 0), wards(seeded, 500), column=column, epsilon=2, delta=1e-6, quantiles=[0.1]
    )
    assert Fraction(19, 10) < sum(spent) <= 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Name the one to explain"),
        ({"column": "wrd"}, "'ward'"),
        ({"column": "ward", "categories": "north"}, "must list"),
        ({"column": "id", "categories": [1]}, "no categories"),
        ({"column": "id", "quantiles": [2]}, "quantile"),
    ],
)
def test_refusals(seeded, options, words):
    with pytest.raises(InputError, match=words):
        dpstats.explain(wards(seeded, 0), wards(seeded, 0), epsilon=1, **options)


def test_plots_draw_the_published_values(seeded):
    import matplotlib

    matplotlib.use("agg")
    x, y = wards(seeded, 0), wards(seeded, 500)
    found = dpstats.explain(x, y, column="ward", epsilon=1, delta=1e-6)
    axes = found.plot()
    axes.figure.canvas.draw()
    assert {*found.before.values(), *found.after.values()} <= {bar.get_width() for bar in axes.patches}
    for result in (dpstats.drift_test(x, y, epsilon=1), dpstats.mmd_test(x[:99], x[:99], epsilon=1)):
        drawn = result.plot()
        drawn.figure.canvas.draw()
        assert drawn.get_title("left")
    matplotlib.pyplot.close("all")


def test_a_category_is_not_named_for_sharing_its_code_with_a_common_one(monkeypatch):
    """The hash behind a code is public, so a text with the code of another can be searched for."""
    hashed = coding._hashed

    def colliding(text):
        return hashed(pc.replace_substring(text, "one person's secret", "north"))

    monkeypatch.setattr(coding, "_hashed", colliding)
    monkeypatch.setattr(coding, "_known_codes", {})
    y = pd.Series(["one person's secret", *["north"] * 500])
    assert set(dpstats.explain(y, y, epsilon=20, delta=1e-6).after) == {"north"}


@pytest.mark.parametrize("middle", [-2, 0, 3])
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_quartiles_on_the_other_side_of_zero(seeded, middle, unit):
    values = unit * np.rint(seeded.laplace(middle, 10, 30_000))
    found = dpstats.explain(values, -values, epsilon=0.5)
    for side, own in ((found.before, values), (found.after, -values)):
        assert side == pytest.approx({q: np.quantile(own, q) for q in (0.25, 0.5, 0.75)}, abs=1.1 * unit)


def test_noise_is_seldom_told_as_missing_cells(seeded):
    told = sum(
        "Missing" in dpstats.explain(np.ones(900), np.ones(900), epsilon=0.2).summary for _ in range(60)
    )
    assert told < 10


@pytest.mark.parametrize("median", [0, 1, -1, _ONE, -_ONE, _KEYS - _OCTAVE - 1, 1 - _KEYS + _OCTAVE])
def test_spans_reach_from_the_median_to_each_end_without_overlap(median):
    end = _KEYS - _OCTAVE
    for above, ends in ((True, (median, end)), (False, (1 - end, median + 1))):
        edges, log_prior = _beside(median, above)
        assert (edges[0], edges[-1]) == ends and (np.diff(edges) > 0).all()
        assert len(log_prior) == len(edges) - 1 and np.isfinite(log_prior).all()


@pytest.mark.parametrize(("after", "shown"), [(0.58, "unknown → unknown"), (0.9, "50% → 90%")])
def test_shares_that_the_noise_swamps_are_not_shown(after, shown):
    shares = {"a": 0.5}, {"a": after}
    found = dpstats.Explanation("ward", "category", *shares, (0, 0), (0.5, 1 - after), 0.3, 0.1, 0)
    assert shown in str(found) and "by 30 percentage points" in found.summary
    assert ("went from" in found.summary) == (after == 0.9)
