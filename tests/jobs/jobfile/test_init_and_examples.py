import json
import shutil
import subprocess
import sys
import tomllib
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import tomlkit

from dpstats_jobs._commands.demo.week import run_week
from dpstats_jobs._jobfile.draft import alarm_price
from dpstats_jobs._jobfile.draft_paths import dated_path


def run_json(cli, job, *flags):
    done = cli("run", job, "--engine", "threads", "--json", *flags)
    assert done.returncode == 0, done.stderr
    assert "inferred" not in done.stderr
    return {check["name"]: check for check in json.loads(done.stdout)["checks"]}


def test_init_pins_the_reading_and_writes_no_value(tmp_path, cli):
    rows = [f"{n};{n + 4321},5;13/02/2024;SECRET{n % 3}" for n in range(200)]
    (tmp_path / "export.csv").write_text(
        "\n".join(['id;"größe ""cm""";seen on;a.b', *rows]), encoding="utf-8"
    )
    job = tmp_path / "audit.toml"
    assert cli("init", tmp_path / "export.csv", "-o", job, "--unit", "ID").returncode == 0
    text = job.read_text(encoding="utf-8")
    assert tomllib.loads(text)["datasets"]["data"] == {
        "path": "export.csv",
        "budget": {"epsilon": 10},
        "unit": "id",
        "decimal": ",",
        "date_order": "dmy",
        "kinds": {"id": "categorical", 'größe "cm"': "numeric", "seen on": "datetime", "a.b": "categorical"},
    }
    assert not any(value in text for value in ("SECRET", "4321", "2024", "200"))
    assert list(run_json(cli, job)) == ["dependence"]
    assert cli("init", tmp_path / "export.csv", "-o", job).returncode == 2 and job.read_text("utf-8") == text


def test_init_sees_a_dated_series(project, cli, monkeypatch):
    monkeypatch.chdir(project.folder)
    project.nights(1)
    assert '"visits/2026-03-01.csv"' in cli("init", "visits/2026-03-01.csv", "-o", "-").stdout
    project.nights(2)
    cli("init", "visits/2026-03-01.csv")
    assert list(run_json(cli, "job.toml", "--date", "2026-03-02")) == ["day-on-day"]


def test_init_leaves_a_files_own_date_out_of_a_daily_check(project, cli, monkeypatch):
    monkeypatch.chdir(project.folder)
    for night in (1, 2):
        project.nights(night, seen=[project.day(night)] * 300)
    cli("init", "visits/2026-03-01.csv")
    check = tomllib.loads((project.folder / "job.toml").read_text())["checks"][0]
    assert check["x"]["columns"] == check["y"]["columns"] == ["age", "stay", "ward"]
    assert list(run_json(cli, "job.toml", "--date", "2026-03-02")) == ["day-on-day"]


def test_init_on_an_array(tmp_path, cli):
    np.save(tmp_path / "rows.npy", np.random.default_rng(0).normal(size=(100, 3)))
    cli("init", tmp_path / "rows.npy", "-o", tmp_path / "job.toml")
    charges = run_json(cli, tmp_path / "job.toml")["dependence"]["result"]["charges"]
    assert [charge["purpose"] for charge in charges] == ["decision"]  # Arrays need no private scales.


@pytest.mark.parametrize(("name", "columns"), [("student-por.csv", 33), ("adult.data", 15)])
def test_init_on_real_tables(real_data, tmp_path, cli, name, columns):
    lines = (real_data / name).read_text().splitlines()[:700]
    (tmp_path / name).write_text("\n".join(lines))
    cli("init", tmp_path / name, "-o", tmp_path / "job.toml")
    assert (
        len(tomllib.loads((tmp_path / "job.toml").read_text("utf-8"))["datasets"]["data"]["kinds"]) == columns
    )
    assert list(run_json(cli, tmp_path / "job.toml")) == ["dependence"]


def test_the_examples_find_what_was_planted(tmp_path, cli, pytestconfig, monkeypatch):
    """Each planted effect is over 20 noise scales, and so is missed less often than 1e-6."""
    monkeypatch.delenv("ALERT_URL", raising=False)
    for file in (pytestconfig.rootpath / "jobs/examples").glob("*.*"):
        if file.suffix in (".toml", ".py"):
            shutil.copy(file, tmp_path)
    subprocess.run([sys.executable, tmp_path / "generate.py", "--date", "2032-03-01"], check=True)
    planted = {"drift": "drift", "independence": "approval", "synthetic": "all-columns-together"}
    planted["fairness"] = "rating"
    for job, check in planted.items():
        assert run_json(cli, tmp_path / f"{job}.toml", "--date", "2032-03-01")[check]["reject"]


def test_the_demo_week(tmp_path):
    """Another outcome of any night is rarer than 1e-6."""
    lines = []
    page = run_week(tmp_path, tell=lines.append)
    assert ["REJECTED" in line for line in lines] == [at == 2 for at in range(9)]
    assert "Column wait has higher values" in lines[2] and "not rejected" in lines[3]
    assert "dpstats ack" in lines[4]
    assert "Spent ε = 1 of ε = 3" in lines[-1] and page.exists()


def test_two_job_files_for_tables_of_one_name_are_two_jobs(project, cli):
    for site in ("north", "south"):
        project.table(f"{site}/visits.csv")
        job = project.folder / f"{site}.toml"
        cli("init", project.folder / site / "visits.csv", "-o", job)
        assert tomllib.loads(job.read_text("utf-8"))["name"] == site


def write_claims(file, day, heavier=0):
    random, paid = np.random.default_rng(day), date(2026, 2, 28) + timedelta(day)
    rows = [
        f"{10_000 * day + n},{n + 7000 * day},{paid},{weight + heavier:.1f},SECRET{n % 3}"
        for n, weight in enumerate(random.normal(70, 10, 3000))
    ]
    file.write_text("\n".join(["claimId,member,paid,weight,site", *rows]))


def test_init_writes_a_watch_that_is_good_as_it_stands(tmp_path, cli, monkeypatch):
    """Another outcome of either night is rarer than 1e-6."""
    monkeypatch.chdir(tmp_path)
    write_claims(tmp_path / "claims_20260301.csv", 1)
    done = cli("init", "claims_20260301.csv", "--budget", "3", "--watch", "--unit", "member")
    assert (
        "--date 2026-03-01" in done.stdout
        and "dates: claimId." in done.stderr
        and "--unit" not in done.stderr
    )
    text = (tmp_path / "job.toml").read_text(encoding="utf-8")
    job = tomllib.loads(text)
    assert (job["name"], job["watch"]["epsilon"]) == ("claims", 0.5)
    (dataset,), left_out = job["datasets"].values(), job["checks"][0]["x"]["exclude"]
    assert [name for name in dataset["kinds"] if name not in (*left_out, dataset["unit"])] == [
        "paid",
        "weight",
        "site",
    ]
    assert not any(value in text for value in ("SECRET", "2026", "3000"))

    def plan(day):
        return json.loads(cli("plan", "job.toml", "--date", day, "--engine", "threads", "--json").stdout)

    early = plan("2026-03-01")
    assert early["datasets"][0]["watch"]["alarms_left"] == 6 and not early["advice"]
    assert 0.02 < early["checks"][0]["power"]["whole"]["values"] < 0.5
    assert run_json(cli, "job.toml", "--date", "2026-03-01")["anomalies"]["state"] == "learning"
    for day in range(2, 31):
        write_claims(tmp_path / f"claims_202603{day:02}.csv", day, heavier=20 * (day == 30))
    text = text.replace("per_year = 0.1", "per_year = 1e-5")
    (tmp_path / "job.toml").write_text(text, encoding="utf-8")
    assert run_json(cli, "job.toml", "--date", "2026-03-29")["anomalies"]["state"] == "quiet"
    assert run_json(cli, "job.toml", "--date", "2026-03-30")["anomalies"]["finding"]["column"] == "weight"


def test_init_asks_who_a_row_is_about_and_watches_a_table_without_dates_as_a_snapshot(
    tmp_path, cli, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write_claims(tmp_path / "claims.csv", 1)
    refused = cli("init", "claims.csv", "--watch")
    assert refused.returncode == 2 and "--unit claimId" in refused.stderr and "--no-unit" in refused.stderr
    done = cli("init", "claims.csv", "--watch", "--no-unit")
    assert "as a snapshot" in done.stderr and "No --unit" in done.stderr
    assert "6 more alarms" in cli("plan", "job.toml", "--engine", "threads").stdout
    assert run_json(cli, "job.toml", "--date", "2026-03-01")["anomalies"]["state"] == "learning"


def test_plan_suggests_a_watch_to_a_job_that_runs_dry(project, cli, monkeypatch):
    monkeypatch.chdir(project.folder)
    project.nights(1, 2)
    cli("init", "visits/2026-03-01.csv", "--budget", "3")
    plan = ("plan", "job.toml", "--engine", "threads")
    assert "add [watch] with epsilon = 0.5" in cli(*plan).stdout
    cli("init", "visits/2026-03-01.csv", "--budget", "1000", "--force")
    assert "[watch]" not in cli(*plan).stdout


@pytest.mark.parametrize("budget", ["0", "-1", "nan", "inf"])
def test_init_refuses_a_budget_that_is_no_epsilon(cli, budget):
    done = cli("init", "any.csv", "-o", "-", f"--budget={budget}")
    assert done.returncode == 2 and "--budget" in done.stderr


@pytest.mark.parametrize(("budget", "price"), [(3, 0.5), (1, 0.16), (0.3, 0.05), (10, 1)])
def test_a_budget_buys_six_alarms_at_least(budget, price):
    assert alarm_price(budget) == price


@pytest.mark.parametrize(
    ("path", "template"),
    [
        ("dt=2026-03-01/a_20260301.csv", "dt={date}/a_{date:%Y%m%d}.csv"),
        ("2025-01-01/2026/03/01/*.csv", "2025-01-01/{date:%Y/%m/%d}/*.csv"),
        ("year=2026/month=03/day=01", "year={date:%Y/month=%m/day=%d}"),
        ("batch-20261399.csv", None),
    ],
)
def test_the_spellings_of_a_date(tmp_path, path, template):
    dated = dated_path(path, tmp_path)
    assert (dated and dated.template) == template


def test_the_rules_that_init_suggests_run_and_ignore_the_values(cli, tmp_path):
    drafts = []
    for claims in (range(200), [7] * 200):
        table = pd.DataFrame({"member_id": range(200), "claim_id": claims, "age": 3.5, "ward": "a"})
        table.to_parquet(tmp_path / "claims.parquet")
        cli(
            "init", tmp_path / "claims.parquet", "--unit", "member_id", "-o", tmp_path / "job.toml", "--force"
        )
        drafts.append((tmp_path / "job.toml").read_text())
    head, _, rules = drafts[0].partition("add your own.\n")
    (tmp_path / "job.toml").write_text(head + "\n" + rules.replace("# ", ""))
    assert (
        drafts[0] == drafts[1]
        and "one_claim_id" in tomlkit.loads(rules.replace("# ", ""))["checks"][0]["rules"]
    )
    assert json.loads(cli("run", tmp_path / "job.toml", "--engine", "threads", "--json").stdout)["checks"][1][
        "reject"
    ]


def test_init_suggests_no_rule_that_cannot_be_broken(cli, tmp_path):
    (table := tmp_path / "t.csv").write_text("day,paid,cost\n" + "2026-03-01,2026-03-02,5\n" * 9)
    cli("init", table, "--date-column", "day", "--watch", "-o", job := tmp_path / "job.toml")
    assert "has_paid" in job.read_text() and "has_day" not in job.read_text()
