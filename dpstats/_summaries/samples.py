"""The summary of a sample."""

import datetime

import numpy as np

from dpstats._data.sample import Column, Sample, find_column
from dpstats._execution.engine import Workspace
from dpstats._privacy.secret import Secret
from dpstats._summaries.summary import DaySummary
from dpstats._summaries.tally import By, Outline


def summarize(
    workspace: Workspace,
    sample: Sample,
    day: datetime.date | None = None,
    *,
    unit: str | None = None,
    by: By | None = None,
    secret: Secret | None = None,
) -> DaySummary:
    """With a `unit`, each person gives one random row, and rows without a unit are dropped."""
    random = (secret or Secret(Secret.draw_key())).stream(f"summary of {day}")
    columns = list(sample.columns or (Column(name, "numeric") for name in sample.names))
    cells, rows = sample.rows.read(0, sample.rows.count).T, None
    if unit is not None:
        at = find_column(unit, sample.names, "the table, for unit")
        order = random.permutation(np.flatnonzero(~np.isnan(cells[at])))
        _, firsts, rows = np.unique(cells[at, order], return_index=True, return_counts=True)
        cells, unit = np.delete(cells[:, order[firsts]], at, axis=0), columns.pop(at).name
    outline = Outline.of(columns, unit, by)
    return outline.summary(outline.tally(cells, day, rows, random.permutation(len(cells.T))), day)
