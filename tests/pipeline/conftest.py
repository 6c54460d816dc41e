import os
import shutil

import numpy as np
import pytest
import zarr

from dpstats import ThreadEngine
from dpstats_pipeline import DaskEngine, SparkEngine
from dpstats_pipeline.extension import ReadOptions, open_table, stage_table
from tests.pipeline.probes import free_port

# No S3 client, here or in a worker, may look for credentials on the network.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.fixture(scope="session")
def dask_client():
    """The client of one two-worker cluster, started as the engine starts its own."""
    with DaskEngine(workers=2, memory_limit="2GiB") as owner:
        yield owner._client


@pytest.fixture(scope="session")
def java():
    home = os.environ.get("JAVA_HOME")
    if shutil.which(f"{home}/bin/java" if home else "java") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the Spark tests need Java 17 or later")


@pytest.fixture(scope="session")
def connect_port():
    return free_port()


@pytest.fixture(scope="session")
def spark(java, connect_port):
    """One local session, started as the engine starts its own. Its JVM also serves Spark Connect."""
    connect = (
        "--conf spark.plugins=org.apache.spark.sql.connect.SparkConnectPlugin "
        "--conf spark.connect.grpc.binding.address=127.0.0.1 "
        f"--conf spark.connect.grpc.binding.port={connect_port} pyspark-shell"
    )
    with SparkEngine(workers=2) as owner:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYSPARK_SUBMIT_ARGS", connect)
            session = owner._session
        yield session


@pytest.fixture(params=["threads", "dask", "spark"])
def make_engine(request, scratch):
    """Makes engines of one kind, on the shared cluster or session."""
    if request.param == "threads":
        return lambda **settings: ThreadEngine(2, **{"scratch": scratch, **settings})
    kind, name = (DaskEngine, "dask_client") if request.param == "dask" else (SparkEngine, "spark")
    cluster = request.getfixturevalue(name)
    return lambda **settings: kind(cluster, **{"scratch": scratch, **settings})


@pytest.fixture
def engine(make_engine):
    return make_engine()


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


@pytest.fixture
def workspace():
    with ThreadEngine(2).workspace() as space:
        yield space


@pytest.fixture
def write(tmp_path):
    def save(content, name="t.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


class Staged:
    """A sample in memory. Two are equal if their columns' names, kinds and cells are, in any order."""

    def __init__(self, sample):
        self.sample = sample
        cells = np.array(sample.rows.read(0, sample.rows.count))
        self.kinds = {column.name.lower(): column.kind for column in sample.columns}
        self.cells = {}  # Of an embedding, the first coordinate.
        for column, own in zip(sample.columns, cells.T.tolist(), strict=True):
            self.cells.setdefault(column.name.lower(), [None if np.isnan(cell) else cell for cell in own])

    def __getitem__(self, name):
        return self.cells[name]

    def __eq__(self, other):
        return (self.kinds, self.cells) == (other.kinds, other.cells)

    def __repr__(self):
        return repr((self.kinds, self.cells))


@pytest.fixture
def staged():
    return Staged


@pytest.fixture
def load(workspace):
    def stage(paths, columns=None, **options):
        return Staged(stage_table(open_table(paths, ReadOptions(**options)), workspace, columns))

    return stage
