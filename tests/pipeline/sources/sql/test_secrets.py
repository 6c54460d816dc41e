"""A table has one address however it is named, and no secret of its URL gets out."""

import pickle
from pathlib import Path
from urllib.parse import quote

import pytest

from dpstats.errors import DPStatsError, OptionError
from dpstats_jobs._config.datasets import Dataset, Side
from dpstats_jobs._config.run_keys import side_identity
from dpstats_pipeline.extension import ReadOptions, address_of, open_table, without_secrets
from tests.pipeline.sources.generated import staged_rows
from tests.pipeline.sources.stores import payments

ODBC = quote("Driver={ODBC 18};Server=tcp:H,1433;PWD={a;Database=x};Database=Sales")


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (("mssql://h/sales", "pay"), ("mssql://h/master", '"sales.dbo".pay')),
        (("mssql://h/sales", "pay"), ("mssql://h/sales", "[dbo].pay")),
        (("mssql://h/sales", "pay"), (f"mssql+pyodbc:///?odbc_connect={ODBC}", "pay")),
        (("mysql://h/sales", "pay"), ("mysql:///other?host=H&database=sales", "pay")),
        (("mysql://h/a.b", "pay"), ("mysql://h", '"a.b".pay')),
        (("snowflake://org-a/sales", "pay"), ("snowflake://org_a/sales?database=sales", "pay")),
        (("databricks://h?schema=raw", "pay"), ("databricks://h", "raw.pay")),
    ],
)
def test_two_spellings_have_one_address(one, other):
    assert address_of(*one) == address_of(*other)


@pytest.mark.parametrize(
    "url",
    [
        "mysql://u:a@hunter2@h/d",
        "mysql://u:12#hunter2@h/d",
        "mysql://u:12?hunter2@h/d",
        "mysql://h:3306/d?password=a@hunter2",
        "iceberg://u:hunter2@lake",
    ],
)
def test_a_url_with_two_readings_is_refused(url):
    with pytest.raises(OptionError) as error:
        address_of(url, "t")
    assert "hunter2" not in str(error.value)


def test_a_user_may_be_an_email_address():
    assert address_of("mysql://me@example.org:p@h/d?role=a@b", "t") == "mysql://h/d/t"


@pytest.mark.parametrize(
    "url",
    [
        "mssql://h/d?driver=ODBC Driver 18&PWD=hunter2",
        "mssql://h/d;PWD=hunter2",
        "mysql://h?password=a@hunter2",
        "mysql://u:12/hunter2@h/d",
        "mysql://u:hunter2?a=b@h/d",
        "iceberg://?uri=postgresql://u:p@h/d&token=hunter2",
    ],
)
def test_a_url_is_shown_without_secrets(url):
    assert "hunter2" not in without_secrets(url)


@pytest.mark.parametrize("query", ["uri=u:hunter2@h:9083", "uri=http://h&warehouse=s3://k:hunter2@b/w"])
def test_a_catalogs_address_holds_no_secret(query):
    assert "hunter2" not in address_of(f"iceberg://?{query}", "n.t")


@pytest.mark.parametrize("ending", ["&token=hunter2%0A", "/?key=hunter2"])
def test_a_catalogs_failure_quotes_no_secret(ending, closed_port, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with pytest.raises(DPStatsError, match="Cannot connect") as error:
        open_table(f"iceberg://?uri=http://127.0.0.1:{closed_port}{ending}", ReadOptions(table="n.t"))
    assert "hunter2" not in str(error.value)


def test_workers_get_the_stores_settings_and_not_the_catalogs(new_store):
    store = new_store("catalog")
    store.append(payments([1]))
    table = open_table(f"{store.path}&token=hunter2&s3.region=nowhere", ReadOptions(table=store.table))
    sent = pickle.dumps(table.first)
    assert b"hunter2" not in sent and b"nowhere" in sent and len(staged_rows(table)[1]) == 100


def place(path, catalog=None):
    return side_identity(Side(Dataset("d", path, Path(), None, None, None, {}, catalog=catalog)))[0]


@pytest.mark.parametrize(
    "path",
    [
        "mysql+pymysql://u:SECRET@h/DATA",
        "${URL:-mysql://u:SECRET@h/DATA}",
        "databricks://token:SECRET@h?catalog=c&schema=DATA",
        "mssql://h:${PORT}/DATA?driver=ODBC Driver 18&PWD=SECRET",
        "iceberg://lake?uri=postgresql://u:SECRET@h/DATA&token=SECRET",
    ],
)
def test_a_run_is_the_same_after_a_new_password_and_not_on_other_data(path):
    assert place(path.replace("SECRET", "new")) == place(path) != place(path.replace("DATA", "other"))


def test_a_run_is_known_by_its_catalog():
    one, rotated, other = (
        place("iceberg://", {"uri": f"https://u:{secret}@{host}", "token": secret})
        for host, secret in (("a", "old"), ("a", "new"), ("b", "old"))
    )
    assert one == rotated != other


def test_the_keys_of_other_paths_stay():
    for path in ("sqlite:///a.db?mode=ro", "s3://k:s@b/a.csv", "https://h/a.csv?sig=1", "${URL}"):
        assert place(path) == path
    assert place("postgresql://u:p@h/d?x=a b") == "postgresql://h/d b"
