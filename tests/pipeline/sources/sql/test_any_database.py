"""The route through SQLAlchemy, on DuckDB, MariaDB and a stand-in for Snowflake."""

import gc
import subprocess
import sys
import threading
import tomllib
from datetime import date
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pyarrow as pa
import pytest

from dpstats.errors import DataError, OptionError, RunError
from dpstats_pipeline._sources import streamed
from dpstats_pipeline.extension import ReadOptions, TableByDate, address_of, open_table
from tests.pipeline.sources.generated import staged_rows
from tests.pipeline.sources.servers import PASSWORD
from tests.pipeline.sources.stores import payments


@pytest.mark.parametrize(
    "spellings",
    [
        [("mysql://a:b@H/sales", "pay"), ("mariadb+pymysql://h:3306/other?charset=utf8", "Sales.pay")],
        [
            ("mssql+pyodbc://h/sales?driver=x", "pay"),
            ("mssql://h/master", "sales.dbo.pay"),
            ("mssql://h/sales", "dbo.pay"),
        ],
        [
            ("snowflake://u@org-a/sales/raw", "pay"),
            ("snowflake://org-a.snowflakecomputing.com/sales", "RAW.PAY"),
        ],
        [
            ("bigquery://project/raw", "pay"),
            ("bigquery://", "project.raw.pay"),
            ("bigquery://project", "raw.pay"),
        ],
        [
            ("databricks://token:t@h?catalog=c&schema=raw&http_path=/a", "pay"),
            ("databricks://h", "c.raw.pay"),
        ],
        [("duckdb:///store.duckdb", "pay"), ("duckdb:///./store.duckdb?threads=1", "store.main.PAY")],
        [("postgresql+pg8000://h/sales", "pay"), ("postgres://h/sales", "public.pay")],
    ],
)
def test_a_table_has_one_address_and_another_table_another(spellings):
    assert len({address_of(*one) for one in spellings}) == 1
    url, table = spellings[0]
    assert len({address_of(url, name) for name in (table, "other", f"old.{table}")}) == 3


@pytest.mark.parametrize(
    ("url", "package"),
    [("bigquery://p/d", "sqlalchemy-bigquery"), ("mssql+pymssql://u:hunter2@127.0.0.1/d", "pymssql")],
)
def test_a_missing_driver_is_named(url, package, cli):
    done = cli("inspect", url, "--table", "t")
    assert done.returncode == 2 and f"pip install {package}" in done.stderr and "hunter2" not in done.stderr


@pytest.mark.parametrize(("kind", "quote"), [("duckdb", '"'), ("mariadb", "`")])
def test_odd_names_stay_names(new_store, kind, quote):
    store, table, column = new_store(kind), 'a"`; DROP TABLE b; --', "50% :of {0} it's"
    name, day = (quote + one.replace(quote, 2 * quote) + quote for one in (table, column))
    store.execute(f"CREATE TABLE {name} (n int, {day} date)")
    store.execute(f"INSERT INTO {name} VALUES (1, '2026-03-01'), (2, '2026-03-02')")
    opened = open_table(store.path, ReadOptions(table=table, date_column=column))
    assert staged_rows(TableByDate(opened).on(date(2026, 3, 2)))[1][:, 0].tolist() == [2]


@pytest.mark.parametrize("kind", ["duckdb", "mariadb", "snowflake", "catalog"])
def test_a_wrong_table_or_column_is_status_2(new_store, cli, kind):
    store = new_store(kind)
    store.append(payments([1]))
    for flags, name in (
        (["--table", f"{store.table}ypo"], "typo"),
        (["--table", store.table, "--date-column", "payed_on", "--dates", "2026-03-01"], "payed_on"),
    ):
        done = cli("inspect", store.path, *flags)
        assert done.returncode == 2 and name in done.stderr and PASSWORD not in done.stderr


def test_a_denial_is_status_2_and_a_dead_server_status_1(new_store, cli, closed_port):
    store = new_store("mariadb")
    store.append(payments([1]))
    store.execute("CREATE TABLE open (a int)")
    store.execute("GRANT SELECT ON open TO guest@'127.0.0.1' IDENTIFIED BY 'hunter2'")
    for url, status, words in (
        (store.path.replace(f"audit:{PASSWORD}", "guest:hunter2"), 2, "denied"),
        (store.path.replace(PASSWORD, "hunter2"), 2, "denied"),
        (f"mysql://guest:hunter2@127.0.0.1:{closed_port}/d", 1, "Cannot connect"),
    ):
        done = cli("inspect", url, "--table", "t")
        assert done.returncode == status and words in done.stderr and "hunter2" not in done.stderr


def test_a_connection_that_is_lost_halfway_gives_one_error_and_no_traceback(new_store, monkeypatch, caplog):
    store, put, unraisable = new_store("mariadb"), streamed._Spool.put, []
    gc.collect()
    monkeypatch.setattr(sys, "unraisablehook", unraisable.append)
    store.execute("CREATE TABLE t AS SELECT seq, repeat('x', 200) a FROM seq_1_to_200000")
    table = store.open()
    kills = [f"KILL {table.first._connection.connection.thread_id()}"]
    monkeypatch.setattr(
        streamed._Spool, "put", lambda *given: (kills and store.execute(kills.pop())) or put(*given)
    )
    with pytest.raises(RunError, match="run again"):
        staged_rows(table)
    del table
    gc.collect()
    assert not unraisable and "Traceback" not in caplog.text


def test_an_odd_cell_of_mariadb_changes_no_other(new_store, load):
    store = new_store("mariadb")
    store.execute("CREATE TABLE t (d date, n bigint unsigned, b boolean)")
    store.execute("INSERT INTO t VALUES ('1970-01-03', 5, true), ('0000-00-00', 18446744073709551615, 7)")
    found = load(store.path, table="t")
    assert (found["d"], found["n"], len(set(found["b"]))) == ([2, None], [5, 2.0**64], 2)


def test_a_failing_view_quotes_no_cell(new_store):
    store = new_store("duckdb")
    store.execute("CREATE TABLE s AS SELECT 'Alice' a; CREATE VIEW t AS SELECT a::int FROM s")
    with pytest.raises(RunError) as error:
        staged_rows(store.open())
    assert "Alice" not in str(error.value)


def test_a_partition_that_is_attached_between_passes_is_not_seen(new_store, workspace):
    store = new_store("postgres")
    store.execute(
        """CREATE TABLE early AS SELECT 1 n; CREATE TABLE t (n int) PARTITION BY LIST (n);
        CREATE TABLE late PARTITION OF t FOR VALUES IN (2); INSERT INTO t VALUES (2)"""
    )
    table = store.open()
    first = staged_rows(table)[1].tolist()
    store.execute("ALTER TABLE t ATTACH PARTITION early FOR VALUES IN (1)")
    assert staged_rows(table)[1].tolist() == first == [[2]]


def test_postgresql_needs_no_room_to_sort_and_names_a_denial(new_store):
    store = new_store("postgres")
    store.execute(
        "CREATE VIEW t AS SELECT a * 1000 + b FROM generate_series(1, 200) a, generate_series(1, 500) b"
    )
    tight = f"{store.path}%20-ctemp_file_limit%3D0%20-cwork_mem%3D64kB"
    assert len(staged_rows(open_table(tight, ReadOptions(table="t")))[1]) == 100_000
    with pytest.raises(DataError, match="permission denied"):
        staged_rows(open_table(f"{store.path}%20-crole%3Dpg_monitor", ReadOptions(table="t")))


def test_sqlite_says_why_it_refuses(new_store, monkeypatch):
    store = new_store("sqlite")
    store.append(pa.table({f"c{at}": [at] for at in range(1024)}))
    monkeypatch.setattr("os.geteuid", lambda: 54321)
    with pytest.raises(DataError, match="another user"):
        store.open()
    assert [file.name for file in store.folder.parent.iterdir()] == ["t"]
    monkeypatch.undo()
    with pytest.raises(DataError, match="At most 1,000 columns"):
        staged_rows(store.open())


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("mysql://u:one@hunter2@127.0.0.1:{}/d", "%40"),
        ("mysql://localhost:{}?hunter2@127.0.0.1:{}/d", "%3F"),
        ("mysql://u:hunter2@127.0.0.1:{}/d?colour=red", "colour"),
        ("mysql+pymsyql://u:hunter2@127.0.0.1:{}/d", "spelling"),
        ("mysql+mysqldb://u:hunter2@127.0.0.1:{}/d", "pip install mysqlclient"),
    ],
)
def test_a_mistake_in_a_url_is_refused_before_any_connection(url, words, closed_port, monkeypatch):
    monkeypatch.setitem(sys.modules, "MySQLdb", None)
    monkeypatch.setattr("socket.create_connection", lambda *_, **__: pytest.fail("It connected."))
    with pytest.raises(OptionError, match=words) as error:
        open_table(url.replace("{}", str(closed_port)), ReadOptions(table="t"))
    assert "hunter2" not in str(error.value)


def test_mariadb_says_what_is_missing_and_keeps_narrow_numbers(new_store):
    store = new_store("mariadb")
    store.execute("CREATE TABLE t (n int(1), b boolean)")
    store.execute("CREATE VIEW recent AS SELECT n FROM t")
    assert store.open().first.kinds == ["numeric", "categorical"]
    with pytest.raises(OptionError, match="names no database"):
        open_table(store.path.rpartition("/")[0], ReadOptions(table="t"))
    with pytest.raises(DataError, match="Did you mean 'recent'"):
        open_table(store.path, ReadOptions(table="recnet"))


def test_duckdb_downloads_nothing_and_has_no_infinite_dates(new_store, load):
    store = new_store("duckdb")
    store.execute(
        """CREATE VIEW t AS SELECT current_setting('autoinstall_known_extensions')::int downloads, a::date d,
        a::timestamptz s FROM (VALUES ('infinity'), ('-infinity'), ('1970-01-03')) v(a)"""
    )
    found = load(store.path, table="t")
    assert (found["downloads"], found["d"], found["s"].count(None)) == ([0] * 3, [None, None, 2], 2)


def test_only_a_locked_duckdb_file_is_worth_another_try(new_store, cli, program):
    import duckdb

    store = new_store("duckdb")
    store.append(payments([1]))
    with duckdb.connect(store.folder):
        words = [*program, "inspect", store.path, "--table", "t"]
        assert subprocess.run(words, capture_output=True, timeout=60, check=False).returncode == 1
    store.folder.write_text("no database")
    assert cli("inspect", store.path, "--table", "t").returncode == 2


def test_init_names_a_duckdb_file_from_any_folder(new_store, cli, monkeypatch):
    store = new_store("duckdb")
    store.append(payments([1]))
    monkeypatch.chdir(store.folder.parent)
    done = cli("init", "duckdb:///t", "--table", "t", "--unit", "id", "-o", "-")
    assert tomllib.loads(done.stdout)["datasets"]["data"]["path"] == store.path


def test_init_keeps_a_urls_secrets_out_of_the_job(cli, tmp_path, monkeypatch):
    (tmp_path / "2026-03-01.csv").write_text("a,b\n1,2\n3,4\n")
    job, handler = tmp_path / "job.toml", partial(SimpleHTTPRequestHandler, directory=tmp_path)
    for name, value in {
        "no_proxy": "127.0.0.1",
        "DATA_LOGIN": "u:hunter2",
        "DATA_QUERY": "s=hunter3",
    }.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(SimpleHTTPRequestHandler, "log_message", lambda *_: None)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://u:hunter2@127.0.0.1:{server.server_port}/2026-03-01.csv?s=hunter3"
        done = cli("init", url, "--watch", "-o", job)
        planned = cli("plan", job, "--date", "2026-03-01")
        server.shutdown()
    assert "Set DATA_LOGIN" in done.stderr and "/{date}.csv?${DATA_QUERY}" in job.read_text()
    assert planned.returncode == 0 and "not arrived" not in planned.stdout
    assert "hunter" not in job.read_text() + done.stderr + done.stdout + planned.stdout


def test_duckdb_gives_no_table_a_second_name(new_store, write):
    assert (
        len(
            {
                address_of("duckdb:///main.duckdb", name)
                for name in ("pay", "main_db.pay", '"main_db.main".pay')
            }
        )
        == 1
    )
    store = new_store("duckdb")
    store.append(payments([1]))
    with pytest.raises(DataError, match="give its path"):
        open_table(store.path, ReadOptions(table=f'"{write("a,b")}"'))
    with pytest.raises(OptionError, match="as a URL"):
        address_of("mysql:/ann:hunter2@h/d", "pay")
