"""What one cell or row can decide is refused, or named in the release."""

import json
from datetime import date

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dpstats

FIRST, SECOND = date(2026, 3, 1), date(2026, 3, 2)
JOB = """name = "j"
[datasets.v]
{}
budget = {{ epsilon = 10 }}
[[checks]]
name = "c"
test = "drift"
epsilon = 1
x = {{ dataset = "v", days = [-1, -1] }}
y = {{ dataset = "v" }}
"""


def save(path, **columns):
    path.parent.mkdir(exist_ok=True)
    pq.write_table(pa.table({"a": [1.0] * 20, **columns}), path)


def treated_as_public(cli, folder, dataset):
    (folder / "job.toml").write_text(JOB.format(dataset))
    done = cli("run", folder / "job.toml", "--date", str(SECOND), "--engine", "threads", "--json")
    return json.loads(done.stdout)["checks"][0]["treated_as_public"]


@pytest.mark.parametrize("cell", [None, 7.0])
def test_looking_into_a_retyped_column_is_said_whatever_it_holds(cli, tmp_path, cell):
    save(tmp_path / f"d/{FIRST}.parquet", b=["w"] * 20)
    save(tmp_path / f"d/{SECOND}.parquet", b=pa.array([cell] + [None] * 19, pa.float64()))
    said = treated_as_public(cli, tmp_path, 'path = "d/{date}.parquet"')
    assert "whether column b has any value on a date" in said


def test_a_release_names_the_files_of_a_date_and_the_lengths_of_embeddings(cli, tmp_path):
    for day in (FIRST, SECOND):
        save(tmp_path / f"d/{day.day}.parquet", on=[day] * 20, e=[[1.0, 2.0]] * 20)
    said = treated_as_public(cli, tmp_path, 'path = "d"\ndate_column = "on"')
    assert {"which files of v hold rows of each date", "the length of each embedding"} <= set(said)


def test_a_result_says_that_an_embeddings_length_is_public():
    lists = pa.table({"e": [[1.0, 2.0]] * 20})
    assert any("length" in text for text in dpstats.mmd_test(lists, lists, epsilon=1, scale=1).assumptions)


@pytest.mark.parametrize("dates", [(), ("--dates", f"{FIRST}..{SECOND}"), ("--dates", str(SECOND))])
def test_no_row_is_in_both_samples(cli, tmp_path, dates):
    save(tmp_path / "t.parquet", on=[FIRST, SECOND] * 10)
    flags = "--date-column", "on", "--y-dates", str(SECOND), "--epsilon", 1, "--engine", "threads"
    done = cli("mmd", tmp_path / "t.parquet", *dates, *flags)
    assert done.returncode == 2 and "overlap" in done.stderr


def test_a_connection_strings_password_is_not_quoted(cli):
    done = cli("inspect", "dbname=x password=SECRET", "--table", "t")
    assert "as a URL" in done.stderr and "SECRET" not in done.stderr


def test_a_sqlite_file_given_as_a_path_is_named_as_one(cli, tmp_path):
    (tmp_path / "w.db").write_bytes(b"SQLite format 3\0\x10\0\1\1" + bytes(4076))
    assert "sqlite:///" in cli("inspect", tmp_path / "w.db", "--table", "t").stderr
