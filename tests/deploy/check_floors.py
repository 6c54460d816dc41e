"""The lowest versions that pyproject.toml allows, installed by uv (named by UV) and run."""

import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT

ON_DASK = """
import numpy as np, zarr
from dpstats import nonprivate
from dpstats_pipeline import DaskEngine

if __name__ == "__main__":
    x, y = np.random.default_rng(0).normal(size=(2, 6000, 2))
    stored = zarr.create_array("x.zarr", data=x, chunks=(1000, 2))
    with DaskEngine(workers=1, checkpoint="progress") as engine:
        found = nonprivate.mmd_statistics(stored, y, method="exact", seed=1, engine=engine)
    expected = nonprivate.mmd_statistics(x, y, method="exact", seed=1)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
"""


def succeed(*words, folder):
    variables = os.environ | {"TMPDIR": str(folder), "NUMBA_CACHE_DIR": str(folder / "numba")}
    done = subprocess.run(words, cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install_lowest(folder, *flags):
    uv, python = os.environ["UV"], folder / "venv" / "bin" / "python"
    uv = os.path.abspath(uv) if os.sep in uv else uv
    succeed(uv, "venv", "--python", sys.executable, "venv", folder=folder)
    lowest = "--system-certs", "--python", python, "--resolution", "lowest-direct"
    succeed(uv, "pip", "install", *lowest, "-r", ROOT / "pyproject.toml", *flags, folder=folder)
    return python


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("floors")


@pytest.fixture(scope="module")
def python(folder):
    return install_lowest(folder)


def test_the_demo(python, folder):
    assert "Rejected" in succeed(python, "-m", "dpstats_jobs", "demo", folder=folder)


def test_dask_agrees_with_threads(python, folder):
    (folder / "on_dask.py").write_text(ON_DASK)
    succeed(python, "on_dask.py", folder=folder)


def test_the_floors_of_all_the_extras_can_be_installed_together(tmp_path):
    install_lowest(tmp_path, "--extra", "all", "--dry-run")
