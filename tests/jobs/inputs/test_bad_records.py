"""A job publishes that a night failed, so no record may fail one."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

DRIFT = {"name": "drift", "test": "drift", "epsilon": 1, "tolerance": 0.1}
DRIFT |= {"x": {"dataset": "visits", "days": [-1, -1]}, "y": {"dataset": "visits"}}


@pytest.mark.parametrize(
    "line",
    ["40,2,north,", "40,2,north,7,8", '40,"2,north,7', "40,2,north,1.23457E+17", "40", '"1,234",x,north,7'],
)
def test_a_bad_line_is_only_logged(project, line):
    project.visits["unit"] = "person"
    project.settings["checks"] = [DRIFT]
    project.nights(1, 2, person=range(300))
    file = project.folder / f"visits/{project.day(2)}.csv"
    header, *rows = file.read_text().splitlines()
    file.write_text("\n".join([header, *rows[:5], line, *rows[5:], ""]))
    done = project.run(2)
    assert done.returncode == 0, done.stderr
    assert done.checks[0]["state"] in ("quiet", "alarm")
    assert "warning: In dataset 'visits'" in done.stderr and "such records" not in done.stdout


@pytest.mark.parametrize("ready", [False, True])
def test_a_ready_date_without_rows_is_an_empty_sample(project, ready):
    days = [str(project.day(1))] * 299 + ["never"]
    table = pa.table({"age": np.arange(300.0), "day": days})
    pq.write_table(table, project.folder / "all.parquet")
    for number in (1, 2):
        (project.folder / f"{project.day(number)}.done").touch()
    dataset = {"path": "all.parquet", "budget": {"epsilon": 9}, "date_column": "day"}
    project.settings["datasets"] = {"visits": dataset | ({"ready": "{date}.done"} if ready else {})}
    project.settings["checks"] = [DRIFT]
    assert project.run(2).returncode == (0 if ready else 5)


def test_an_array_with_a_gap_is_tested_without_that_row(project):
    np.save(project.folder / "gaps.npy", np.append(np.ones(99), np.nan))
    project.settings["datasets"]["gaps"] = {"path": "gaps.npy", "public": True}
    project.drift |= {"x": "gaps", "y": "gaps"}
    done = project.run()
    assert done.returncode == 0 and "NaN" in done.stderr
