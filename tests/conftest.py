import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent

# Workers and commands that the tests start must import this checkout.
os.environ["PYTHONPATH"] = os.pathsep.join(str(ROOT / folder) for folder in (".", "pipeline", "jobs"))
# The suite runs on every core already, where BLAS threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public tables that may stand beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public tables are not in ../shared/data")
    return folder


@pytest.fixture
def cli(capsys):
    """Run the command in this process, which is quick; gives `returncode`, `stdout` and `stderr`."""
    from dpstats_jobs._cli import main

    def run(*words):
        status = main([str(word) for word in words])
        return subprocess.CompletedProcess(words, status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def program():
    """The words that start the command as a process of its own."""
    return [sys.executable, "-m", "dpstats_jobs"]
