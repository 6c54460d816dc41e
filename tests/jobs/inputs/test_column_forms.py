"""Embeddings, emptied columns and rounded identifiers in a job."""

import numpy as np
import pandas as pd
import pytest


def save(project, name, seed=0, **changes):
    draw, path = np.random.default_rng(seed), project.folder / name
    columns = {"id": 1000 * seed + np.arange(400), "e": list(draw.normal(size=(400, 3))), "ward": "north"}
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame(columns | changes).to_parquet(path)


@pytest.fixture
def job(project):
    project.visits |= {"path": "visits/{date}.parquet", "unit": "id", "bounds": {"e": [-4, 4]}, "kinds": {}}
    project.settings["datasets"]["reference"] = {"path": "reference.parquet", "public": True}
    project.drift["epsilon"] = 20
    save(project, "reference.parquet")
    save(project, f"visits/{project.day(0)}.parquet")
    return project


@pytest.mark.parametrize("baseline", [{"dataset": "reference"}, {"dataset": "visits", "days": [-1, -1]}])
@pytest.mark.parametrize(
    ("change", "kinds"),
    [
        ({"e": [[3.0, 3.0, 3.0]] * 400}, {}),
        ({"e": None}, {}),
        ({"ward": np.nan}, {}),
        ({"ward": np.nan}, {"ward": "categorical", "e": "numeric"}),
    ],
)
def test_a_moved_embedding_or_an_emptied_column_is_drift(job, baseline, change, kinds):
    job.drift["x"], job.visits["kinds"] = baseline, kinds
    save(job, f"visits/{job.day(1)}.parquet", 1, **change)
    assert job.cli("plan", job.file, "--date", job.day(1)).returncode == 0
    (check,) = job.run(1).checks
    assert check["result"]["reject"] and "(e, ward)" in check["subject"]
    assert bool(check["schema_changes"]) == ("ward" in change and not kinds)


def test_rounded_identifiers_are_refused_before_any_charge(job):
    save(job, f"visits/{job.day(1)}.parquet", 1, id=2.0**60 + 1024 * np.arange(400))
    done = job.run(1)
    assert done.returncode == 2 and "cannot keep people apart" in done.stderr and job.spent == 0
