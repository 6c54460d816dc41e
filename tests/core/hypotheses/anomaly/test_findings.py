"""Each kind of fault is found once, and named. Seeded noise makes the outcomes certain."""

import datetime

import numpy as np
import pandas as pd
import pytest

import dpstats
from tests.core.nights import FIRST

pytestmark = pytest.mark.usefixtures("seeded")
OPTIONS = {"alpha": 1e-6, "unit": "id", "by": {"site": ["a", "b", "c"]}}
ROWS = 12_000


def night(number):
    random, day = np.random.default_rng(number), FIRST + datetime.timedelta(number)
    age = random.normal(50, 10, ROWS).round()
    return day, pd.DataFrame(
        {
            "id": np.arange(ROWS),
            "age": age,
            "cost": age + random.normal(0, 3, ROWS).round(),
            "kind": random.choice(["doctor", "lab"], ROWS),
            "paid": random.random(ROWS) < 0.5,
            "seen": pd.Timestamp(day) - pd.to_timedelta(random.integers(3, size=ROWS), "D"),
            "site": random.choice(["a", "b", "c"], ROWS),
        }
    )


@pytest.fixture(scope="module")
def usual():
    return dict(map(night, range(28)))


def changed(column, value, every):
    return lambda table: table.assign(**{column: table[column].mask(table["id"] % every == 0, value)})


@pytest.mark.parametrize(
    ("fault", "column", "change", "segment"),
    [
        (lambda table: table.assign(cost=table.cost * 2.2), "cost", "higher", None),
        (changed("age", np.nan, 50), "age", "more missing", None),
        (changed("age", 999, 25), "age", "above the usual range", None),
        (changed("kind", "video", 10), "kind", "new categories", None),
        (changed("paid", True, 2), "paid", "more true", None),
        (lambda table: table.assign(seen=table.seen - pd.Timedelta(days=2)), "seen", "older", None),
        (lambda table: pd.concat([table, table]), "id", "more rows a person", None),
        (lambda table: table[table.site != "b"], None, "segment vanished", "b"),
        (lambda table: table[:1000], None, "fewer records", None),
        (lambda table: table.assign(cost=table.cost.to_numpy()[::-1]), "age", "relation", None),
    ],
)
def test_a_fault_is_named_and_costs_one_alarm(usual, fault, column, change, segment):
    watch, (day, table), (later, again) = dpstats.Watch(2), night(28), night(29)
    found = watch.anomaly_test(usual | {day: fault(table)}, **OPTIONS).finding
    assert (found.column, found.change, found.segment) == (column, change, segment)
    assert found.other_column == ("cost" if change == "relation" else None)
    watch = watch.next_round()
    assert not watch.anomaly_test({later: fault(again)}, **OPTIONS).reject


def test_the_29th_date_is_the_first_that_is_tested(usual):
    watch = dpstats.Watch(2)
    assert watch.anomaly_test(usual, **OPTIONS).learning == 1
    result = watch.anomaly_test(dict([night(28)]), **OPTIONS)
    assert not (result.learning or result.reject)
