import pytest

from service.settings import Settings
from service.store.database import Database
from service.store.schema import migrate


@pytest.fixture(params=["sqlite", "postgresql"])
def settings(request, tmp_path):
    """Settings that name an empty database, of each kind in turn."""
    url = request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None
    return Settings(data_dir=tmp_path, database_url=url, broker_url=None)


@pytest.fixture
def database(settings):
    database = Database(settings)
    migrate(database)
    yield database
    database.close()
