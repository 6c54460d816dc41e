"""Spark and Dask collections as input."""

import datetime

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import dpstats
from dpstats import DataError, nonprivate
from dpstats.extension import parse_test
from dpstats_pipeline import SparkEngine
from dpstats_pipeline._engines.scratch import _ZarrStaged
from dpstats_pipeline.extension import open_table, stage_table

RANDOM = np.random.default_rng(5)
IMAGES = RANDOM.integers(256, size=(400, 2, 3), dtype=np.uint8)
TABLE = pd.DataFrame(
    {
        "a.b": np.where(RANDOM.random(400) < 0.1, np.nan, RANDOM.normal(size=400)),
        "ward": RANDOM.choice(["north", "south", "east"], 400),
        "day": pd.Timestamp("2026-01-01") + pd.to_timedelta(RANDOM.integers(99, size=400), "D"),
        "id": np.arange(400) // 2,
    }
)
OPTIONS = {"seed": 1, "n_permutations": 30}


def agree(statistics, distributed, local, engine, **options):
    expected = statistics(*local, **OPTIONS, **options)
    with pytest.MonkeyPatch.context() as patch:
        for method in ("read", "write"):
            patch.setattr(_ZarrStaged, method, lambda *_: pytest.fail("rows passed through the driver"))
        found = statistics(*distributed, engine=engine, **OPTIONS, **options)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_dask_arrays(dask_engine):
    array = da.from_array(IMAGES, chunks=(70, 1, 2))
    kept = IMAGES[:, 0, 0] > 100
    of_unknown_length = array[da.from_array(kept, chunks=70)]
    local = IMAGES, IMAGES[kept]
    agree(nonprivate.mmd_statistics, (array, of_unknown_length), local, dask_engine, scale=100)
    with pytest.raises(DataError, match="DaskEngine"):
        dpstats.mmd_test(array, of_unknown_length, epsilon=1)


def test_a_dask_array_is_sliced_on_other_engines():
    found = nonprivate.hsic_statistics(da.from_array(IMAGES, chunks=70), IMAGES, scale=100, **OPTIONS)
    np.testing.assert_array_equal(found, nonprivate.hsic_statistics(IMAGES, IMAGES, scale=100, **OPTIONS))


def test_dask_frames(dask_engine):
    frame = dd.from_pandas(TABLE, npartitions=5)
    sides = [(table[table.id < 80], table[table.id >= 80]) for table in (frame, TABLE)]
    agree(nonprivate.mmd_statistics, *sides, dask_engine, unit="id")
    agree(nonprivate.hsic_statistics, (frame.ward, frame.id), (TABLE.ward, TABLE.id), dask_engine)
    with pytest.raises(DataError, match="x is empty"):
        dpstats.mmd_test(frame[frame.id < 0], frame, epsilon=1, engine=dask_engine)
    with pytest.raises(DataError, match="only its own engine"):
        dpstats.mmd_test(frame, frame, epsilon=1)


def test_a_shuffled_dask_frame_cannot_be_paired(dask_engine):
    frame = dd.from_pandas(TABLE, npartitions=5).shuffle("ward")
    with pytest.raises(DataError, match=r"persist\(\)"):
        dpstats.hsic_test(frame[["id"]], frame[["day"]], epsilon=1, engine=dask_engine)


@pytest.fixture
def spark_frame(spark, tmp_path):
    TABLE.assign(day=TABLE.day.dt.date).to_parquet(tmp_path / "table.parquet")
    return spark.read.parquet(str(tmp_path / "table.parquet"))


def test_spark_frames(spark, spark_frame, scratch, dask_engine):
    sides = spark_frame.where("id < 80"), spark_frame.where("id >= 80")
    engine = SparkEngine(spark, scratch=scratch)
    agree(nonprivate.mmd_statistics, sides, (TABLE[:160], TABLE[160:]), engine, scale=10)
    for other in (None, dask_engine):
        with pytest.raises(DataError, match=r"only its own engine.*SparkEngine"):
            dpstats.mmd_test(*sides, epsilon=1, engine=other)


def test_spark_timestamps(spark, scratch):
    times = [datetime.datetime(2026, 1, 1, hour, tzinfo=datetime.UTC) for hour in range(12)]
    frame, local = spark.createDataFrame([(one,) for one in times], ["at"]), pd.DataFrame({"at": times})
    found = nonprivate.mmd_statistics(frame, local[:6], scale=0.1, engine=SparkEngine(spark, scratch=scratch))
    assert found[0] == pytest.approx(nonprivate.mmd_statistics(local, local[:6], scale=0.1)[0], abs=1e-9)


def test_a_shuffled_spark_frame_is_paired_only_once_its_order_is_fixed(spark, spark_frame, scratch):
    engine, shuffled = SparkEngine(spark, scratch=scratch), spark_frame.repartition(3)
    with pytest.raises(DataError, match=r"localCheckpoint\(\)"):
        dpstats.hsic_test(shuffled.select("id"), shuffled.select("ward"), epsilon=1, engine=engine)
    fixed = shuffled.localCheckpoint()
    found = nonprivate.hsic_statistics(fixed.select("id"), fixed.select("ward"), scale_x=9, engine=engine)
    expected = nonprivate.hsic_statistics(TABLE[["id"]], TABLE[["ward"]], scale_x=9)
    assert found[0] == pytest.approx(expected[0], abs=1e-9)


def test_one_cell_does_not_recode_its_partition(dask_engine):
    days = pd.Series([datetime.date(2026, 1, 1 + row % 2) for row in range(100)], dtype=object)
    with dask.config.set({"dataframe.convert-string": False}):
        x, y = (
            dd.from_pandas(pd.DataFrame({"day": cells}), 1)
            for cells in (days, days.mask(days.index == 0, "n/a"))
        )
        assert nonprivate.mmd_statistics(x, y, engine=dask_engine)[0] == pytest.approx(2**0.5 / 100)


def test_workers_spell_categories_as_the_driver_does(dask_engine, spark, scratch):
    clean = TABLE[["ward"]]
    padded = clean.assign(ward=clean.ward + " ")
    for frame, engine in (
        (dd.from_pandas(padded, npartitions=2), dask_engine),
        (
            spark.createDataFrame([(ward,) for ward in padded.ward], ["WARD"]),
            SparkEngine(spark, scratch=scratch),
        ),
    ):
        assert nonprivate.mmd_statistics(frame, clean, engine=engine, **OPTIONS)[0] < 1e-3


def test_a_workers_error_keeps_its_cell_apart(engine, tmp_path):
    # Below the rows that the driver looks at.
    (tmp_path / "t.csv").write_text("a,b\n" + "x,2\n" * 50_000 + "Note: Zoë,6\n")
    with engine.workspace() as workspace, pytest.raises(DataError, match="Zoë") as caught:
        stage_table(open_table(tmp_path / "t.csv"), workspace)
    assert caught.value.cells == ("Note: Zoë",) and "starts with a cell, so" in caught.value.redacted


def broken(table, engine):
    rules = {"a": "`a.b` > 0", "ward": "ward matches '.{5}'", "order": "`a.b` <= col(`a.b`)"}
    rules |= {"once": {"unique": ["ward", "id"]}, "known": {"column": "id", "in": range(150)}}
    with parse_test("rules", {"rules": rules, "epsilon": 1, "unit": "id"}).measured([table], engine) as found:
        return [int(one.missing[0]) for one in found.now.columns]


def test_rules_and_explanations_on_every_engine(engine, request):
    rows = ~(TABLE["a.b"] > 0), TABLE.ward == "east", TABLE["a.b"].isna()
    rows += TABLE.duplicated(["ward", "id"]), TABLE.id >= 150
    tables = [TABLE]
    if not isinstance(engine, dpstats.ThreadEngine):
        is_spark = isinstance(engine, SparkEngine)
        tables.append(
            request.getfixturevalue("spark_frame") if is_spark else dd.from_pandas(TABLE, npartitions=5)
        )
    for table in tables:
        assert broken(table, engine) == [TABLE.id[one].nunique() for one in rows]
        found = dpstats.explain(table, table, column="ward", categories=["east"], epsilon=90, engine=engine)
        assert found.after["east"] == pytest.approx((TABLE.ward == "east").mean(), abs=0.02)
