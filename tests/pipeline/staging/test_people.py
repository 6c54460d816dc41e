"""An identifier is the same person in every form, or else it is refused."""

import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from dpstats._data.arrays.inputs import as_sample
from dpstats._data.samples.pairing import pair_up
from dpstats.errors import DataError
from dpstats_pipeline.extension import open_table, stage_table


def codes(frame, unit="id"):
    return as_sample(frame, "x", unit).rows.read(0, len(frame))[:, 0].tolist()


def test_a_uuid_is_one_person_as_an_object_of_polars_and_in_any_letter_case():
    keys = [uuid.UUID(int=7919**9 * (row // 2 + 1)) for row in range(6)]
    expected = codes(pd.DataFrame({"id": map(str, keys)}))
    assert len(set(expected)) == 3
    assert codes(pl.DataFrame({"id": keys})) == expected
    assert codes(pd.DataFrame({"id": [f"{{{key}}}".upper() for key in keys]})) == expected


def test_exact_scientific_notation_is_the_same_person():
    written = ["1e+05", "1.0E7", "7.000000000000000000e+00", "1e+08"]
    assert codes(pa.table({"id": written})) == codes(pa.table({"id": [10**5, 10**7, 7, 10**8]}))


@pytest.mark.parametrize(
    "ids",
    [
        pd.Series([1.0, 2.0**53]),
        pd.Series([1, 2**24], dtype="float32"),
        pd.Series([1, 2**11], dtype="float16"),
        pd.Series([1, 2**24], dtype="float32").astype("category"),
        pd.Series(["a", 2.0**60], dtype=object),
        pd.Series(["1", "1.23457E+11"]),
        pd.Series(["1", "1.23456e+06"]),
        pd.Series(["1", "1.235E+08"]),
        pd.Series(["1", "1.2345679e+08"]),
        pd.Series(["1", "9007199254740994.0"]),
    ],
)
def test_rounded_identifiers_of_a_frame_are_refused(ids):
    with pytest.raises(DataError, match="cannot keep people apart"):
        codes(pd.DataFrame({"id": ids}))


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t.json", "t.xlsx"])
def test_rounded_identifiers_of_a_file_are_refused(name, tmp_path, workspace):
    frame, path = pd.DataFrame({"id": [1.0, 2.0**60], "v": [1, 2]}), tmp_path / name
    save = {".csv": frame.to_csv, ".parquet": frame.to_parquet, ".xlsx": frame.to_excel}
    save.get(path.suffix, lambda path: frame.to_json(path, orient="records"))(path)
    with pytest.raises(DataError, match="cannot keep people apart"):
        stage_table(open_table(path), workspace, unit="id")


def test_an_array_of_float32_cannot_hold_long_identifiers():
    sample = as_sample(np.float32([[2**24, 1], [3, 2]]), "x")
    with pytest.raises(DataError, match="cannot tell apart"):
        pair_up(sample, sample, False, "0").units[0].read(0, 2)


def test_a_large_float_is_still_the_category_of_its_integer():
    for floats, whole in ((np.float32([123456792]), 123456792), (np.array([2.0**60], object), 2**60)):
        frames = (pd.DataFrame({"c": pd.Categorical(cells)}) for cells in (floats, [whole]))
        assert len({codes(frame, None)[0] for frame in frames}) == 1
