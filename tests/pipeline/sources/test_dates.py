"""`date_column`: which rows a date has, and that little else is read."""

import json
from datetime import UTC, date, datetime

import pyarrow as pa
import pytest

from dpstats.errors import DataError, OptionError
from dpstats_pipeline._sources import by_date
from dpstats_pipeline.extension import PathNotFoundError, ReadOptions, TableByDate, open_table
from tests.pipeline.sources.generated import staged_rows
from tests.pipeline.sources.stores import payments


def march(day):
    return date(2026, 3, day)


def ids(table):
    return staged_rows(table)[1][:, 0].astype(int).tolist()


@pytest.mark.parametrize("by", [None, "paid_on"])
def test_a_date_has_its_own_rows_and_no_others(store, by):
    store.append(payments([1, 2, 4]), by)
    dates = TableByDate(store.open(date_column="PAID_ON"))
    assert ids(dates.on(march(2))) == list(range(1, 300, 3))
    assert ids(dates.on(march(2), march(9))) == [at for at in range(300) if at % 3]
    assert dates.on(march(1)).estimated_rows() == 100
    assert dates.on(march(1)).snapshot() != dates.on(march(2)).snapshot()
    with pytest.raises(PathNotFoundError, match="no row"):
        dates.on(march(3))


def test_only_a_dates_own_part_is_searched(store, monkeypatch):
    store.append(payments(range(1, 21), rows=64), "paid_on")
    seen, day_numbers = [], by_date.day_numbers
    monkeypatch.setattr(
        by_date, "day_numbers", lambda cells, options: seen.append(len(cells)) or day_numbers(cells, options)
    )
    dates = TableByDate(store.open(date_column="paid_on"))
    tables = [dates.on(march(day)) for day in (5, 9)]
    searched = sum(seen)
    assert [len(ids(table)) for table in tables] == [64, 64]
    assert (
        0
        < searched
        <= (20 * 64 + 1 if store.open().first.format.startswith(("CSV", "delim", "text")) else 2 * 64 + 20)
    )


def test_instants_are_dated_in_the_time_zone_and_other_times_as_written(store):
    # New York's clocks go forward on 8 March, so that day runs from 05:00 UTC to 04:00 on the next.
    times = [
        datetime(2026, 3, 8, 4, 59, 59, 999_999),
        datetime(2026, 3, 8, 5),
        datetime(2026, 3, 9, 3, 59),
        datetime(2026, 3, 9, 4),
    ]
    store.append(
        pa.table(
            {
                "id": range(5),
                "at": [*(one.replace(tzinfo=UTC) for one in times), None],
                "wall": [*times, None],
            }
        )
    )
    found = {
        (column, zone): ids(TableByDate(store.open(date_column=column, time_zone=zone)).on(march(8)))
        for column, zone in [("at", None), ("at", "America/New_York"), ("wall", "America/New_York")]
    }
    assert list(found.values()) == [[0, 1], [1, 2], [0, 1]]


def test_text_dates_may_have_offsets_of_their_own(store):
    cells = [
        "2026-03-07T23:30:00-05:00",
        "2026-03-08",
        "2026-03-08 23:59:59",
        "2026-03-08T23:00:00-05:00",
        "2026-03-09T01:00:00+09:00",
    ]
    store.append(pa.table({"id": range(5), "at": cells}))
    assert ids(TableByDate(store.open(date_column="at")).on(march(8))) == [0, 1, 2, 4]


def test_a_column_of_numbers_gives_no_dates(store):
    store.append(payments([1]))
    with pytest.raises(DataError, match="date column 'amount'"):
        TableByDate(store.open(date_column="amount")).on(march(1))


@pytest.mark.parametrize(("cell", "advice"), [("01/03/2026", "--date-order"), ("soon", "--na-values")])
def test_an_unclear_date_is_an_error_that_a_log_can_hold(tmp_path, cell, advice):
    (tmp_path / "t.csv").write_text(f"id,at\n1,2026-03-01\n2,{cell}\n")
    with pytest.raises(DataError, match=advice) as error:
        TableByDate(open_table(tmp_path / "t.csv", ReadOptions(date_column="at"))).on(march(1))
    assert cell not in error.value.redacted
    options = ReadOptions(date_column="at", date_order="dmy", na_values=["soon"])
    assert ids(TableByDate(open_table(tmp_path / "t.csv", options)).on(march(1)))[0] == 1


def test_a_time_zone_must_be_known_and_have_a_column():
    for options in (
        {"time_zone": "UTC"},
        *({"time_zone": zone, "date_column": "a"} for zone in ("Mars", "localtime", 1)),
    ):
        with pytest.raises(OptionError, match="time_zone"):
            ReadOptions(**options)


def test_only_a_change_to_a_dates_own_files_stops_it(new_store):
    store = new_store("parquet")
    store.append(payments([1]))
    table = TableByDate(store.open(date_column="paid_on")).on(march(1))
    store.append(payments([2]))
    assert len(ids(table)) == 100
    (store.folder / "1.parquet").replace(store.folder / "0.parquet")
    with pytest.raises(DataError, match="changed while"):
        ids(table)


def test_commands_compare_dates_and_leave_their_column_out(store, cli):
    store.append(pa.concat_tables([payments([1, 2, 3]), payments([4], shift=100)]), "paid_on")
    table = store.path, "--table", store.table or "t", "--date-column", "paid_on"
    assert (
        json.loads(cli("inspect", *table, "--dates", "2026-03-02..2026-03-04", "--json").stdout)["rows"]
        == 300
    )
    test = (
        "mmd",
        *table,
        "--dates",
        "2026-03-01",
        "--nonprivate",
        "--seed",
        1,
        "--engine",
        "threads",
        "--json",
    )
    done = [cli(*test, "--y-dates", day) for day in ("2026-03-03", "2026-03-04", "2026-03-05")]
    assert [one.returncode for one in done] == [0, 0, 2], done[0].stderr
    assert [json.loads(one.stdout)["reject"] for one in done[:2]] == [False, True]
