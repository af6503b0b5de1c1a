import pytest

from tests.support.api import new_stream, quick_fit
from tests.support.service import Service


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("api")) as running:
        yield running


@pytest.fixture(scope="session")
def client(service):
    return service.client


@pytest.fixture(scope="session")
def stream(client):
    """200 rows that no test changes."""
    return new_stream(client, 200)


@pytest.fixture(scope="session")
def fit(client, stream):
    return quick_fit(client, stream, model={"q": 1})
