import json

import pandas as pd
import pytest


@pytest.mark.parametrize(
    ("name", "rows", "dialect"),
    [
        ("adult.data", 32_561, {"header": None, "skipinitialspace": True, "na_values": "?"}),
        ("student-por.csv", 649, {"sep": ";"}),
        ("parkinsons_updrs.data", 5875, {}),
    ],
)
def test_real_tables_need_no_flag(name, rows, dialect, cli, real_data):
    done = cli("inspect", real_data / name, "--json")
    assert (done.returncode, done.stderr) == (0, "")
    found, frame = json.loads(done.stdout), pd.read_csv(real_data / name, **dialect)
    assert found["rows"] == len(frame) == rows
    for column, (label, cells) in zip(found["columns"], frame.items(), strict=True):
        numeric = pd.api.types.is_numeric_dtype(cells)
        assert column["name"] == (label if isinstance(label, str) else f"column_{label + 1}")
        assert column["kind"] == ("numeric" if numeric else "categorical")
        assert column["missing"] == cells.isna().sum()
        assert column["mean"] == (pytest.approx(cells.mean(), rel=1e-12) if numeric else None)


def test_it_shows_how_the_file_was_read(cli, tmp_path):
    (path := tmp_path / "t.csv").write_text("Report\n\nkg;seen\n1,5;30/01/2024\n2,0;01/02/2024\n", "utf-16")
    found = json.loads(cli("inspect", path, "--json").stdout)
    assert [column["mean"] for column in found["columns"]] == [1.75, "2024-01-31T00:00:00"]
    expected = {"encoding": "utf-16", "delimiter": ";", "header_line": 3, "decimal": ",", "date_order": "dmy"}
    assert expected.items() <= found["reading"].items()
    shown = cli("inspect", path).stdout
    assert "2 rows, 2 columns" in shown and "1.75" in shown and "not private" in shown


def test_overrides(cli, tmp_path):
    (path := tmp_path / "t.txt").write_text("1:5\n2:-9\n")
    flags = ["--no-header", "--names", "id,v", "--delimiter", ":", "--na-values=-9", "--categorical", "id"]
    columns = json.loads(cli("inspect", path, "--json", *flags).stdout)["columns"]
    assert [tuple(column.values()) for column in columns] == [
        ("id", "categorical", 0, None, "declared", 0),
        ("v", "numeric", 1, 5, "inferred", 0),
    ]


def test_bad_input_exits_with_2(cli, tmp_path):
    (path := tmp_path / "t.csv").write_text("age,ward\n1,a\n")
    for words, message in (
        ([tmp_path / "absent.csv"], "no data at"),
        ([path, "--categorical", "wart"], "Did you mean 'ward'?"),
        ([path, "--names", "a,b,c"], "lists 3 columns"),
    ):
        done = cli("inspect", *words)
        assert (done.returncode, done.stdout) == (2, "") and message in done.stderr
