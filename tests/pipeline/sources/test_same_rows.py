"""The same rows give the same statistics, whoever stores them. A further writer is one entry of `WRITERS`."""

import datetime
import uuid
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from dpstats import nonprivate
from dpstats_pipeline.extension import ReadOptions, open_table, stage_tables

START = datetime.datetime(2024, 1, 1)
WORDS = ["ICU", "ICU ", "Zoë", "a, b", 'say "hi"', "two\nlines", "7", "none"]

# For each kind of column: its Arrow type, and how to draw one cell.
COLUMNS = {
    "real": (pa.float64(), lambda draw: draw.normal() * 10.0 ** draw.integers(-6, 2)),
    "whole": (pa.int64(), lambda draw: int(draw.integers(-5, 5))),
    "money": (pa.decimal128(9, 2), lambda draw: Decimal(int(draw.integers(-300, 300))) / 100),
    "flag": (pa.bool_(), lambda draw: bool(draw.integers(2))),
    "word": (pa.string(), lambda draw: WORDS[draw.integers(len(WORDS))]),
    "day": (pa.date32(), lambda draw: START.date() + datetime.timedelta(int(draw.integers(4)))),
    "moment": (pa.timestamp("us"), lambda draw: START + datetime.timedelta(3 * draw.random())),
    "instant": (
        pa.timestamp("us", "UTC"),
        lambda draw: START.replace(tzinfo=datetime.UTC) + datetime.timedelta(3 * draw.random()),
    ),
    "wait": (pa.duration("us"), lambda draw: datetime.timedelta(draw.normal())),
    "clock": (pa.time64("us"), lambda draw: (START + datetime.timedelta(draw.random())).time()),
    "vector": (pa.list_(pa.float64()), lambda draw: draw.normal(size=3).round(5).tolist()),
}
IDENTIFIERS = [lambda n: 2**60 + n, lambda n: f"p{n}", lambda n: str(uuid.UUID(int=7919**9 * n))]


def generated(seed):
    """Two tables with gaps, in shuffled columns. One column of the second has no value at all."""
    draw = np.random.default_rng(seed)
    names, tables = draw.permutation(list(COLUMNS)).tolist(), []
    for side in range(2):
        rows = int(draw.integers(25, 50))
        columns = {"id": pa.array([IDENTIFIERS[seed % 3](int(n)) for n in draw.integers(40, size=rows)])}
        for name in draw.permutation(names).tolist():
            kind, cell = COLUMNS[name]
            gaps = 1 if side and name == names[0] else 0.15
            columns[name] = pa.array(
                [None if draw.random() < gaps else cell(draw) for _ in range(rows)], kind
            )
        tables.append(pa.table(columns))
    return tables


def by_dask(table, path):
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    dd.from_pandas(frame, npartitions=3).to_parquet(path, compute_kwargs={"scheduler": "sync"})


# Each takes an Arrow table and a free path. It returns a frame, or a location with its reading options, or
# None if the table is at that path.
WRITERS = {
    "pandas frame": lambda table, path: table.to_pandas(),
    "Polars frame": lambda table, path: pl.from_arrow(table),
    "CSV": lambda table, path: table.to_pandas().to_csv(path),
    "Parquet by pandas": lambda table, path: table.to_pandas().rename(lambda row: row**2).to_parquet(path),
    "Parquet by Polars": lambda table, path: pl.from_arrow(table).write_parquet(path),
    "Parquet by Dask": by_dask,
}


def statistics(x, y):
    return nonprivate.mmd_statistics(x, y, unit="id", scale=1, n_permutations=5, seed=0, method="exact")


@pytest.mark.filterwarnings("error::dpstats_pipeline.extension.ReadingWarning")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("writer", WRITERS)
def test_the_same_rows_give_the_same_statistics(writer, seed, tmp_path, workspace):
    tables, paths = generated(seed), [tmp_path / "x", tmp_path / "y"]
    stored = [WRITERS[writer](table, path) for table, path in zip(tables, paths, strict=True)]
    stored = [(path, {}) if one is None else one for one, path in zip(stored, paths, strict=True)]
    if isinstance(stored[0], tuple):
        opened = [open_table(location, ReadOptions(**options)) for location, options in stored]
        stored = stage_tables(opened, workspace, unit="id")
    np.testing.assert_allclose(statistics(*stored), statistics(*tables), rtol=1e-6)
