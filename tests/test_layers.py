import importlib
import subprocess
import sys
from pathlib import Path

import pytest

LAYERS = ["dpstats", "dpstats_pipeline", "dpstats_jobs"]


@pytest.mark.parametrize("layer", LAYERS)
def test_all_lists_exactly_the_public_names(layer):
    package = importlib.import_module(layer)
    assert all(getattr(package, name) is not None for name in package.__all__)
    public = {name for name in [*vars(package), *dir(package)] if not name.startswith("_")}
    plumbing = {"TYPE_CHECKING", "lazy_exports", "lazy_loader", "errors", "extension"}
    if layer != "dpstats_jobs":  # lazy_loader keeps there whatever its extension has handed out.
        plumbing |= {*importlib.import_module(f"{layer}.extension").__all__} - {*package.__all__}
    assert public - plumbing == set(package.__all__)
    assert (Path(package.__file__).parent / "py.typed").exists()


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "dpstats_jobs", "--help"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}
    assert "mmd" in finished.stdout and "click" in imported
    assert not imported & {"numpy", "numba", "dask", "distributed", "pyspark", "sqlalchemy"}
