"""Bringing a database to this release's schema."""

import threading
from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from service.store.database import Database, serialise
from service.store.errors import StoreError

_alembic = threading.Lock()  # Alembic keeps its context in module globals


def migrate(database: Database) -> None:
    """Apply the missing revisions, all or none. Any number of processes may call this at once."""
    config = Config()
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    scripts = ScriptDirectory.from_config(config)
    with _alembic, database.write() as connection:
        serialise(connection, "schema")
        current = MigrationContext.configure(connection).get_current_revision()
        if current is not None and current not in {script.revision for script in scripts.walk_revisions()}:
            raise StoreError(f"The database has schema {current}, from a newer release. Upgrade trustrisk.")
        if current != scripts.get_current_head():
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
