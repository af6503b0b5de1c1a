"""Servers shared by the whole test session. Each test takes databases of its own from them."""

import pytest

from tests.support.servers import Postgres, Redis


@pytest.fixture(scope="session")
def postgres():
    server = Postgres()
    try:
        yield server.start()
    finally:
        server.remove()


@pytest.fixture(scope="session")
def redis(tmp_path_factory):
    server = Redis(tmp_path_factory.mktemp("redis"))
    try:
        yield server.start()
    finally:
        server.stop()


@pytest.fixture(scope="module", params=["embedded", "production"])
def servers(request):
    """Keywords for `Service`, once for each mode."""
    if request.param == "embedded":
        return {}
    return {name: request.getfixturevalue(name) for name in ("postgres", "redis")}
