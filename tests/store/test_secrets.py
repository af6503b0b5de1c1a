import json
import logging
import sys
from pathlib import Path

import pytest
import yaml
from sqlalchemy import select

from service.logs import JsonFormatter, log_context
from service.settings import Settings
from service.store import keys, tables


def test_keys_are_hashed_scoped_and_revocable(database):
    assert not keys.authenticate(database, None).keys_required
    with database.write() as connection:
        key, secret = keys.create_key(connection, "desk", "write")
        stored = connection.execute(select(tables.api_keys)).one()
    assert secret[4:] not in str(stored)
    assert [keys.authenticate(database, secret).allows(scope) for scope in keys.SCOPES] == [True, True, False]
    for wrong in (None, "", secret[:-1], stored.digest, "\0\ud800"):
        assert keys.authenticate(database, wrong) == keys.Access(keys_required=True)
    with database.write() as connection:
        keys.revoke_key(connection, key.id)
    assert keys.authenticate(database, secret) == keys.Access(keys_required=True)


@pytest.mark.parametrize(
    "text",
    [
        "cannot reach postgresql://me:hunter2@db/risk",
        "redis://:a@b/hunter2@cache:6379/0",
        "Authorization: Bearer hunter2",
        "GET /v1/fits?x=trk_hunter2-_",
        "host=db password=hunter2 user=me",
        "{'password': 'hunter2'}",
        "X-API-Key: hunter2",
    ],
)
def test_log_lines_are_json_with_ids_and_without_secrets(text):
    try:
        raise RuntimeError(text)
    except RuntimeError as error:
        record = logging.makeLogRecord(
            {"msg": "saw %s", "args": (text,), "cause": error, "exc_info": sys.exc_info()}
        )
    with log_context(request_id="r1"), log_context(job_id="j1"):
        line = JsonFormatter().format(record)
    fields = json.loads(line)
    assert (fields["request_id"], fields["job_id"]) == ("r1", "j1")
    assert "RuntimeError" in fields["exception"]
    assert "hunter2" not in line
    assert "\n" not in line


def test_settings_reach_a_child_whole_and_print_no_password(monkeypatch):
    settings = Settings(database_url="postgresql://me:hunter2@db/risk", lease_seconds=2.5, log_level="debug")
    for name, value in settings.environment().items():
        monkeypatch.setenv(name, value)
    assert Settings() == settings
    assert "hunter2" not in repr(settings)


def test_compose_publishes_only_the_api_and_has_no_default_password():
    services = yaml.safe_load((Path(__file__).parents[2] / "docker-compose.yml").read_text())["services"]
    assert [name for name, service in services.items() if "ports" in service] == ["api"]
    for service in services.values():
        secrets = [value for name, value in service["environment"].items() if "PASSWORD" in name + value]
        assert secrets
        assert all("_PASSWORD:?" in value for value in secrets)
