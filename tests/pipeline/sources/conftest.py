import gc

import pytest

from tests.jobs.conftest import closed_port, new_project, new_watch, postgres, project, watch  # noqa: F401
from tests.pipeline.sources.servers import mariadb, snowflake  # noqa: F401
from tests.pipeline.sources.stores import STORES


@pytest.fixture
def new_store(request, tmp_path):
    """Makes an empty table in the store of a name."""

    def make(kind, name="t"):
        server = request.getfixturevalue(kind)() if kind in ("postgres", "mariadb", "snowflake") else None
        return STORES[kind](tmp_path / kind / name, server)

    yield make
    if "snowflake" in request.node.name:
        gc.collect()  # Its driver ends a connection that was left open with a request to the server.


@pytest.fixture(params=list(STORES))
def store(request, new_store):
    return new_store(request.param)
