import subprocess
import sys
from contextlib import closing

import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from sqlalchemy import Text, bindparam, inspect, select

from service.settings import Settings
from service.store.database import Database
from service.store.errors import StoreError, Unavailable
from service.store.jobs import INSERT_JOB, job_row
from service.store.schema import migrate
from service.store.tables import jobs, metadata
from tests.support.servers import free_port

MIGRATE_ON_CUE = """
import sys
from service.settings import Settings
from service.store.database import Database
from service.store.schema import migrate
database = Database(Settings())
print(flush=True)
sys.stdin.read()
migrate(database)
"""


def test_migrations_match_the_models(database):
    with database.read() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        assert compare_metadata(context, metadata) == []
        for table in metadata.tables.values():
            stored = inspect(connection).get_pk_constraint(table.name)["constrained_columns"]
            assert stored == [column.name for column in table.primary_key]


def test_unfinished_jobs_keep_the_model_that_was_the_default(settings):
    old = {"dependence": "constant", "margins": "separate"}
    dynamic = {"dependence": "dynamic", "margins": "shared"}
    cases = [  # kind, status, the request before, and after
        ("fit", "queued", {"seed": 1}, {"seed": 1, "model": old}),
        ("fit", "running", {"model": {"q": 1}}, {"model": old | {"q": 1}}),
        ("fit", "queued", {"model": dynamic}, {"model": dynamic}),
        ("fit", "succeeded", {"seed": 1}, {"seed": 1}),
        ("backtest", "queued", {}, {"models": [old | {"q": 1}, old | {"q": 2}]}),
        ("backtest", "running", {"models": [{"q": 0}]}, {"models": [old | {"q": 0}]}),
        ("backtest_window", "queued", {}, {}),
    ]
    with closing(Database(settings)) as database:
        with database.write() as connection:
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", "migrations:")
            command.upgrade(config, "0004")
            for position, (kind, status, request, _) in enumerate(cases):
                row = job_row(kind=kind, status=status, request=request, position=position)
                connection.execute(INSERT_JOB.values(**row, stream="book", deadline_seconds=60))
        migrate(database)
        with database.read() as connection:
            found = connection.scalars(select(jobs.c.request).order_by(jobs.c.position)).all()
    assert found == [after for *_, after in cases]


def test_processes_may_migrate_at_once(settings):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": settings.environment()}
    processes = [subprocess.Popen([sys.executable, "-c", MIGRATE_ON_CUE], **pipes) for _ in range(3)]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        process.stdin.close()
    assert [process.wait() for process in processes] == [0, 0, 0]


def test_a_newer_schema_is_refused(database):
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(StoreError, match="newer release"):
        migrate(database)


@pytest.mark.parametrize(
    "url", ["hunter2", "mysql://me:hunter2@localhost/x", "postgresql://me:a@hunter2@localhost/x"]
)
def test_a_bad_url_is_refused_without_repeating_it(url):
    with pytest.raises(StoreError, match="TRUSTRISK_DATABASE_URL") as caught:
        Database(Settings(database_url=url))
    assert "hunter2" not in str(caught.value)


def test_an_absent_server_is_unavailable():
    database = Database(Settings(database_url=f"postgres://me:hunter2@127.0.0.1:{free_port()}/x"))
    with pytest.raises(Unavailable) as caught:
        migrate(database)
    assert "hunter2" not in str(caught.value)


def test_a_restart_goes_unnoticed_and_a_frozen_server_is_unavailable(postgres):
    database = Database(Settings(database_url=postgres.new_database(), database_timeout_seconds=1))
    echo = select(bindparam("key", type_=Text))

    def assert_answers():
        assert database.first(echo, key="pooled") == ("pooled",)

    assert_answers()
    postgres.restart()
    assert_answers()
    assert_answers()
    postgres.pause()
    try:
        with pytest.raises(Unavailable):
            database.first(echo, key="frozen")
    finally:
        postgres.resume()
    assert_answers()
    database.close()
