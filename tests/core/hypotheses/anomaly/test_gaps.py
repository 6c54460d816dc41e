"""A night's gaps, against their definitions."""

import itertools

import numpy as np
import pandas as pd
import pytest

from dpstats._hypotheses.anomaly.gaps import gaps_of
from dpstats._privacy.gaps import Gaps
from dpstats.errors import InputError
from tests.core.nights import summary

BY = {"site": ["a", "b", "nowhere"], "flag": [True]}


def table(random, rows, shift=0.0):
    return pd.DataFrame(
        {
            "x": np.where(random.random(rows) < 0.2, np.nan, random.normal(shift, 1, rows).round(1)),
            "code": pd.Categorical([f"c{one}" for one in random.geometric(0.1 + shift / 9, rows)]),
            "site": pd.Categorical(random.choice(["a", "b", "c"], rows)),
            "flag": random.random(rows) < 0.3 + shift / 4,
        }
    )


def dense(column, keys):
    counts = np.zeros((len(column.missing), len(keys)), np.int64)
    counts[column.segments, np.searchsorted(keys, column.keys)] = column.counts
    return counts


def by_definition(keys, x, y, dates, ordered):
    """Of values, rare values and novelty, from every event in turn."""
    k = min(x.sum(), y.sum() / dates)
    p, q = k * x / max(x.sum(), 1), k * y / max(y.sum(), 1)

    def rare(events):
        return 20 * (np.sqrt(events @ p + 100) - np.sqrt(events @ q + 100))

    if ordered:
        above = np.array([keys > key for key in (-np.inf, *keys)])
        tails = (above, ~above), (~above, above)
        return [
            [(gains @ (p - q)).max() for gains, _ in tails],
            [max(rare(gains).max(), -rare(loses).min()) for gains, loses in tails],
            [(gains @ (p - 2 * q)).max() for gains, _ in tails],
        ]
    sets = (np.arange(2**16)[:, None] >> keys % 16) & 1
    values = max(np.abs(p - q).max(), (sets @ (p - q)).max())
    each = np.minimum(np.abs(rare(np.eye(len(keys)))), 2 / 3 * np.maximum(p - 2 * q, q - 2 * p))
    return [[one, np.nan] for one in (values, each.max(initial=0), (p - 2 * q).clip(0).sum())]


@pytest.mark.parametrize("rows", [0, 150, 900])
def test_every_gap_is_what_its_definition_says(rows):
    random = np.random.default_rng(rows)
    tonight = summary(table(random, rows, 0.8), by=BY)
    baseline = [summary(table(random, size), by=BY) for size in (300, 0, 700)]
    gaps = gaps_of(tonight, baseline)
    values, rare, missing, volume, relations = gaps.layout.blocks(gaps.table)
    n, usual = tonight.people, sum(one.people for one in baseline) / 3
    order = [[one.name for one in tonight.columns].index(name) for name, _, _ in gaps.layout.columns]
    for at, own in enumerate(order):
        now, pool = tonight.columns[own], [one.columns[own] for one in baseline]
        keys = np.unique(np.concatenate([one.keys for one in (now, *pool)]))
        x, y = dense(now, keys), sum(dense(one, keys) for one in pool)
        for segment in range(5):
            found = values[:2, at, segment], rare[:2, at, segment], values[4:, at, segment]
            wanted = by_definition(keys, x[segment], y[segment], 3, now.kind != "category")
            np.testing.assert_allclose(found, wanted, atol=1e-9)
        shares = now.missing / n.clip(1) - sum(one.missing for one in pool) / (3 * usual).clip(1)
        np.testing.assert_allclose(missing[0, at] - missing[1, at], np.minimum(n, usual) * shares, atol=1e-9)
    np.testing.assert_allclose(volume[0] - volume[1], n - usual)
    change = tonight.signs / max(rows // 2, 1) - sum(one.signs for one in baseline) / 500
    wanted = [min(rows // 2, 500 / 3) * abs(change[pair]) / 2 for pair in itertools.combinations(order, 2)]
    np.testing.assert_allclose(relations[0], wanted, atol=1e-9)


def sizes(gaps, layout=None):
    """By kind, columns and segment."""
    layout = layout or gaps.layout
    names = [*(name for name, _, _ in layout.columns), None]
    places = ((kind, names[one], names[other], segment) for kind, one, other, segment in layout.places.T)
    return {
        key: size for key, size in zip(places, gaps.as_history(layout), strict=True) if not np.isnan(size)
    }


def test_columns_are_matched_by_name_and_kind():
    random = np.random.default_rng(0)
    now, usual = table(random, 200), [table(random, 200) for _ in range(2)]
    baseline = [summary(one) for one in usual]
    whole = gaps_of(summary(now), baseline)
    assert sizes(gaps_of(summary(now.iloc[:, ::-1].assign(new=1)), baseline)) == sizes(whole)

    others = {key: size for key, size in sizes(whole).items() if "x" not in key}
    usually_there = sum(one.x.notna().sum() for one in usual) / 2
    for changed in (now.drop(columns="x"), now.assign(x=now.site)):
        found = sizes(gaps_of(summary(changed), baseline))
        assert found == others | {(2, "x", None, 0): pytest.approx(usually_there)}

    young = gaps_of(summary(now), [summary(usual[0].drop(columns="x")), baseline[1]])
    alone = sizes(gaps_of(summary(now), baseline[1:]))
    assert sizes(young) == others | {key: size for key, size in alone.items() if "x" in key}

    narrow = gaps_of(summary(now), [summary(one.drop(columns="x")) for one in usual])
    assert sizes(narrow, whole.layout) == sizes(whole, narrow.layout) == others


def test_other_segments_are_refused():
    one = table(np.random.default_rng(0), 50)
    with pytest.raises(InputError, match="different segments"):
        gaps_of(summary(one, by=BY), [summary(one)])


def test_stored_gaps_come_back_whole_or_not_at_all():
    random = np.random.default_rng(0)
    gaps = gaps_of(summary(table(random, 99), by=BY), [summary(table(random, 99), by=BY)])
    data = gaps.to_bytes()
    assert Gaps.from_bytes(data).layout == gaps.layout
    np.testing.assert_array_equal(Gaps.from_bytes(data).table, gaps.table)
    for damaged in (b"", bytes(4), data[:-8], data[:-1] + bytes([data[-1] ^ 1])):
        with pytest.raises(ValueError):
            Gaps.from_bytes(damaged)
