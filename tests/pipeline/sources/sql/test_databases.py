"""PostgreSQL and SQLite: names, types, order, addresses and secrets."""

import json
from datetime import date

import numpy as np
import pytest

from dpstats.errors import DataError, OptionError, RunError
from dpstats_pipeline.extension import ReadOptions, TableByDate, address_of, open_table
from tests.pipeline.sources.generated import staged_rows
from tests.pipeline.sources.stores import payments

pytestmark = pytest.mark.usefixtures("no_libpq_settings")


@pytest.fixture
def no_libpq_settings(monkeypatch):
    for name in ("PGHOST", "PGPORT", "PGDATABASE", "PGOPTIONS"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, new_store):
    return new_store(request.param)


@pytest.mark.parametrize(
    ("url", "table"),
    [
        ("postgres://ann:secret@DB.example.org:5432/sales?sslmode=require", "public.pay"),
        ("POSTGRESQL+psycopg://bob@db.example.org./s%61les", '"public"."pay"'),
        ("postgresql://sales@db.example.org", "pay"),
        ("postgresql:///?host=db.example.org&dbname=sales&password=a@b", "pay"),
        ("postgresql://db.example.org/sales?options=-csearch_path%3DPublic,other", "pay"),
    ],
)
def test_a_table_has_one_place_however_it_is_spelled(url, table):
    assert address_of(url, table) == "postgresql://db.example.org:5432/sales/public/pay"


def test_other_tables_have_other_places(tmp_path, monkeypatch):
    tables = ["pay", "Pay", "old.pay", '"old.pay"', "pay/x", "p*"]
    places = {
        address_of(f"postgresql://localhost{rest}", table)
        for rest in ("/a", "/b", ":1/a")
        for table in tables
    }
    assert len(places) == 18 and not any("*" in place for place in places)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link.db").symlink_to("a.db")
    assert address_of("sqlite:///link.db?mode=ro", "main.PAY") == address_of(
        f"sqlite:///{tmp_path}/a.db", "pay"
    )


@pytest.mark.parametrize("secret", ["hun@ter2", "hun/ter2", "12/hunter2", "hun?ter2"])
def test_a_url_that_cannot_be_read_is_not_quoted(secret):
    with pytest.raises(OptionError, match="%40") as error:
        address_of(f"postgresql://ann:{secret}@localhost/sales", "pay")
    assert "ter2" not in str(error.value)


def test_a_refused_connection_shows_no_password(new_store, closed_port, cli):
    wrong = new_store("postgres").path.replace("pass-7f3a-word", "hunter2")
    for url, status in ((wrong, 2), (f"postgresql://127.0.0.1:{closed_port}/a?password=hunter2", 1)):
        done = cli("inspect", url, "--table", "t")
        assert done.returncode == status and "Cannot connect" in done.stderr and "hunter2" not in done.stderr


def test_names_are_quoted(database):
    database.execute("""CREATE TABLE "a""; DROP TABLE b; --" ("it's ""n"" ?" int, "select $1 {0}" date)""")
    database.execute("""INSERT INTO "a""; DROP TABLE b; --" VALUES (1, '2026-03-01'), (2, '2026-03-02')""")
    table = open_table(database.path, ReadOptions(table='a"; DROP TABLE b; --', date_column="select $1 {0}"))
    assert staged_rows(TableByDate(table).on(date(2026, 3, 2)))[1][:, 0].tolist() == [2]
    assert "pass-7f3a" not in f"{table!r} {table.first!r} {table.options!r} {table.addresses()}"


def test_a_table_must_be_named_and_be_there(database):
    database.execute("CREATE TABLE payments (a int)")
    with pytest.raises(OptionError, match="--table"):
        open_table(database.path)
    with pytest.raises(DataError, match=r"no table.*payments"):
        open_table(database.path, ReadOptions(table="paymnts"))


def test_two_tables_of_one_database_are_two_samples(database, cli):
    database.append(payments([1]))
    database.execute("CREATE VIEW high AS SELECT id, paid_on, amount + 100 AS amount, ward FROM t")
    flags = "--columns", "amount", "--nonprivate", "--engine", "threads", "--json"
    assert json.loads(cli("mmd", database.path, "--table", "t", "--y-table", "high", *flags).stdout)["reject"]


@pytest.mark.parametrize("table", ["t", "v"])
def test_passes_over_other_columns_have_the_rows_in_one_order(database, load, table):
    database.execute("CREATE TABLE t (a int, b int, filler text)")
    values = np.random.default_rng(0).permutation(500)
    database.execute(
        f"INSERT INTO t VALUES {', '.join(f'({a}, {-a}, {500 * str(a)!r})' for a in values.tolist())}"
    )
    for statement in (
        "CREATE INDEX a ON t (a)",
        "CREATE INDEX b ON t (b)",
        "CREATE VIEW v AS SELECT * FROM t",
        "VACUUM",
        "ANALYZE",
    ):
        database.execute(statement)
    a, b = (load(database.path, [name], table=table)[name] for name in "ab")
    assert a == [-cell for cell in b]


def test_the_types_of_postgresql(new_store, load):
    database = new_store("postgres")
    database.execute(
        """CREATE DOMAIN euros AS numeric(30, 3); CREATE TYPE mood AS ENUM ('low', 'high');
        CREATE TABLE t (n euros, u uuid, m mood, c char(5),
            i interval, d date, h time, j jsonb, s smallint, w text[]);
        INSERT INTO t VALUES
            (1.234, gen_random_uuid(), 'low', 'ab', '36 hours', 'infinity', '06:00', '{}', 1, '{a}'),
            (100000000000000000001, gen_random_uuid(), 'high', 'ab', NULL, '1970-01-02',
                NULL, NULL, NULL, NULL),
            (100000000000000000002, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL)"""
    )
    found = load(database.path, list("numcidhjs"), table="t", decimal=",")
    assert [found[name][0] for name in "nidhs"] == [1.234, 1.5, None, 0.25, 1] and found["d"][1] == 1
    assert {found.kinds[name] for name in "umcj"} == {"categorical"}
    assert len(set(load(database.path, ["n"], table="t", categorical=["n"])["n"])) == 3
    with pytest.raises(DataError, match="'w'"):
        load(database.path, table="t")


def test_each_cell_of_sqlite_keeps_its_own_type(new_store, load):
    database = new_store("sqlite")
    database.execute("CREATE TABLE t (k INTEGER PRIMARY KEY, n INTEGER) WITHOUT ROWID")
    cells = [*[None] * 9000, 1, 0.1 + 0.2, "2.5", "many"]
    database.execute("INSERT INTO t VALUES (?, ?)", enumerate(cells))
    with pytest.warns(UserWarning, match="'many'"):
        assert load(database.path, table="t", kinds={"n": "numeric"})["n"][-4:] == [1, 0.1 + 0.2, 2.5, None]


def test_a_warning_can_stop_a_stream_halfway(new_store, load):
    database = new_store("postgres")
    database.execute("CREATE TABLE t AS SELECT repeat('x', 50) a, 'y' b FROM generate_series(1, 100000)")
    with pytest.warns(UserWarning, match="not a number") as caught:
        load(database.path, table="t", kinds={"a": "numeric", "b": "numeric"})
    assert len(caught) == 2


def test_an_error_of_the_server_quotes_no_cell(new_store, load):
    database = new_store("postgres")
    database.execute("CREATE TABLE t AS SELECT 'Alice' a; CREATE VIEW v AS SELECT a::int FROM t")
    with pytest.raises(RunError) as error:
        load(database.path, table="v")
    assert "Alice" not in str(error.value)


def test_a_stream_that_breaks_off_is_an_error(new_store):
    database = new_store("postgres")
    database.execute("CREATE TABLE t AS SELECT repeat('x', 200) a FROM generate_series(1, 150000)")
    source = database.open().first
    batches = source.stream([0], None)
    next(batches)
    database.execute("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query LIKE 'COPY%'")
    with pytest.raises(RunError):
        list(batches)


def test_a_citext_unit_has_the_people_that_the_database_counts(new_store, load):
    database = new_store("postgres")
    database.execute(
        """CREATE EXTENSION citext; CREATE DOMAIN address AS citext; CREATE TABLE t (a citext, b address);
        INSERT INTO t VALUES ('ann@', 'É@'), ('Ann@', 'É@'), ('bob@', 'BOB@'), ('BOB@', 'bob@')"""
    )
    found = load(database.path, ["a", "b"], table="t")
    assert len(set(found["a"])) == len(set(found["b"])) == 2


def test_numbers_dates_and_vectors_keep_their_order_as_text_and_in_views(database, load):
    database.execute("CREATE TABLE t (n text, d text, v text)")
    database.execute("INSERT INTO t VALUES ('10', '1970-01-03', '[1,2]'), ('9.5', '1970-01-02', '[3,4]')")
    database.execute("CREATE VIEW v AS SELECT n || '' AS n, d || '' AS d, length(n) + 1 AS k FROM t")
    found = load(database.path, table="v").cells
    assert {name: sorted(found[name]) for name in found} == {"n": [9.5, 10], "d": [1, 2], "k": [3, 4]}
    assert staged_rows(database.open())[1][:, 2:].tolist() == [[3, 4], [1, 2]]
