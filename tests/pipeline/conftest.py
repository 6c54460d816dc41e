import pytest
import zarr

from dpstats_pipeline import DaskEngine


@pytest.fixture(scope="session")
def dask_client():
    """The client of one two-worker cluster, started as the engine starts its own."""
    with DaskEngine(workers=2, memory_limit="2GiB") as owner:
        yield owner._client


@pytest.fixture
def scratch(tmp_path):
    """A scratch folder, which every test must leave empty."""
    folder = tmp_path / "scratch"
    folder.mkdir()
    yield folder
    assert not list(folder.iterdir())


@pytest.fixture
def dask_engine(dask_client, scratch):
    return DaskEngine(dask_client, scratch=scratch)


@pytest.fixture
def store(tmp_path):
    """Write values to a new Zarr store, and open it read-only."""

    def write(name, values, **layout):
        path = str(tmp_path / f"{name}.zarr")
        zarr.create_array(path, data=values, **layout)
        return zarr.open_array(path, mode="r")

    return write
