"""Summaries of small tables, for the tests of the anomaly test."""

import datetime

from dpstats import ThreadEngine
from dpstats._data.arrays.inputs import as_sample
from dpstats._privacy.secret import Secret
from dpstats._summaries.samples import summarize

FIRST = datetime.date(2026, 1, 5)


def summary(table, day=FIRST, seed=0, **options):
    sample = as_sample(table, "x", options.get("unit"), may_be_empty=True)
    with ThreadEngine().workspace() as workspace:
        return summarize(workspace, sample, day, secret=Secret(Secret.draw_key(seed)), **options)
