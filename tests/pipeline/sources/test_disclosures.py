"""What one cell or row can decide is refused, or does not show in the release."""

import json
from datetime import date

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

FIRST, SECOND = date(2026, 3, 1), date(2026, 3, 2)
JOB = """name = "j"
[datasets.v]
{}
budget = {{ epsilon = 10 }}
[[checks]]
name = "c"
test = "drift"
epsilon = 1
alpha = 1e-8
x = {{ dataset = "v", days = [-1, -1] }}
y = {{ dataset = "v" }}
"""


def save(path, **columns):
    path.parent.mkdir(exist_ok=True, parents=True)
    pq.write_table(pa.table({"a": [1.0] * 20, **columns}), path)


def published(cli, folder, dataset):
    (folder / "job.toml").write_text(JOB.format(dataset))
    done = cli("run", folder / "job.toml", "--date", str(SECOND), "--engine", "threads", "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["checks"]


def test_one_value_in_a_retyped_column_does_not_show(cli, tmp_path):
    found = []
    for folder, cell in ((tmp_path / "a", None), (tmp_path / "b", 7.0)):
        save(folder / f"d/{FIRST}.parquet", b=["w"] * 20)
        save(folder / f"d/{SECOND}.parquet", b=pa.array([cell] + [None] * 19, pa.float64()))
        found.append(published(cli, folder, 'path = "d/{date}.parquet"'))
    assert found[0] == found[1]


def test_one_row_in_an_older_file_does_not_choose_a_dates_columns(cli, tmp_path):
    found = []
    for folder, day in ((tmp_path / "a", FIRST), (tmp_path / "b", SECOND)):
        save(folder / "d/1.parquet", on=[FIRST] * 19 + [day], old=[1] * 20)
        save(folder / "d/2.parquet", on=[SECOND] * 20, new=[1] * 20)
        found.append(published(cli, folder, 'path = "d"\ndate_column = "on"'))
    assert found[0] == found[1] and "(a, new)" in found[0][0]["subject"]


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


def test_a_duckdb_file_given_as_a_path_is_named_as_one(cli, tmp_path):
    with duckdb.connect(tmp_path / "store.duckdb") as store:
        store.execute("create table t as select 1 as a")
    assert "duckdb:///" in cli("inspect", tmp_path / "store.duckdb").stderr
