"""A source that is no file, added from outside."""

import json
import pickle

import numpy as np
import pytest

from dpstats._execution.threads import ThreadEngine
from dpstats.errors import OptionError
from dpstats_pipeline.extension import (
    SOURCES,
    PathNotFoundError,
    SourceEntry,
    address_of,
    anchored,
    describe_table,
    is_table,
    open_table,
    stage_tables,
)
from tests.extension import toy_database, toy_source


def test_a_toy_source_is_staged_like_a_file(tmp_path):
    (tmp_path / "t.csv").write_text("WARD,Value\nnorth ,1\nsouth,2\n")
    tables = [pickle.loads(pickle.dumps(open_table(path))) for path in ("toy://high/250", tmp_path / "t.csv")]
    assert isinstance(tables[0].first, toy_source.ToySource)
    with ThreadEngine(2).workspace() as workspace:
        toy, file = stage_tables(tables, workspace)
        cells = toy.rows.read(0, toy.rows.count)
        assert [(column.name, column.kind) for column in toy.columns] == [
            ("value", "numeric"),
            ("ward", "categorical"),
        ]
        assert len(set(cells[:, 0])) == 250 and abs(cells[:, 0].mean() - 3) < 0.5
        assert np.array_equal(np.unique(cells[:, 1]), np.unique(file.rows.read(0, 2)[:, 1]))
        assert toy.rows.snapshot() is not None


def test_a_toy_table_has_a_size_a_version_and_an_address():
    table = open_table("TOY://user:hunter2@low//250/")
    assert is_table("toy://low/250") and table.files == [] and table.estimated_rows() == 250
    assert table.addresses() == ["toy://low/250"] and "hunter2" not in f"{table} {table.first!r}"
    assert table.snapshot() == open_table("toy://low/250").snapshot() != open_table("toy://low/9").snapshot()
    assert describe_table(table).rows == 250


def test_a_toy_table_may_be_absent_and_stands_alone():
    with pytest.raises(PathNotFoundError):
        open_table("toy://low/0")
    with pytest.raises(OptionError, match="no other path"):
        open_table(["toy://low/5", "toy://low/6"])


JOB = """
name = "toys"
engine = {{ kind = "threads" }}
datasets.visits = {{ path = "{url}", table = "{visits}", budget = {{ epsilon = 3 }} }}
datasets.claims = {{ path = "{url}", table = "claims", budget = {{ epsilon = 5 }} }}
datasets.usual = {{ path = "{url}", table = "usual", public = true }}
checks = [
    {{ name = "visits", test = "mmd", x = "usual", y = "visits", epsilon = 1, scale = 1 }},
    {{ name = "claims", test = "mmd", x = "usual", y = "claims", epsilon = 2, scale = 1 }},
]
"""


def test_a_toy_database_has_a_budget_for_each_table(cli, tmp_path):
    job = tmp_path / "job.toml"

    def run(day):
        done = cli("run", job, f"--date=2026-03-0{day}")
        assert "hunter2" not in done.stdout + done.stderr
        return done.returncode

    def spent():
        toy_database.CONNECTIONS.clear()
        budgets = json.loads(cli("ledger", job, "--json").stdout)["datasets"]
        assert not toy_database.CONNECTIONS
        return {one["name"]: one["spent"]["epsilon"] for one in budgets}

    job.write_text(JOB.format(url="toydb://ann:hunter2@db.example.org/clinic", visits="visits"))
    assert run(1) == 0 and spent() == {"visits": 1, "claims": 2}

    # Another job, which spells the same tables otherwise, draws on the same budgets.
    other = JOB.format(url="toydb+fast://bob@DB.example.org:99/clinic/?password=hunter2", visits="VISITS")
    job.write_text(other.replace('"toys"', '"others"'))
    assert run(2) == 0 and spent() == {"visits": 2, "claims": 4}
    assert run(3) == 3 and spent()["claims"] == 4
    assert b"hunter2" not in (tmp_path / "ledger.db").read_bytes()


@pytest.mark.parametrize(
    ("url", "table"),
    [
        ("toydb://db.example.org/sales", "old.pay"),
        ("TOYDB+fast://ann:hun%40ter2@DB.example.org.:3306/S%61les/?ssl=1", '"old".PAY'),
        ("toydb://db.example.org/sales/old", "pay"),
        ("toydb://db.example.org", "sales.old.pay"),
        ("toydb://db.example.org?user=ann%40example.org&password=hunter2&schema=old&catalog=sales", "pay"),
    ],
)
def test_any_databases_table_has_one_address_however_it_is_spelled(url, table):
    assert address_of(url, table) == "toydb://db.example.org/sales/old/pay"


def test_other_tables_have_other_addresses():
    urls = ["toydb://one/a", "toydb://one/b", "toydb://two/a", "toydb://one?database=c"]
    tables = ["pay", "old.pay", '"old.pay"', "old/pay", "p*"]
    addresses = {address_of(url, table) for url in urls for table in tables}
    assert len(addresses) == 20 and not any("*" in address for address in addresses)


@pytest.mark.parametrize("secret", ["hun/ter2", "12/hunter2", "hun?ter2", "hun#ter2", "hun[ter2"])
def test_a_url_that_cannot_be_read_is_not_quoted(secret):
    with pytest.raises(OptionError, match="%40") as error:
        address_of(f"toydb://ann:{secret}@localhost/sales", "pay")
    assert "ter2" not in str(error.value)


def test_a_database_in_a_file_is_known_by_the_real_file(tmp_path, monkeypatch):
    in_file = type("InFile", (toy_database.ToyTable,), {"in_local_file": True})
    monkeypatch.setitem(SOURCES, "toyfile", SourceEntry(in_file, schemes=("toyfile",)))
    (tmp_path / "link.db").symlink_to("a.db")
    url = anchored("toyfile:///link.db", tmp_path)
    assert address_of(url, "Pay") == f"{tmp_path.resolve()}/a.db/pay"
