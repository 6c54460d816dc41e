"""Many small files are read together, which may not change what is read."""

import gzip
import warnings

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dpstats.errors import DataError
from dpstats_pipeline._sources.text import header
from dpstats_pipeline._sources.text.delimited import Delimited
from dpstats_pipeline._staging import scan


def test_files_that_differ_in_dialect_encoding_and_schema_keep_their_own(write, load, tmp_path):
    contents = [
        "n,word\n1,a\n2,b\n",
        "n,word\n3,c\n4,é",
        "n,word\n5,é\n".encode("cp1252"),
        "n,word\n6,é\n".encode("utf-16"),
        "word,n\r\na,7\r\n",
        "word,n\nb,8\n",
        "N\tWord\n9\ta,b\n",
        "A title\nn,word\n10,a\n11,b\n",
        'n,word\n12,"a\nb"\n\n13,c\n',
        "n,word\n",
        ",n,word\n0,14,a\n1,15,b\n",
    ]
    for at, content in enumerate(contents):
        write(content, f"t/site={at + 10}/part.csv")
    write(gzip.compress(b"n,word\n16,c\n"), "t/site=30/part.csv.gz")
    for site, numbers in ((31, pa.array([17, 18], pa.int8())), (32, [19.0]), (33, [20.0, None])):
        table = pa.table({"word": ["a", "é"][: len(numbers)], "n": numbers})
        pq.write_table(table, write("", f"t/site={site}/part.parquet"))
    found = load(tmp_path / "t")
    assert found["n"] == [*range(1, 21), None]
    assert found["site"] == [
        10,
        10,
        11,
        11,
        12,
        13,
        14,
        15,
        16,
        17,
        17,
        18,
        18,
        20,
        20,
        30,
        31,
        31,
        32,
        33,
        33,
    ]
    words = ["a", "b", "c", "é", "é", "é", "a", "b", "a,b", "a", "b", "a\nb", "c", "a", "b", "c", *"aéaaé"]
    pq.write_table(pa.table({"word": words}), tmp_path / "words.parquet")
    assert found["word"] == load(tmp_path / "words.parquet")["word"]


@pytest.mark.parametrize(
    "third",
    [
        "n,x\n5,6\n7\n",
        "n,x\n5,6\nTotal,9\n",
        'n,x\n5,6\n7,"8\n',
        "n,x\n5,6\n7,oops\n",
        'n,x\n5,6\n7,"1,234"\n',
    ],
)
@pytest.mark.parametrize("mark", ",;")
def test_errors_and_warnings_are_those_of_files_read_apart(write, load, tmp_path, monkeypatch, third, mark):
    for at, content in enumerate(["n,x\n1,2\n", "n,x\n3,4\n", third, "n,x\n8,9\n"]):
        write(content.replace(",", mark), f"t/{at}.csv")

    def outcome():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                return load(tmp_path / "t", kinds={"x": "numeric"}), [str(one.message) for one in caught]
            except DataError as error:
                return str(error)

    together = outcome()
    monkeypatch.setattr(scan, "_PIECES_A_TASK", 1)
    assert together == outcome()
    assert "2.csv, line 3" in str(together)


def test_plain_files_share_their_calls_to_arrow(write, load, tmp_path, monkeypatch):
    for at in range(100):
        write(f"n,x\n{2 * at},a\n{2 * at + 1},b\n", f"t/{at:03}.csv")
    calls, regular = [], Delimited._regular
    monkeypatch.setattr(Delimited, "_regular", lambda *given: calls.append(1) or regular(*given))
    np.testing.assert_array_equal(load(tmp_path / "t")["n"], range(200))
    assert len(calls) == 3  # The first file's head, and two tasks.


@pytest.mark.parametrize(("top", "name", "searches", "rows"), [("n;m", "m", 1, 6), ("7;7", "column_2", 3, 9)])
def test_one_header_line_is_searched_for_once(write, load, tmp_path, monkeypatch, top, name, searches, rows):
    searched, search = [], header._Head.header
    monkeypatch.setattr(header._Head, "header", lambda head: searched.append(head) or search(head))
    for at in range(3):
        write(f"{top}\n{at};1\n{at};2\n", f"t/{at}.csv")
    assert len(load(tmp_path / "t")[name]) == rows
    assert len(searched) == searches
