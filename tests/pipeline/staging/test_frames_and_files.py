"""A frame and the files that it is saved to are read by one coder, and by one rule for names."""

import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dpstats import nonprivate
from dpstats._data.arrays.inputs import as_sample
from dpstats_pipeline.extension import open_table, stage_table, stage_tables

X = {
    "Café": ["ICU", "Zoë", "north", None, "1", "ICU"] * 5,
    "is smoker": [True, False, False, True, True, False] * 5,
    "dose": [0.5, 1.5, None, 2.0, 0.25, 1.0] * 5,
}
# The same values, as another system spells them.
Y = {
    "ＤＯＳＥ": X["dose"],
    "IS  SMOKER": ["True", "FALSE", "false", "TRUE ", "true", "False"] * 5,
    "cafe\u0301": ["ICU ", "Zoe\u0308", "\xa0north", None, "1.0", " ICU"] * 5,
}
FRAMES = {
    "pandas": pd.DataFrame,
    "objects": lambda cells: pd.DataFrame(cells, dtype=object),
    "categories": lambda cells: pd.DataFrame(cells).astype(
        {n: "category" for n in cells if cells[n] != X["dose"]}
    ),
    "records": lambda cells: pd.DataFrame(cells).to_records(index=False),
    "polars": pl.DataFrame,
    "arrow": pa.table,
    "views": lambda cells: pl.DataFrame(cells).to_arrow(compat_level=pl.CompatLevel.newest()),
}


def statistics(x, y):
    return nonprivate.mmd_statistics(x, y, scale=1, n_permutations=9, seed=0)


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("save", ["to_parquet", "to_csv"])
def test_a_frame_and_its_files_give_the_same_statistics(frame, save, tmp_path, workspace):
    for name, cells in (("x", X), ("y", Y)):
        getattr(pd.DataFrame(cells), save)(tmp_path / name, index=False)
    from_files = statistics(*stage_tables([open_table(tmp_path / name) for name in "xy"], workspace))
    from_frames = statistics(FRAMES[frame](X), FRAMES[frame](Y))
    np.testing.assert_allclose(from_frames, from_files, atol=1e-6)
    assert from_frames[0] < 1e-3 < from_frames[1:].max()


def test_identifiers_are_the_same_people_in_a_frame_and_its_file(tmp_path, workspace):
    keys = [uuid.UUID(int=number) for number in range(3)]
    table = pa.table({"Id": pa.array([key.bytes for key in keys], pa.binary(16))})
    pq.write_table(table, tmp_path / "t.parquet")
    from_file = stage_table(open_table(tmp_path / "t.parquet"), workspace, unit="id").rows.read(0, 3)
    padded = np.array([(f"{key} ",) for key in keys], [("ID", "S40")])
    for frame in (table, padded, pd.DataFrame({"ｉｄ": keys})):
        np.testing.assert_array_equal(as_sample(frame, "x", "id").rows.read(0, 3), from_file)


def test_bytes_in_a_column_do_not_change_how_its_text_is_read():
    plain, mixed = (
        as_sample(pd.DataFrame({"a": ["ICU ", "NA", "\ud800", last]}, dtype=object), "x").rows.read(0, 3)
        for last in ("x", b"\xff")
    )
    np.testing.assert_array_equal(plain, mixed)
