import asyncio

import pytest

from service.api import access
from service.api.problems import Problem, describe
from service.settings import Settings
from service.store.database import Database
from service.store.keys import create_key
from service.store.schema import migrate


def test_each_key_has_its_own_rate_and_recovers(tmp_path, monkeypatch):
    database = Database(Settings(data_dir=tmp_path, database_url=None))
    migrate(database)
    with database.write() as connection:
        busy, quiet = (create_key(connection, name, "read")[1] for name in ("busy", "quiet"))
    doorkeeper, clock = access.Doorkeeper(database, requests_per_second=3), [100.0]
    monkeypatch.setattr(access, "monotonic", lambda: clock[0])

    def admit(secret):
        return asyncio.run(doorkeeper.admit({b"x-api-key": secret.encode()}))

    for _ in range(3):
        admit(busy)
    with pytest.raises(Problem, match="TRUSTRISK_MAX_REQUESTS_PER_SECOND") as refusal:
        admit(busy)
    response = describe(refusal.value)
    assert (response.status_code, response.headers["retry-after"]) == (429, "1")
    assert admit(quiet).scope == "read"
    clock[0] += 0.4
    assert admit(busy).scope == "read"
    with pytest.raises(Problem):
        admit(busy)
