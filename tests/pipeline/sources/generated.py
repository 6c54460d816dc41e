"""Seeded tables with every kind of column, and the statistics that any copy of one must give."""

import numpy as np
import pyarrow as pa

from dpstats import ThreadEngine
from dpstats._data.arrays.inputs import as_sample
from dpstats_pipeline.extension import stage_table


def generate(seed, rows=120):
    random = np.random.default_rng(seed)

    def with_gaps(values, stored=None):
        return pa.array(values, mask=random.random(rows) < random.choice([0, 0.2])).cast(
            stored or pa.array(values).type
        )

    instants = np.datetime64("2026-03-01", "us") + random.integers(-(10**15), 10**15, rows)
    return pa.table(
        {
            "id": random.permutation(rows),
            "count": with_gaps(random.integers(-(10**12), 10**12, rows)),
            "weight": with_gaps(random.normal(size=rows) * 10.0 ** random.integers(-8, 8)),
            "flag": with_gaps(random.random(rows) < 0.5),
            "ward": with_gaps(random.choice(["ICU", "St Mary's", 'a "b", c', "Zoë", "東京"], rows)),
            "born": with_gaps(instants.astype("datetime64[D]")),
            "seen": with_gaps(instants),
            "paid": with_gaps(instants, pa.timestamp("us", "UTC")),
        }
    )


def staged_rows(table, engine=None):
    """The kinds, and the coded cells in the order of the first column. A statistic sees nothing else."""
    with (engine or ThreadEngine(2)).workspace() as workspace:
        sample = stage_table(table, workspace)
        cells = np.array(sample.rows.read(0, sample.rows.count))
    return [(column.name, column.kind) for column in sample.columns], cells[np.argsort(cells[:, 0])]


def assert_same(found, expected):
    assert found[0] == expected[0]
    np.testing.assert_array_equal(found[1], expected[1])


def frame_rows(rows):
    """What `staged_rows` must give, as the tests of Python code a frame."""
    sample = as_sample(rows, "the frame")
    cells = sample.rows.read(0, len(rows))
    return [(column.name, column.kind) for column in sample.columns], cells[np.argsort(cells[:, 0])]
