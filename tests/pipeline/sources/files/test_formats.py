"""Every format, folders of them, and tables that are compared."""

import os
import pickle
import uuid
from decimal import Decimal

import fsspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr

from dpstats._data.arrays.inputs import as_sample
from dpstats.errors import DataError, OptionError
from dpstats_pipeline._sources.files import parquet
from dpstats_pipeline._sources.files.arrays import open_array
from dpstats_pipeline._sources.text import delimited
from dpstats_pipeline.extension import (
    PathNotFoundError,
    ReadingWarning,
    ReadOptions,
    describe_table,
    is_table,
    open_table,
    stage_table,
    stage_tables,
)

pytestmark = pytest.mark.filterwarnings(
    "error::dpstats_pipeline.extension.ReadingWarning", "ignore:Consolidated metadata", "ignore:The data type"
)

FRAME = pd.DataFrame(
    {
        "dose": [1.5, np.nan, 1.234, -7.0],
        "code": [1, 2, 1, 30],
        "ward": ["ICU", "Zoë", "ICU", "north"],
        "smoker": [True, False, False, True],
        "seen": pd.to_datetime(["2024-01-31 10:30", "2024-02-01 00:00", None, "1969-12-05 23:59"]),
    }
)


def structured(path):
    np.save(path, FRAME.to_records(index=False, column_dtypes={"ward": "U8", "code": ">i4"}))


WRITERS = {
    "t.parquet": lambda path: FRAME.set_axis([7, 5, 3, 9]).astype({"ward": "category"}).to_parquet(path),
    "t.jsonl": lambda path: FRAME.to_json(path, orient="records", lines=True, date_format="iso"),
    "t.jsonl.gz": lambda path: FRAME.to_json(path, orient="records", lines=True, date_format="iso"),
    "t.xlsx": lambda path: FRAME.to_excel(path, startrow=2, startcol=1),
    "t.npy": structured,
    "two.zarr": lambda path: FRAME.to_xarray().to_zarr(path, zarr_format=2),
    "three.zarr": lambda path: FRAME.to_xarray().to_zarr(path, zarr_format=3),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_values_and_codes_of_the_csv(name, tmp_path, load):
    FRAME.to_csv(tmp_path / "t.csv", index=False)
    WRITERS[name](tmp_path / name)
    for options in ({}, {"categorical": ["code", "dose"]}):
        assert load(tmp_path / name, **options) == load(tmp_path / "t.csv", **options)
    table = open_table(tmp_path / name)
    assert is_table(tmp_path / name) and 2 <= table.estimated_rows() <= 6
    assert pickle.loads(pickle.dumps(table)).names == table.names


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_packed_variables_are_decoded_as_xarray_does(zarr_format, tmp_path, load):
    import xarray

    data = xarray.Dataset({"heat": ("n", [20.5, np.nan, 21.25]), "rain": ("n", [np.nan, 0.0, 3.0])})
    packing = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 10, "_FillValue": -99}
    encoding = {"heat": packing, "rain": {"dtype": "float32", "_FillValue": -9.9}}
    data.to_zarr(tmp_path / "t.zarr", zarr_format=zarr_format, encoding=encoding)
    assert load(tmp_path / "t.zarr").cells == {"heat": [20.5, None, 21.25], "rain": [None, 0, 3]}


def test_a_missing_chunk_is_noticed(tmp_path, load):
    zarr.open_group(tmp_path / "t.zarr", mode="w").create_array("a", data=np.arange(1.0, 5), chunks=(2,))
    (tmp_path / "t.zarr/a/c/1").unlink()
    with pytest.raises(DataError, match="allow-missing-chunks"):
        load(tmp_path / "t.zarr")
    assert load(tmp_path / "t.zarr", allow_missing_chunks=True)["a"] == [1, 2, 0, 0]


def test_plain_arrays(tmp_path, load):
    images = np.arange(1, 25, dtype=np.uint8).reshape(4, 2, 3)
    np.save(tmp_path / "a.npy", np.asfortranarray(images))
    zarr.create_array(tmp_path / "b.zarr", data=images)
    assert not is_table(tmp_path / "a.npy") and not is_table(tmp_path / "b.zarr") and is_table(tmp_path)
    assert load(tmp_path)["1"] == [2, 8, 14, 20] * 2
    assert [c.mean for c in describe_table(open_table(tmp_path / "b.zarr")).columns] == [
        10,
        11,
        12,
        13,
        14,
        15,
    ]


def test_linked_folders_are_read(tmp_path, write, load):
    write("n\n1\n", "t/year=2023/0.csv"), write("n\n2\n", "archive/0.csv")
    (tmp_path / "t/year=2024").symlink_to("../archive")
    (tmp_path / "latest").symlink_to("t")
    for path in ("t", "t/*", "latest"):
        assert load(f"{tmp_path}/{path}").cells == {"n": [1, 2], "year": [2023, 2024]}
    (tmp_path / "archive/again").symlink_to("../t")
    with pytest.raises(DataError, match="Remove the link"):
        load(tmp_path / "t")


def test_hive_partitions_globs_and_lists(tmp_path, write, load, monkeypatch):
    monkeypatch.setattr(parquet, "BATCH_CELLS", 1)
    frame = pd.DataFrame({"n": range(40), "site": ["a b"] * 20 + [None] * 20, "year": [2023, 2024] * 20})
    frame.to_parquet(tmp_path / "t", partition_cols=["site", "year"], row_group_size=3)
    write("", "t/_SUCCESS"), write("junk", "t/_temporary/0.parquet"), write("About", "t/README.txt")
    table = load(tmp_path / "t")
    assert table.kinds == {"n": "numeric", "site": "categorical", "year": "numeric"}
    found = sorted(zip(table["n"], table["site"], table["year"], strict=True))
    assert [(n, site is None, year) for n, site, year in found] == [
        (n, n >= 20, 2023 + n % 2) for n in range(40)
    ]
    assert load(f"{tmp_path}/t/*/*/*.parquet") == table
    assert load(tmp_path / "t", ["year"])["year"] == table["year"]
    first, second = write("a,b\n1,2\n", "x[1].csv"), write('{"B": 4, "A": 3}\n', "y.jsonl")
    assert load([first, second]).cells == {"a": [1, 3], "b": [2, 4]}
    with pytest.raises(OptionError, match="twice"):
        load([first, first])
    with pytest.raises(DataError, match=r"z\.csv has a column 'c'"):
        load([first, write("a,b,c\n1,2,3\n", "z.csv")])


def test_urls(tmp_path, load):
    url = f"memory://{tmp_path.name}"
    with fsspec.open(f"{url}/day=1/t.csv", "w") as file:
        file.write("a\n5\n")
    assert load(url).cells == {"a": [5], "day": [1]}


@pytest.mark.parametrize("name", ["absent.csv", "*.csv", "folder"])
def test_nothing_at_the_path(name, tmp_path, write):
    write("", "folder/_SUCCESS")
    with pytest.raises(PathNotFoundError):
        open_table(tmp_path / name)


@pytest.mark.parametrize("name", ["t.parquet", "t.xlsx", "t.npy", "t.jsonl"])
def test_a_cut_file_is_named(name, tmp_path, load):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(DataError, match=name):
        load(path)


def test_sheets_and_cells_of_mixed_types(tmp_path, load):
    with pd.ExcelWriter(path := tmp_path / "t.xlsx") as book:
        pd.DataFrame({"Read me": ["notes"]}).to_excel(book, sheet_name="Notes", index=False)
        pd.DataFrame({"a": [1.234, "2,5"], "b": [1, 2]}).to_excel(book, sheet_name="May", index=False)
        pd.DataFrame({"a": [9], "b": [9]}).to_excel(book, sheet_name="June", index=False)
    with pytest.warns(ReadingWarning, match="'May' and not 'June'"):
        assert load(path, decimal=",")["a"] == [1.234, 2.5]
    assert load(path, sheet="june")["a"] == load(path, sheet=3)["a"] == [9]
    with pytest.raises(DataError, match="Did you mean 'June'"):
        load(path, sheet="Jume")


def test_json_keys(write, load):
    path = write('{"a": 1, "A": 2}\n' * 9000 + '{"late": 3}\n', "t.jsonl")
    assert open_table(path).names == ["a", "A"]
    with pytest.raises(DataError, match="line 9001: the key 'late'"):
        load(path)
    assert load(path, names=["late"])["late"][-2:] == [None, 3]


def test_compared_tables_agree_on_kinds_and_codes(tmp_path, write, workspace, staged):
    pd.DataFrame({"bed": [1, 2], "id": [7, 8], "age": [3, 4]}).to_parquet(tmp_path / "a.parquet")
    tables = [open_table(tmp_path / "a.parquet"), open_table(write("AGE,ID,Bed\n,8,2.0\n,9,hall\n"))]
    with pytest.raises(DataError, match=r"'hall' in column 'Bed'.*--categorical"):
        stage_tables(tables, workspace, unit="id")
    tables[0] = open_table(tmp_path / "a.parquet", ReadOptions(categorical=["bed"]))
    first, second = map(staged, stage_tables(tables, workspace, unit="id"))
    assert first.kinds == second.kinds == {"bed": "categorical", "id": "categorical", "age": "numeric"}
    assert first["bed"][1] == second["bed"][0] and first["id"][1] == second["id"][0]
    with pytest.raises(DataError, match=r"'id' that b\.csv lacks"):
        stage_tables([tables[0], open_table(write("bed,age\n1,2\n", "b.csv"))], workspace)
    with pytest.raises(DataError, match="Did you mean 'age'"):
        stage_tables(tables, workspace, ["agee"])


def test_the_snapshot_follows_the_files_and_the_options(write, workspace):
    def token(columns=None, **options):
        return stage_table(open_table(path, ReadOptions(**options)), workspace, columns).rows.snapshot()

    path = write("a,b\n1,2\n")
    tokens = [token(), token(["a"]), token(["b"]), token(na_values=["1"])]
    assert token() == tokens[0] == token(storage_options={"auto_mkdir": False})
    os.utime(write("a,b\n1,3\n"), (5, 5))
    assert len({*tokens, token()}) == 5


def test_a_file_is_read_once_and_must_not_change(write, load, monkeypatch):
    path, passes, batches = write("a;b;c\n1,5;x;31/01/2024\n"), [], delimited.Delimited.batches
    monkeypatch.setattr(delimited.Delimited, "batches", lambda *given: passes.append(1) or batches(*given))
    load(path)
    assert len(passes) == 1
    monkeypatch.setattr(delimited.Delimited, "batches", lambda *given: write("a;b;c\n") and batches(*given))
    with pytest.raises(DataError, match="changed while"):
        load(path)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_packed_variable_that_is_named_by_itself_is_decoded_too(zarr_format, tmp_path, load):
    import xarray

    heat = np.array([[20.5, 19.25], [21.0, 18.0], [22.75, 20.25]])
    data = xarray.Dataset(
        {"heat": (("n", "k"), heat), "gappy": (("n", "k"), np.where(heat > 22, np.nan, heat))}
    )
    data["day"], data["stay"] = (
        ("n", pd.date_range("2026", periods=3)),
        ("n", pd.to_timedelta([6, None, 36], "h")),
    )
    packed = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 10, "_FillValue": -9999}
    data.to_zarr(tmp_path / "t.zarr", zarr_format=zarr_format, encoding={"heat": packed, "gappy": packed})
    for opened in (open_array, zarr.open_array):
        assert (as_sample(opened(tmp_path / "t.zarr/heat"), "x").rows.read(0, 3) == heat).all()
        with pytest.raises(DataError, match="x has NaN in column 0"):
            as_sample(opened(tmp_path / "t.zarr/gappy"), "x").rows.read(0, 3)
        with pytest.raises(DataError, match="encoded dates"):
            as_sample(opened(tmp_path / "t.zarr/day"), "x")
    assert load(tmp_path / "t.zarr/gappy")["0"] == [20.5, 21, None]
    with pytest.warns(ReadingWarning, match="left out"):
        assert load(tmp_path / "t.zarr")["stay"] == [0.25, None, 1.5]


def test_uuids_are_the_same_in_parquet_and_in_text(tmp_path, load):
    frame = pd.DataFrame({"key": [uuid.UUID(int=7919**k) for k in (5, 6, 5)], "v": [1, 2, 3]})
    frame.to_parquet(tmp_path / "t.parquet")
    frame.to_csv(tmp_path / "t.csv", index=False)
    assert load(tmp_path / "t.parquet") == load(tmp_path / "t.csv")


def test_a_delta_table_is_not_read_as_its_files(tmp_path, write, load):
    write("{}", "delta/_delta_log/0.json")
    FRAME.to_parquet(tmp_path / "delta/part-0.parquet")
    with pytest.raises(DataError, match="Delta or Hudi"):
        load(tmp_path / "delta")


@pytest.mark.parametrize(
    ("text", "typed"),
    [
        (["250.10", "7.00", "100.00"], pa.array(map(Decimal, ["250.10", "7.00", "100.00"]))),
        (["250.1", "7.00", "100"], pa.array([250.1, 7, 100])),
        (
            ["1970-01-01 00:00:00", "1970-01-01 00:00:05.500", "1970-01-01 00:00:10.000"],
            pa.array([0, 5500, 10_000], pa.timestamp("ms")),
        ),
        (
            [str(uuid.UUID(int=k)) for k in range(3)],
            pa.array([k.to_bytes(16) for k in range(3)], pa.binary(16)),
        ),
    ],
)
def test_a_typed_category_is_the_one_that_its_text_spells(text, typed, tmp_path, write, load):
    pq.write_table(pa.table({"code": typed}), tmp_path / "t.parquet")
    written = load(write("\n".join(["code", *text])), categorical=["code"], skip_rows=0)
    assert written == load(tmp_path / "t.parquet", categorical=["code"]) and len(set(written["code"])) == 3


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({"units": "days since diagnosis", "missing_value": "NA", "scale_factor": None}, [1, -56]),
        ({"_FillValue": "-56.00000000", "scale_factor": "2"}, [2, None]),
        ({"_Unsigned": "true", "scale_factor": 0.5}, [0.5, 100]),
    ],
)
def test_odd_attributes_of_an_array(attributes, expected, tmp_path, load):
    zarr.create_array(tmp_path / "t.zarr", data=np.int8([1, -56]), attributes=attributes)
    assert load(tmp_path / "t.zarr")["0"] == expected
