"""Summaries of stored tables, against pandas."""

import numpy as np
import pandas as pd
import pytest

from dpstats._data.filters.parser import parse_filter
from dpstats._summaries import counting, spill
from dpstats._summaries.stored import summary_to_bytes
from dpstats.errors import DataError, OptionError
from dpstats.extension import Secret
from dpstats_pipeline._sources.text.delimited import Delimited
from dpstats_pipeline._summaries import reader
from dpstats_pipeline._summaries.tables import each_summary
from dpstats_pipeline.extension import ReadOptions, SummaryRequest, TableByDate, open_table
from tests.pipeline.summaries.twin import BY, DAYS, counted, expected, values_of, visits

DAY, SECRET = DAYS[0], Secret(np.arange(32, dtype=np.uint8))


def request(unit=None, **more):
    return SummaryRequest(["cost", "opened", "absent"], unit, by=BY, **more)


def summary_of(workspace, path, asked, secret=None, **options):
    return dict(each_summary(workspace, {DAY: open_table(path, ReadOptions(**options))}, asked, secret))[DAY]


def in_files(table, folder, files):
    for at in range(files):
        table[at::files].to_parquet(folder / f"{at}.parquet", index=False, row_group_size=40)
    return folder / "*.parquet"


def test_every_engine_counts_what_pandas_does(engine, workspace, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_PIECES_A_TASK", 1)
    table = visits(DAY)
    path = in_files(table, tmp_path, 3)
    with engine.workspace() as own:
        summary = summary_of(own, path, request("member"), SECRET)
    assert counted(summary) == expected(table, DAY, "member")
    assert summary_to_bytes(summary) == summary_to_bytes(
        summary_of(workspace, path, request("member"), SECRET)
    )


@pytest.mark.parametrize("unit", [None, "member"])
@pytest.mark.parametrize(
    ("files", "pieces", "block"), [(1, 64, 2**20), (1, 64, 97), (5, 1, 64), (7, 3, 1000)]
)
def test_the_cutting_of_rows_changes_no_count(workspace, tmp_path, monkeypatch, unit, files, pieces, block):
    monkeypatch.setattr(reader, "_PIECES_A_TASK", pieces)
    monkeypatch.setattr(spill, "_BLOCK_ROWS", block)
    monkeypatch.setattr(counting, "_CELLS_HELD", block)
    table = visits(DAY)
    summary = summary_of(workspace, in_files(table, tmp_path, files), request(unit))
    assert counted(summary) == expected(table, DAY, unit)
    assert summary.pairs == summary.people[0] // 2


def test_each_of_a_persons_rows_is_as_likely(workspace, tmp_path, monkeypatch):
    """Three rows lie in one file and one in another. The false-alarm rate is below 1e-9."""
    monkeypatch.setattr(reader, "_PIECES_A_TASK", 1)
    monkeypatch.setattr(spill, "_BLOCK_ROWS", 5000)
    table = pd.DataFrame({"member": np.arange(8000).repeat(4), "nth": np.tile(range(4), 8000)})
    table[table.nth < 3].to_parquet(tmp_path / "a.parquet", index=False)
    table[table.nth == 3].to_parquet(tmp_path / "b.parquet", index=False)
    asked = SummaryRequest(unit="member")
    nth, rows = summary_of(workspace, tmp_path / "*.parquet", asked, SECRET).columns
    assert np.abs(nth.counts - 2000).max() < 6.5 * np.sqrt(8000 * 3 / 16)
    assert (values_of(rows.keys).tolist(), rows.counts.tolist()) == ([4], [8000])


@pytest.mark.parametrize("unit", [None, "member"])
def test_where_comes_before_a_persons_row_is_drawn(workspace, tmp_path, unit):
    table = visits(DAY)
    table["claim"] = np.arange(len(table))
    table.to_parquet(tmp_path / "t.parquet", index=False)
    summary = summary_of(workspace, tmp_path / "t.parquet", request(unit, where=parse_filter("claim < 400")))
    assert counted(summary) == expected(table[table.claim < 400], DAY, unit)


def test_csv_and_parquet_fall_in_the_same_cells(workspace, tmp_path):
    table = visits(DAY).assign(cost=lambda rows: rows.cost * 1.07)
    table.to_csv(tmp_path / "t.csv", index=False)
    table.astype({"cost": "float32"}).to_parquet(tmp_path / "t.parquet", index=False)
    text, typed = (
        summary_of(workspace, tmp_path / name, request("member")) for name in ("t.csv", "t.parquet")
    )
    for one, other in zip(text.columns, typed.columns, strict=True):
        assert (one.cells.tolist(), one.counts.tolist()) == (other.cells.tolist(), other.counts.tolist())


@pytest.mark.parametrize("unit", [None, "member"])
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_the_dates_of_one_file_are_each_their_own(workspace, tmp_path, form, unit):
    tables = {day: visits(day) for day in DAYS}
    tables[DAYS[1]] = tables[DAYS[1]][:0]
    whole = pd.concat(tables.values()).sample(frac=1, random_state=0)
    getattr(whole, f"to_{form}")(tmp_path / f"t.{form}", index=False)
    dated = TableByDate(open_table(tmp_path / f"t.{form}", ReadOptions(date_column="paid")))
    for days in ([DAYS[0], DAYS[1], DAYS[3]], [DAYS[1]], [DAYS[2]]):
        asked = {day: dated.on(day, may_be_empty=True) for day in days}
        found = dict(each_summary(workspace, asked, request(unit)))
        assert {day: counted(found[day]) for day in days} == {
            day: expected(tables[day], day, unit) for day in days
        }


def test_a_dated_file_is_read_once_for_all_its_dates(workspace, tmp_path, monkeypatch):
    pd.concat(map(visits, DAYS)).to_csv(tmp_path / "t.csv", index=False)
    kinds = {"cost": "numeric", "opened": "datetime", "site": "categorical", "online": "categorical"}
    options = ReadOptions(date_column="paid", kinds=kinds, decimal=".", date_order="dmy")
    dated = TableByDate(open_table(tmp_path / "t.csv", options))
    tables, passes, batches = {day: dated.on(day) for day in DAYS}, [], Delimited.batches
    monkeypatch.setattr(Delimited, "batches", lambda *asked: passes.append(asked) or batches(*asked))
    assert list(dict(each_summary(workspace, tables, request()))) == DAYS
    assert len(passes) == 2  # The other takes only the first lines.


def test_a_file_that_changes_meanwhile_is_refused(workspace, tmp_path):
    visits(DAY).to_parquet(tmp_path / "t.parquet", index=False)
    table = open_table(tmp_path / "t.parquet")
    visits(DAY, 200).to_parquet(tmp_path / "t.parquet", index=False)
    with pytest.raises(DataError, match="changed"):
        dict(each_summary(workspace, {DAY: table}, request("member")))


def test_a_table_with_none_of_the_columns_is_refused(workspace, write):
    with pytest.raises(OptionError, match="none of the chosen columns"):
        summary_of(workspace, write("a,b\n1,2\n"), SummaryRequest(["c"]))
