"""People who come and go. A right rule fails one of these with a chance below 1e-6."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dpstats
from dpstats._data.records.lottery import _period_length
from dpstats._data.sample import Column, Sample
from dpstats._data.samples.pairing import pair_up
from dpstats._execution.rows import ArrayRows
from dpstats._privacy.secret import Secret
from tests.core.shares import dates, keeps_level

pytestmark = pytest.mark.usefixtures("seeded")
ENGINE = dpstats.ThreadEngine(1)
COLUMNS = Column("v", "numeric"), Column("id", "categorical")
KERNEL = {"n_permutations": 19, "scale": 1}


def members(random, days, size=2000, leaving=0.4):
    """Snapshots of a stable membership, with each member's tenure."""
    ids, tenure = np.arange(size), random.geometric(leaving, size) - 1
    for day in range(1, days + 1):
        yield np.column_stack([tenure, ids]).astype(float)
        new = random.random(size) < leaving
        ids, tenure = np.where(new, day * size + np.arange(size), ids), np.where(new, 0, tenure + 1)


def visits(random, days):
    """Rare visitors, who come once a fortnight, and regulars."""
    kind = np.repeat([0, 1], [4000, 300])
    for counts in random.poisson(np.where(kind, 2, 0.07), (days, len(kind))):
        yield np.repeat(np.column_stack([kind, np.arange(len(kind))]), counts, axis=0).astype(float)


def window(tables, first=None):
    sample = Sample(ArrayRows(np.vstack(tables)), COLUMNS)
    if first is None:
        return sample
    return replace(sample, dates=tuple(map(len, tables)), days=dates(first, first + len(tables)))


def samples(random, people, days, dated, rows=1):
    tables = [np.repeat(one, rows, axis=0) for one in people(random, sum(days))]
    return window(tables[: days[0]], 0 if dated else None), window(
        tables[days[0] :], days[0] if dated else None
    )


def records(x, y, protected=True, secret=None):
    with ENGINE.workspace() as workspace:
        found = pair_up(x, y, False, "id", protected).records(
            workspace, 1, secret or Secret(Secret.draw_key())
        )
        return [rows.read(0, rows.count)[:, 0].copy() for rows in (found.x, found.y)]


@pytest.mark.parametrize("protected", [True, False])
@pytest.mark.parametrize(
    "setting",
    [
        (members, (1, 1), False),
        (visits, (7, 1), False),
        (members, (1, 1), True, 3),
        (members, (7, 1), True),
        (members, (4, 2), True),
        (visits, (7, 1), True),
    ],
)
def test_both_samples_have_one_law(seeded, setting, protected):
    x, y = map(
        np.concatenate, zip(*(records(*samples(seeded, *setting), protected) for _ in range(8)), strict=True)
    )
    table = [np.bincount(one.astype(int).clip(max=3), minlength=int(min(x.max(), 3)) + 1) for one in (x, y)]
    assert stats.chi2_contingency(table).pvalue > 1e-8


@pytest.mark.parametrize(
    ("test", "options"),
    [
        (dpstats.drift_test, {}),
        (dpstats.mmd_test, KERNEL),
        (dpstats.mmd_test, KERNEL | {"size": 250}),
        (dpstats.ipm_test, {"metric": "kolmogorov", "n_permutations": 19}),
        (lambda *days, **options: dpstats.groups_test(days, **options), KERNEL),
    ],
)
def test_turnover_raises_no_alarm(seeded, test, options):
    count, size = 3 if test.__name__ == "<lambda>" else 2, 700 if "scale" in options else 4000
    days = (
        [pd.DataFrame(one, columns=["v", "id"]) for one in members(seeded, count, size)] for _ in range(12)
    )
    results = [test(*frames, epsilon=100, unit="id", engine=ENGINE, **options) for frames in days]
    assert keeps_level([result.reject for result in results], 0.05)


def test_nobody_is_dropped_where_it_is_public_that_nobody_recurs():
    tables = [np.column_stack([np.zeros(1000), 1000 * day + np.arange(1000)]) for day in range(4)]
    x, y = window(tables[:3], 0), window(tables[3:], 3)
    assert list(map(len, records(x, y, protected=False))) == [3000, 1000]
    assert list(map(len, records(replace(x, partition="a"), replace(y, partition="a")))) == [3000, 1000]
    assert list(map(len, records(x, y))) == pytest.approx([500, 500], abs=120)


@pytest.mark.parametrize("dated", [True, False])
def test_one_person_changes_one_record(seeded, dated):
    """With the same lots, and with each row's value naming its person."""
    tables = [one[:, [1, 1]] for one in members(seeded, 3, 40)]
    for person in range(40):
        secret = Secret(Secret.draw_key())
        without = [one[one[:, 1] != person] for one in tables]
        found = [
            np.concatenate(
                records(window(own[:2], dated or None), window(own[2:], 3 * dated or None), True, secret)
            )
            for own in (tables, without)
        ]
        assert len(set(found[0])) == len(found[0]) and set(found[0]) - {person} == set(found[1])


@pytest.mark.parametrize(
    ("x", "y", "length"),
    [(range(28), range(28, 35), 7), (range(7), [7], 1), ([0, 7], [14, 15], 1), ([0, 1, 5, 6], [8, 9], 2)],
)
def test_periods_are_shifts_of_one_another(x, y, length):
    assert _period_length(x, y) == length
