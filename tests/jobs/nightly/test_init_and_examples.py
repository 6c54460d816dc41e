import json
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from dpstats_jobs._nightly.week import run_week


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
    planted = {"drift": "against-reference", "independence": "approval", "synthetic": "all-columns-together"}
    for job, check in planted.items():
        assert run_json(cli, tmp_path / f"{job}.toml", "--date", "2032-03-01")[check]["reject"]


def test_the_demo_week(tmp_path):
    """The drift is over 30 noise scales, and so is missed less often than 1e-6."""
    lines = []
    page = run_week(tmp_path, tell=lines.append)
    assert len(lines) == 7 and all("drift: REJECTED" in line for line in lines[4:])
    assert "of 7 nights" in page.read_text(encoding="utf-8")


def test_two_job_files_for_tables_of_one_name_are_two_jobs(project, cli):
    for site in ("north", "south"):
        project.table(f"{site}/visits.csv")
        job = project.folder / f"{site}.toml"
        cli("init", project.folder / site / "visits.csv", "-o", job)
        assert tomllib.loads(job.read_text("utf-8"))["name"] == site
