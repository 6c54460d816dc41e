"""The same rows are the same sample, wherever they are stored."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from dpstats_pipeline.extension import open_table, stage_tables
from tests.pipeline.sources.generated import assert_same, frame_rows, generate, staged_rows
from tests.pipeline.sources.stores import TRANSACTIONAL, Snowflake
from tests.pipeline.sources.test_same_rows import generated, statistics

SEEDS = range(2)
# The columns for which a store has no type. Its users keep them as numbers, and times as days.
AS_NUMBERS = {
    "sqlite": ["wait", "clock", "money"],
    "delta": ["wait", "clock"],
    "iceberg": ["wait"],
    "catalog": ["wait"],
    "mapped": ["wait", "clock"],
    "snowflake": ["wait"],
}


def as_stored(rows, kind):
    for name in AS_NUMBERS.get(kind, ()):
        cells = rows[name]
        numbers = cells.cast(pa.float64()) if name == "money" else pc.divide(cells.cast(pa.int64()), 86_400e6)
        rows = rows.set_column(rows.column_names.index(name), name, numbers)
    return rows


@pytest.mark.filterwarnings("error::dpstats_pipeline.extension.ReadingWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", TRANSACTIONAL)
def test_every_kind_of_column_gives_the_frames_statistics(kind, seed, new_store, workspace):
    tables, opened = generated(seed), []
    for name, table in zip("xy", tables, strict=True):
        store, rows = new_store(kind, name), as_stored(table, kind)
        doomed = rows[:5].set_column(rows.column_names.index("whole"), "whole", pa.array([99] * 5))
        store.append(rows[5:])
        store.overwrite(pa.concat_tables([rows, doomed]).combine_chunks())
        store.delete("whole = 99")
        opened.append(store.open())
    found = statistics(*stage_tables(opened, workspace, unit="id"))
    np.testing.assert_allclose(found, statistics(*tables), rtol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_store_gives_the_frames_cells(store, seed):
    rows = generate(seed)
    if hasattr(store, "overwrite"):
        store.append(rows[:60] if isinstance(store, Snowflake) else generate(seed + 100))  # See its type_of.
        store.overwrite(rows)
        store.delete("id < 20")
        rows = rows.filter(pc.field("id") >= 20)
    else:
        store.append(rows)
    assert_same(staged_rows(store.open()), frame_rows(rows))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("writer", ["pandas", "polars", "dask"])
def test_every_writers_parquet_gives_the_frames_cells(writer, seed, tmp_path):
    rows, path = generate(seed), tmp_path / "t.parquet"
    if writer == "polars":
        pytest.importorskip("polars").from_arrow(rows).write_parquet(path)
    else:
        frame = rows.to_pandas(types_mapper=pytest.importorskip("pandas").ArrowDtype)
        if writer == "dask":
            pytest.importorskip("dask.dataframe").from_pandas(frame, 3).to_parquet(path, write_index=False)
        else:
            frame.to_parquet(path)
    assert_same(staged_rows(open_table(path)), frame_rows(rows))


@pytest.mark.parametrize("kind", TRANSACTIONAL)
def test_a_command_gives_the_statistic_of_a_file(kind, new_store, cli, tmp_path):
    store, rows = new_store(kind), generate(7).sort_by("id")
    store.append(rows)
    pq.write_table(rows, tmp_path / "t.parquet")
    flags = (
        "--table",
        store.table or "t",
        "--split",
        "id < 60",
        "--nonprivate",
        "--seed",
        1,
        "--engine",
        "threads",
        "--json",
    )
    done = [cli("mmd", path, *flags) for path in (store.path, tmp_path / "t.parquet")]
    assert [one.returncode for one in done] == [0, 0], done[0].stderr
    found, expected = (json.loads(one.stdout) for one in done)
    assert found["statistic"] and found == expected


@pytest.mark.parametrize("kind", TRANSACTIONAL)
def test_long_identifiers_stay_apart(kind, new_store):
    store = new_store(kind)
    store.append(pa.table({"id": [2**62 + at for at in range(50)]}))
    assert len(set(staged_rows(store.open(categorical=["id"]))[1][:, 0])) == 50
