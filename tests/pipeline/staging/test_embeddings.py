"""Lists of numbers count as that many coordinates, and a column without values takes the other's form."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import sparse

import dpstats
from dpstats import nonprivate
from dpstats_pipeline.extension import ReadingWarning, describe_table, open_table, stage_table, stage_tables

X, Y = np.random.default_rng(0).normal(size=(2, 30, 3)).round(3)
FORMS = {
    "lists": lambda values: pd.DataFrame({"e": values.tolist()}),
    "arrays": lambda values: pd.DataFrame({"E": list(values)}),
    "fixed": lambda values: pl.DataFrame({"e": values}),
    "tensors": lambda values: pa.table({"e": pa.FixedShapeTensorArray.from_numpy_ndarray(values)}),
    "fields": lambda values: values.view([("e", float, 3)]).ravel(),
    "sparse columns": lambda values: pd.DataFrame(values).astype(pd.SparseDtype(float)),
}


def statistics(x, y, **options):
    return nonprivate.mmd_statistics(x, y, n_permutations=3, seed=0, **options)


@pytest.mark.parametrize("form", FORMS)
def test_an_embedding_is_its_coordinates(form):
    for option, value in (("bounds", (-1, 1)), ("scale", 2)):
        named = value if form == "sparse columns" else {"e": value}
        found = statistics(FORMS[form](X), FORMS[form](Y), **{option: named})
        np.testing.assert_allclose(found, statistics(pd.DataFrame(X), pd.DataFrame(Y), **{option: value}))


def test_sparse_matrices_and_tensors_are_arrays():
    np.testing.assert_allclose(statistics(sparse.coo_array(X), Y), statistics(X, Y))
    torch = pytest.importorskip("torch")
    x = torch.tensor(X, requires_grad=True).bfloat16()
    np.testing.assert_allclose(statistics(x, torch.tensor(Y).to_sparse()), statistics(x.tolist(), Y), 1e-5)


def test_the_drift_test_names_the_embedding():
    x, y = np.random.default_rng(0).normal(size=(2, 600, 3))
    x, y = (pd.DataFrame({"a": 1.0, "e": list(values)}) for values in (x, y + np.array([0, 9, 0])))
    assert dpstats.drift_test(x, y, epsilon=50).finding.column == "e"
    with pytest.raises(dpstats.OptionError, match="lists of numbers"):
        dpstats.drift_test(x, y, epsilon=1, by={"e": [1]})


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.jsonl", '{"a": 1, "e": null}\n{"a": 2, "e": [1, 2.5]}\n{"a": 3, "e": [null, 4]}\n'),
        ("t.csv", 'a,e\n1,\n2,"{1,2.5}"\n3,[nan 4. ]\n'),
    ],
)
def test_embeddings_in_text(name, content, write, workspace):
    rows = stage_table(open_table(write(content, name)), workspace).rows.read(0, 3)
    np.testing.assert_array_equal(rows, [[1, np.nan, np.nan], [2, 1, 2.5], [3, np.nan, 4]])


def test_a_length_that_shows_late(tmp_path, workspace):
    pq.write_table(pa.table({"e": [None] * 98 + [[1, 2]] * 2}), tmp_path / "t.parquet")
    assert stage_table(open_table(tmp_path / "t.parquet"), workspace).rows.read(99, 100).tolist() == [[1, 2]]


def test_no_cell_decides_the_length_of_the_others(tmp_path, write, load):
    frame = pd.DataFrame({"a": [1, 2], "e": [[7, 7, 7], [1, 2]], "s": [{"k": 1}] * 2})
    frame.to_parquet(path := tmp_path / "t.parquet")
    with pytest.raises(dpstats.DataError, match="one length"):
        statistics(frame[["e"]], frame[["e"]], scale=1)
    with pytest.raises(dpstats.DataError, match=r"row 1.*one length") as caught:
        load(path, ["e"])
    assert "[7, 7, 7]" not in caught.value.redacted
    with pytest.warns(ReadingWarning, match="one length"):
        assert describe_table(open_table(path)).reading["nested_and_left_out"] == "s"
    text = write("a;e\n1;[1,2]\n2;$5\n3;$6\n")
    for kinds in ({"e": "numeric"}, {}):
        with pytest.raises(dpstats.DataError, match="kind is unclear"):
            load(text, kinds=kinds)
    with pytest.warns(ReadingWarning, match="line 2.*not a list of 2 numbers"):
        assert load(write("a;e\n1;[1,2,3]\n" + "2;[4,5]\n" * 9))["e"] == [None] + [4] * 9


@pytest.mark.parametrize("empty", [pa.nulls(4), pa.nulls(4, pa.string()), pa.array([np.nan] * 4)])
@pytest.mark.parametrize(
    "filled", [[1.5] * 4, ["u"] * 4, [pd.Timestamp("2024")] * 4, [[1.0, 2.0]] * 4], ids=range(4)
)
@pytest.mark.filterwarnings("error::dpstats_pipeline.extension.ReadingWarning")
def test_a_column_without_values_is_missing_under_the_others_kind(empty, filled, tmp_path, workspace):
    x, y = pa.table({"a": empty}), pa.table({"a": filled})
    expected = statistics(pa.table({"a": pa.nulls(4, y["a"].type)}), y, scale=1)
    pq.write_table(x, tmp_path / "x"), pq.write_table(y, tmp_path / "y")
    staged = stage_tables([open_table(tmp_path / name) for name in "xy"], workspace)
    assert expected[0] > 0.5
    np.testing.assert_allclose([statistics(x, y, scale=1), statistics(*staged, scale=1)], [expected] * 2)
