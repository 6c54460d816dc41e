"""Jobs on one table with a date column."""

import json
import tomllib

import pyarrow as pa
import pytest

from dpstats_jobs._config.dates import parse_date
from dpstats_jobs._inputs import staging
from dpstats_jobs._jobfile.load import load_job
from dpstats_jobs._run import night
from dpstats_pipeline._sources import by_date
from dpstats_pipeline._sources.streamed import StreamedSource
from tests.pipeline.sources.stores import TRANSACTIONAL, payments

PASSWORD = "pass-7f3a-word"


def point(project, store, **keys):
    """The job compares each date of the store's table with the one before."""
    dataset = {
        "path": store.path,
        **store.keys,
        "date_column": "paid_on",
        "unit": "id",
        "budget": {"epsilon": 100},
    }
    dataset |= {"kinds": {"amount": "numeric", "ward": "categorical"}, "bounds": {"amount": [0, 200]}, **keys}
    project.settings["datasets"] = {"visits": dataset}
    project.drift["x"] = {"dataset": "visits", "days": [-1, -1]}
    return dataset


def before_staging(monkeypatch, act):
    """Gives the list that will hold the rows of each staged sample."""
    stage, counts = staging.stage_checks, []

    def counting(opened, workspace):
        act()
        inputs = stage(opened, workspace)
        counts.extend(sample.rows.count for one in inputs.values() for sample in one.samples)
        return inputs

    monkeypatch.setattr(staging, "stage_checks", counting)
    return counts


def test_dates_arrive_with_their_rows(project, store):
    store.append(payments([1, 2, 3]), "paid_on")
    point(project, store, partitioned=True)
    done = project.run(2, 3)
    assert done.returncode == 0, done.stderr
    assert "paid_on" not in done.checks[0]["subject"] and "2026-03-01" in done.checks[0]["subject"]
    assert "which dates of visits have any rows" in done.checks[0]["treated_as_public"]
    spent = project.spent
    assert project.run(4).returncode == 5 and project.spent == spent == 2
    assert project.cli("plan", project.file, "--date", project.day(3)).returncode == 0


# DuckDB admits no writer beside a reader, and Snowflake has a snapshot only for each query.
@pytest.mark.parametrize("kind", [one for one in TRANSACTIONAL if one not in ("duckdb", "snowflake")])
def test_a_run_sees_one_snapshot_of_a_table_that_is_written_to(project, new_store, monkeypatch, kind):
    store = new_store(kind)
    store.append(payments([1, 2]))
    point(project, store)
    project.drift["x"] = {"dataset": "visits", "days": [-2, -1], "min_days": 1}
    reserve = night.Night._reserve

    def write():
        store.delete("id < 50")
        store.append(payments([1, 2], rows=30, first=1000))

    # Once between looking for the window's dates and opening tonight's, and once before they are read.
    monkeypatch.setattr(night.Night, "_reserve", lambda *given: write() or reserve(*given))
    counts = before_staging(monkeypatch, write)
    assert project.run(2).returncode == 0 and counts == [100, 100]


def test_a_lost_connection_is_status_1_and_no_charge(project, new_store, monkeypatch):
    store = new_store("postgres")
    store.append(payments([1, 2]))
    point(project, store)
    end = "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE state = 'idle in transaction'"
    within = StreamedSource.within
    monkeypatch.setattr(StreamedSource, "within", lambda *given: store.execute(end) or within(*given))
    done = project.run(2)
    assert done.returncode == 1 and "Reading postgresql://" in done.stderr and PASSWORD not in done.stderr
    assert project.spent == 0


def test_the_budget_follows_the_table_and_nothing_holds_the_password(project, new_store):
    store = new_store("postgres")
    store.append(payments([1, 2, 3]))
    dataset, day = point(project, store), parse_date("2026-03-02")
    project.settings["engine"]["checkpoint"] = str(project.folder / "checkpoint")
    runs, key = [project.run(2)], load_job(project.file).checks[0].key("nightly", day)
    dataset["path"] = store.path.replace(PASSWORD, "rotated")
    assert load_job(project.file).checks[0].key("nightly", day) == key
    server, _, schema = store.path.partition("?options=-csearch_path%3D")
    dataset |= {
        "path": server.replace("postgresql", "postgres").replace("127.0.0.1", "LOCALHOST")
        + "?hostaddr=127.0.0.1",
        "table": f"{schema}.t",
    }
    project.settings["name"] = "another"
    runs.append(project.run(3))
    del dataset["date_column"]
    project.drift |= {
        "test": "hsic",
        "x": {"dataset": "visits", "columns": ["ward"]},
        "y": {"dataset": "visits", "columns": ["amount"]},
    }
    runs.append(project.run(3))
    assert [done.returncode for done in runs] == [0, 0, 0] and project.spent == 3
    written = [
        file.read_bytes() for file in project.folder.rglob("*") if file.is_file() and file.name != "job.toml"
    ]
    assert not any(PASSWORD.encode() in text for text in [*written, repr(runs).encode()])


def test_another_name_of_the_server_gets_no_second_budget(project, new_store):
    store = new_store("postgres")
    store.append(payments([1, 2]))
    dataset = point(project, store)
    assert project.run(2).returncode == 0
    dataset["path"] = store.path.replace("127.0.0.1", "alias.invalid") + "&hostaddr=127.0.0.1"
    project.settings["name"] = "another"
    done = project.run(2)
    assert done.returncode == 2 and "another budget" in done.stderr


def test_two_tables_of_one_database_are_different_data(project, new_store):
    store = new_store("sqlite")
    store.append(payments([1, 2]))
    store.execute("CREATE TABLE t2 AS SELECT * FROM t")
    dataset = point(project, store, path="sqlite:///../sqlite/t")
    project.settings["datasets"]["reference"] = {"path": dataset["path"], "table": "t2", "public": True}
    project.drift["x"] = {"dataset": "reference"}
    done = project.run(2)
    assert done.returncode == 0 and not done.checks[0]["schema_changes"], done.stderr
    project.settings["datasets"]["reference"]["table"] = "T"
    assert "may hold the same records" in project.run(2).stderr


@pytest.mark.parametrize("kind", ["sqlite", "parquet"])
def test_a_partitioned_table_keeps_its_rule_for_dates_and_its_people_apart(project, new_store, kind):
    store = new_store(kind)
    store.append(pa.concat_tables([payments([1, 2]), payments([3])]))
    dataset = point(project, store, partitioned=True)
    assert project.run(2).returncode == 0
    assert "more than one of its dates" in project.run(3).stderr
    dataset["time_zone"] = "Asia/Tokyo"
    done = project.run(2)
    assert done.returncode == 2 and "paid_on in UTC" in done.stderr and project.spent == 1
    dataset["path"] = "{date}.csv"
    assert "Keep one" in project.run(2).stderr


def test_a_marker_counts_only_if_it_is_older_than_the_snapshot(project, new_store, monkeypatch):
    store, reserve = new_store("sqlite"), night.Night._reserve
    store.append(payments([1, 2]))
    point(project, store, ready="{date}.done")
    project.drift["x"]["min_days"] = 1
    (project.folder / "2026-03-01.done").touch()
    monkeypatch.setattr(
        night.Night,
        "_reserve",
        lambda *given: (project.folder / "2026-03-02.done").touch() or reserve(*given),
    )
    assert [project.run(2).returncode for _ in range(2)] == [5, 0]


def test_a_watch_on_a_table_with_a_gap(watch, new_store):
    store = new_store("delta")
    store.append(
        pa.concat_tables([payments([1, 3], rows=600), payments([4], rows=600, first=5000, shift=100)]),
        "paid_on",
    )
    watch.folder.mkdir(exist_ok=True)
    point(watch, store)
    watch.drift["x"] = {"dataset": "visits", "days": [-2, -1], "min_days": 1}
    assert watch.states(1) + watch.states(3, 4) == ["skipped", "quiet", "alarm"]


@pytest.mark.parametrize("kind", ["duckdb", "mariadb", "mapped", "catalog"])
def test_a_watch_of_40_nights_reads_one_date_a_night(watch, new_store, monkeypatch, kind):
    store, night = new_store(kind), payments([1], rows=600)
    nights = [night.set_column(1, "paid_on", pa.array([watch.day(at)] * 600)) for at in range(1, 41)]
    nights[-1] = nights[-1].set_column(2, "amount", pa.array([150.0] * 600))
    store.append(pa.concat_tables(nights), "paid_on")
    watch.folder.mkdir(exist_ok=True)
    point(watch, store)
    watch.settings["checks"] = [{"name": "drift", "test": "anomaly", "watch": True, "x": "visits"}]
    assert watch.states(1, 39) == ["learning"] * 28 + ["quiet"] * 11
    days, numbers = set(), by_date.day_numbers
    monkeypatch.setattr(
        by_date, "day_numbers", lambda *given: days.update(given[0].to_pylist()) or numbers(*given)
    )
    assert watch.states(40) == ["alarm"] and days == {watch.day(40)}


def test_init_writes_a_job_for_a_database_without_its_password(new_store, cli, tmp_path, monkeypatch):
    store, file = new_store("postgres"), tmp_path / "job.toml"
    store.append(payments([1, 8, 15]))
    done = cli(
        "init", store.path, "--table", "t", "--date-column", "paid_on", "--unit", "id", "--watch", "-o", file
    )
    assert PASSWORD not in file.read_text() + done.stdout + done.stderr
    assert tomllib.loads(file.read_text())["datasets"]["data"]["date_column"] == "paid_on"
    monkeypatch.setenv("DATABASE_URL", store.path)
    done = cli("run", file, "--date", "2026-03-15", "--engine", "threads", "--json")
    assert json.loads(done.stdout)["checks"][0]["state"] != "skipped", done.stderr


def test_filters_share_a_charge_only_within_one_date(project, new_store):
    store = new_store("sqlite")
    store.append(payments([1, 2]))
    del point(project, store)["unit"]

    def check(ward, days):
        x, y = (
            {"dataset": "visits", "columns": [name], "where": {"ward": ward}, "days": days}
            for name in ("id", "amount")
        )
        return {"name": ward, "test": "hsic", "x": x, "y": y, "epsilon": 1}

    project.settings["checks"] = [check("north", [0, 0]), check("south", [0, 0])]
    assert project.run(2).returncode == 0 and project.spent == 1
    project.settings["checks"] = [check("north", [-1, 0]), check("south", [-1, 0])]
    assert project.run(2).returncode == 0 and project.spent == 3


def test_a_single_test_charges_a_tables_budget_by_its_name_or_url(project, new_store):
    store = new_store("sqlite")
    store.append(payments([1, 2]))
    point(project, store)
    flags = "--split", "amount > 20", "--epsilon", 1, "--job", project.file, "--date", "2026-03-02"
    assert [project.cli("mmd", name, *flags).returncode for name in ("visits", store.path)] == [0, 0]
    assert project.spent == 1
    assert project.cli("mmd", "visits", *flags, "--dates", "2026-03-01").returncode == 2
