"""What other systems write: their own columns, times, headers, encodings and folders."""

import datetime
import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dpstats._data.arrays.inputs import as_sample
from dpstats.errors import DataError
from dpstats_pipeline._sources.text import json_lines
from dpstats_pipeline.extension import ReadingWarning, open_table

pytestmark = pytest.mark.filterwarnings("error::dpstats_pipeline.extension.ReadingWarning")


@pytest.mark.parametrize("label", ["__null_dask_index__", "__index_level_0__", "Unnamed: 0"])
def test_row_labels_are_left_out_unless_declared(label, tmp_path, load):
    frame = pd.DataFrame({label: [0, 1], "a": [5, 6]})
    frame.to_csv(tmp_path / "t.csv"), frame.to_parquet(tmp_path / "t.parquet")
    frame.to_json(tmp_path / "t.json", orient="records")
    assert as_sample(frame, "x").names == ["a"]
    for path in tmp_path.iterdir():
        assert load(path).cells == {"a": [5, 6]}
        assert len(load(path, kinds={label: "numeric"}).cells) == 2


def test_far_dates_of_spark(tmp_path, load):
    table = pa.table({"t": [datetime.datetime(9999, 12, 31), datetime.datetime(1, 1, 1)]})
    pq.write_table(table, tmp_path / "t", use_deprecated_int96_timestamps=True, store_schema=False)
    assert load(tmp_path / "t")["t"] == [2_932_896, -719_162]


def test_the_zero_date_of_mysql_is_missing(write, load):
    assert load(write("t\n1970-01-02\n1970-01-03\n0000-00-00\n0000-00-00 00:00:00\n"))["t"] == [
        1,
        2,
        None,
        None,
    ]


def test_timestamps_and_durations_in_text(write, load):
    stamps = [
        "05JAN2024:18:00:00",
        "05-JAN-24 06.00.00.000000 PM",
        "20240105T180000Z",
        "18:00:00  5 Jan 2024",
    ]
    stamps += ["2024-01-05-18.00.00.000", "05/Jan/2024:19:00:00 +0100", "Fri Jan  5 18:00:00 2024"]
    assert set(load(write("\n".join(["t", *stamps])))["t"]) == {19727.75}
    spans = [
        "18:00:00",
        "6:00 PM",
        "0 days 18:00:00",
        "P0DT18H0M0S",
        "-1 days +18:00:00",
        "-36:00:00",
        "2 days",
    ]
    assert load(write("\n".join(["t", *spans])))["t"] == [0.75] * 4 + [-0.25, -1.5, 2]


@pytest.mark.parametrize("frequency", ["D", "W", "M", "Q", "Y", "h"])
def test_a_period_is_the_moment_at_which_it_starts(frequency, tmp_path, load, staged):
    frame = pd.DataFrame({"p": pd.period_range("2024-02-03", periods=3, freq=frequency)})
    frame.to_parquet(tmp_path / "t.parquet")
    expected = staged(as_sample(pd.DataFrame({"p": frame.p.dt.start_time}), "x"))
    assert load(tmp_path / "t.parquet") == staged(as_sample(frame, "x")) == expected
    assert staged(as_sample(frame.astype(object), "x")) == expected


@pytest.mark.parametrize(
    ("cell", "kind"), [("17", "numeric"), ("2024-01-05 10:00:00 EST", "datetime"), ("10:30", "numeric")]
)
def test_typed_text_keeps_its_order(cell, kind, tmp_path, load):
    frame = pd.DataFrame({"a": [cell] * 9 + ["unknown"]})
    frame.to_parquet(path := tmp_path / "t.parquet")
    with pytest.warns(ReadingWarning, match="'unknown' in column 'a' is not a"):
        assert load(path).kinds["a"] == as_sample(frame, "x").columns[0].kind == kind


def test_years_as_names(write, load):
    assert load(write("land,2019,2020\nA,1.5,2\nB,2.5,3\n"))["2020"] == [2, 3]
    with pytest.raises(DataError, match="--skip-rows 0"):
        load(write("state,2022\nA,1.5\nB,2.5\n"))
    assert load(write("A,2022\nB,2021\nC,2020\n"))["column_2"] == [2022, 2021, 2020]


def test_line_breaks_before_commas(write, load):
    assert load(write('n,note\n1,"late\nsorry, all"\n2,ok\n'))["n"] == [1, 2]
    path = write('name,home\nAnn,"1 High St\nLeeds, UK"\nBo,York\n')
    with pytest.raises(DataError, match="--multiline"):
        load(path)
    assert len(load(path, multiline=True)["name"]) == 2


def test_a_repeated_name_matters_only_if_it_is_read(write, load):
    path = write("a,why,b,why\n1,x,2,y\n")
    assert load(path, ["b", "a"]).cells == {"a": [1], "b": [2]}
    with pytest.raises(DataError, match="two columns named"):
        load(path, ["WHY"])


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array_in_any_chunks(indent, write, load, monkeypatch):
    monkeypatch.setattr(json_lines, "_BLOCK_BYTES", 7)
    records = [{"n": n, "w": "é],{"} for n in range(9)]
    text = json.dumps(records, indent=indent, ensure_ascii=False)
    assert load(write(text, "t.json")) == load(write("\n".join(map(json.dumps, records)), "t.jsonl"))
    for broken in (text[:-1], text[:-9], text + text, "[1, 2]"):
        with pytest.raises(DataError, match=r"record \d+: found no whole"):
            load(write(broken, "t.json"))


@pytest.mark.parametrize(("codec", "ending"), [("zstd", "zst"), ("lz4", "lz4")])
def test_more_compressions(codec, ending, write, load):
    packed = pa.compress(b"a\n1\n2\n", codec, asbytes=True)
    assert load(write(packed, f"t.csv.{ending}"))["a"] == [1, 2]
    with pytest.raises(DataError, match="is compressed"):
        load(write(packed))


def test_nothing_in_a_folder_is_left_out_without_a_word(tmp_path, write, load):
    write("a\n1\n", "t/0.csv"), write("a\n2\n", "t/license_plates.csv"), write("", "t/_SUCCESS")
    assert load(tmp_path / "t")["a"] == [1, 2]
    assert open_table(tmp_path / "t").first.details["passed_over"] == "_SUCCESS"
    write("a\n3\n", "t/_late.csv"), write("a\n4\n", "t/000001_0")
    with pytest.warns(ReadingWarning, match=r"_late\.csv, 000001_0"):
        load(tmp_path / "t")
