"""Connections and transactions."""

import logging
import sqlite3
import threading
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

import psycopg
from sqlalchemy import (
    URL,
    ClauseElement,
    Connection,
    Executable,
    Row,
    Table,
    create_engine,
    event,
    exc,
    func,
    make_url,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite

from service.settings import Settings
from service.store.columns import storable
from service.store.errors import StoreError, Unavailable
from service.store.event_loop import LoopQueries

logger = logging.getLogger(__name__)

_UNAVAILABLE = "The database is not answering. Try again shortly."
_POSTGRESQL_OPTIONS = {
    "connect_timeout": 3,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 25_000,
    "application_name": "trustrisk",
}


def _url(settings: Settings) -> URL:
    if settings.database_url is None:
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        return URL.create("sqlite", database=str(settings.data_dir.resolve() / "trustrisk.db"))
    try:
        url = make_url(settings.database_url.get_secret_value())
    except (exc.ArgumentError, ValueError):
        url = URL.create("unreadable")
    # An unescaped @ leaves the end of the password in the host's name, which errors would then show.
    if url.get_backend_name() in ("postgres", "postgresql") and "@" not in (url.host or ""):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url
    raise StoreError(
        "TRUSTRISK_DATABASE_URL must be a postgresql:// URL with its password percent-encoded, or sqlite:///FILE."
    )


class _NoAnswer(psycopg.OperationalError):
    pass


class _ImpatientConnection(psycopg.Connection[Any]):
    """Gives up on a frozen server, whose machine still acknowledges packets, so no socket timeout fires."""

    patience: float | None = None

    def wait(self, gen: Any, interval: float = 0.1, timeout: float | None = None) -> Any:
        try:
            return super().wait(gen, interval, timeout or self.patience)
        except psycopg.errors._WaitTimeout:
            self.close()
            raise _NoAnswer("the server did not answer in time") from None


class Database:
    """A pool of connections, safe to share between threads. Nothing connects until it is first used."""

    def __init__(self, settings: Settings) -> None:
        url = _url(settings)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self._timeout = settings.database_timeout_seconds
        # SQLite's own lock is polled, so under load one thread could lose it again and again.
        self._writer = threading.Lock()
        self._cursor: Any = None
        self._on_loop: LoopQueries | None = None  # on the cursor's connection, and under its lock
        self._cursor_free = threading.Lock()
        self._compiled: dict[ClauseElement, str] = {}
        if self.is_sqlite:
            options: dict[str, Any] = {"timeout": self._timeout, "check_same_thread": False}
        else:
            options = {name: value for name, value in _POSTGRESQL_OPTIONS.items() if name not in url.query}
        # Transactions are begun by hand, so that a lone query costs one round trip.
        self._engine = create_engine(
            url,
            isolation_level="AUTOCOMMIT",
            connect_args=options,
            pool_size=8,
            max_overflow=12,
            pool_timeout=self._timeout,
            pool_use_lifo=True,
            hide_parameters=True,
        )
        if self.is_sqlite:
            event.listen(self._engine, "connect", self._prepare_sqlite)
        else:
            event.listen(self._engine, "do_connect", self._connect_postgresql)

    def _prepare_sqlite(self, connection: sqlite3.Connection, _: Any) -> None:
        connection.create_function("microseconds_now", 0, lambda: time.time_ns() // 1000)
        connection.execute("PRAGMA foreign_keys = ON")
        give_up = time.monotonic() + self._timeout
        while True:
            try:
                connection.execute("PRAGMA journal_mode = WAL")
                break
            except sqlite3.OperationalError as error:
                # Processes that create the file together do not wait for each other here.
                if error.sqlite_errorname != "SQLITE_BUSY" or time.monotonic() > give_up:
                    raise
                time.sleep(0.02)
        connection.execute("PRAGMA synchronous = FULL")

    def _connect_postgresql(self, _: Any, __: Any, arguments: Any, options: Any) -> _ImpatientConnection:
        connection = _ImpatientConnection.connect(*arguments, **options, autocommit=True)
        connection.patience = self._timeout + 1
        # A frozen client must not keep its row locks, nor others wait on them for ever.
        for name in ("idle_in_transaction_session_timeout", "lock_timeout"):
            connection.execute("SELECT set_config(%s, %s, false)", (name, str(round(self._timeout * 1000))))
        return connection

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except (exc.DBAPIError, exc.TimeoutError) as error:
            passing = isinstance(error, exc.OperationalError | exc.InterfaceError | exc.TimeoutError)
            if not passing and not getattr(error, "connection_invalidated", False):
                raise
            logger.warning("database unavailable", extra={"cause": getattr(error, "orig", error)})
            raise Unavailable(_UNAVAILABLE) from None

    @contextmanager
    def _transaction(self, begin: str, exclusive: bool = False) -> Iterator[Connection]:
        with ExitStack() as stack:
            if exclusive:
                if not self._writer.acquire(timeout=self._timeout):
                    raise Unavailable(_UNAVAILABLE)
                stack.callback(self._writer.release)
            connection = stack.enter_context(self._connection())
            _reconnecting(connection, connection.exec_driver_sql, begin)
            yield connection
            connection.commit()

    def read(self) -> AbstractContextManager[Connection]:
        """A transaction that sees the database as it was at one moment, and blocks nobody."""
        return self._transaction(
            "BEGIN" if self.is_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
        )

    def write(self) -> AbstractContextManager[Connection]:
        """A transaction that commits when the block ends, or leaves no trace if it raises. Never nested."""
        if self.is_sqlite:
            return self._transaction("BEGIN IMMEDIATE", exclusive=True)
        return self._transaction("BEGIN ISOLATION LEVEL READ COMMITTED")

    def first(self, query: Executable, **parameters: Any) -> Row[Any] | None:
        """The first row of one query, outside any transaction: the cheapest way to read."""
        with self._connection() as connection:
            return _reconnecting(connection, connection.execute, query, parameters).first()

    def lookup(self, query: ClauseElement, key: str) -> Sequence[Any] | None:
        """The row, in the driver's own types, of a lasting query whose only parameter is named "key".

        For the forecast path: a cursor kept open costs half as much as a turn through the pool.
        """
        sql = self._sql(query)
        parameters = (storable(key),) if self.is_sqlite else {"key": storable(key)}
        if self._cursor_free.acquire(blocking=False):
            try:
                if self._cursor is None:
                    self._held = self._engine.raw_connection()
                    self._cursor = self._held.cursor()
                rows = self._cursor.execute(sql, parameters).fetchall()
                return rows[0] if rows else None
            except _NoAnswer:
                self._drop_cursor()
                raise Unavailable(_UNAVAILABLE) from None
            except (psycopg.Error, sqlite3.Error, exc.SQLAlchemyError):
                self._drop_cursor()  # the pool knows how to reconnect, or how to report that it cannot
            finally:
                self._cursor_free.release()
        with self._connection() as connection:
            return _reconnecting(connection, connection.exec_driver_sql, sql, parameters).first()

    async def prompt_lookup(
        self, query: ClauseElement, key: str, meanwhile: Callable[[], object]
    ) -> Sequence[Any] | None:
        """`lookup` for the event loop, which may call `meanwhile` rather than wait.

        None unless a row comes promptly. Then `lookup`, in a thread, reconnects or reports the cause.
        """
        if not self._cursor_free.acquire(blocking=False):
            return None
        try:
            if self._cursor is None:
                return None
            if self.is_sqlite:  # whose readers wait for nobody
                return next(iter(self._cursor.execute(self._sql(query), (storable(key),)).fetchall()), None)
            self._on_loop = self._on_loop or LoopQueries(self._cursor.connection)
            return await self._on_loop.row(self._sql(query), storable(key), meanwhile)
        except BaseException as error:
            self._drop_cursor()  # or the next question would get this one's answer
            if isinstance(error, psycopg.Error | sqlite3.Error | TimeoutError | UnicodeError):
                return None
            raise
        finally:
            self._cursor_free.release()

    def _sql(self, query: ClauseElement) -> str:
        if (sql := self._compiled.get(query)) is None:
            sql = self._compiled[query] = str(query.compile(self._engine))
        return sql

    def _drop_cursor(self) -> None:
        if self._cursor is not None:
            self._held.invalidate()
            self._cursor = self._on_loop = None

    def close(self) -> None:
        with self._cursor_free:
            self._drop_cursor()
        self._engine.dispose()


def _reconnecting(connection: Connection, execute: Any, *statement: Any) -> Any:
    """Run a connection's first statement, again if the server has restarted since it was pooled."""
    try:
        return execute(*statement)
    except exc.DBAPIError as error:
        if not error.connection_invalidated:
            raise
    connection.rollback()
    return execute(*statement)


def upsert(connection: Connection, table: Table) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that can be told what to do on a conflict."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def serialise(connection: Connection, topic: str) -> None:
    """Wait for other write transactions on this topic to end. SQLite has only one writer anyway."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(zlib.crc32(f"trustrisk {topic}".encode()) >> 1)))
