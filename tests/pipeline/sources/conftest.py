import pytest

from tests.jobs.conftest import closed_port, new_project, new_watch, postgres, project, watch  # noqa: F401
from tests.pipeline.sources.stores import STORES


@pytest.fixture
def new_store(request, tmp_path):
    """Makes an empty table in the store of a name."""

    def make(kind, name="t"):
        server = request.getfixturevalue("postgres")() if kind == "postgres" else None
        return STORES[kind](tmp_path / kind / name, server)

    return make


@pytest.fixture(params=list(STORES))
def store(request, new_store):
    return new_store(request.param)
