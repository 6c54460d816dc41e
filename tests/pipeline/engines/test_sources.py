"""Databases and lakes on every engine, and the Parquet that Spark writes."""

from datetime import date

import pyarrow.compute as pc
import pytest

from dpstats_pipeline.extension import TableByDate, open_table
from tests.pipeline.sources.generated import assert_same, frame_rows, generate, staged_rows
from tests.pipeline.sources.stores import STORES, payments


@pytest.mark.parametrize("kind", ["sqlite", "delta", "iceberg"])
def test_a_date_of_a_table_on_every_engine(engine, kind, tmp_path):
    store, rows = STORES[kind](tmp_path / "t"), payments([1, 2])
    store.append(rows, "paid_on")
    table = TableByDate(store.open(date_column="paid_on")).on(date(2026, 3, 2))
    assert_same(staged_rows(table, engine), frame_rows(rows.filter(pc.field("paid_on") == date(2026, 3, 2))))


def test_sparks_parquet_gives_the_frames_cells(spark, tmp_path):
    rows = generate(0)
    spark.createDataFrame(rows).write.parquet(str(tmp_path / "t"))
    assert_same(staged_rows(open_table(tmp_path / "t")), frame_rows(rows))
