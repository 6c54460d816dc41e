"""Tables to summarise, and their counts by pandas alone."""

import datetime as dt

import numpy as np
import pandas as pd

DAYS = [dt.date(2026, 3, 1) + dt.timedelta(at) for at in range(4)]
BY = {"site": ["a", "b", "nowhere"], "online": [True]}


def values_of(keys):
    """The number at the middle of each key's cell, which keeps 13 bits of the mantissa."""
    return np.copysign((np.abs(keys).astype(np.int64) << 39).view(np.float64), keys)


def visits(day, people=300, seed=0):
    """A person's rows of one date are alike, so the counts do not depend on which is drawn.

    Every number lies on the grid.
    """
    random = np.random.default_rng([seed, day.toordinal()])
    table = pd.DataFrame(
        {
            "member": np.where(random.random(people) < 0.05, None, [f"m{at}" for at in range(people)]),
            "site": random.choice(["a", "b", "c"], people),
            "online": random.random(people) < 0.3,
            "cost": np.where(random.random(people) < 0.1, np.nan, random.integers(-50, 50, people) / 4),
            "opened": pd.Timestamp(day) - pd.to_timedelta(random.integers(0, 9, people), "D"),
            "paid": pd.Timestamp(day),
        }
    )
    return table.loc[table.index.repeat(random.integers(1, 5, people))].sample(frac=1, random_state=random)


def expected(table, day, unit=None):
    """What `counted` should give under `BY`."""
    table = table.assign(opened=(pd.Timestamp(day) - table.opened).dt.days)
    if unit:
        table = table.assign(rows=table.groupby(unit).site.transform("size")).dropna(subset=unit)
        table = table.drop_duplicates(unit).assign(member=lambda people: people.rows)
    parts = [table, *(table[table[name] == value] for name, values in BY.items() for value in values)]
    found = {"people": [len(part) for part in parts]}
    for name in ["cost", "opened", "online", *filter(None, [unit])]:
        found[name] = [(part[name].value_counts().to_dict(), part[name].isna().sum()) for part in parts]
    return found | {"site": [sorted(part.site.value_counts()) for part in parts]}


def counted(summary):
    """The people of each segment, and each column's counts by value and missing cells in it."""
    found = {"people": summary.people.tolist()}
    for column in summary.columns:
        values = column.keys if column.kind in ("category", "boolean") else values_of(column.keys)
        owns = [column.segments == segment for segment in range(len(summary.people))]
        found[column.name] = [
            (dict(zip(values[own].tolist(), column.counts[own].tolist(), strict=True)), missing)
            for own, missing in zip(owns, column.missing, strict=True)
        ]
    return found | {"site": [sorted(counts.values()) for counts, _ in found["site"]]}
