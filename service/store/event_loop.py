"""Asking PostgreSQL from the event loop, which must never wait for it.

psycopg's own asynchronous connection cannot send a query and leave its caller to work until the answer comes.
"""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

import psycopg
from psycopg import pq
from psycopg.adapt import Transformer

# After this long a thread takes the question over, with the database's usual patience.
_PATIENCE_SECONDS = 0.5


class LoopQueries:
    """Prepared queries on an idle connection that the caller has to itself. After any failure, close it."""

    def __init__(self, connection: psycopg.Connection[Any]) -> None:
        self._socket, self._rows = connection.pgconn, Transformer(connection)
        self._names: dict[str, bytes] = {}

    async def row(self, sql: str, key: str, meanwhile: Callable[[], object]) -> Sequence[Any] | None:
        """The first row of a query whose only parameter is named "key". `meanwhile` runs while the server works."""
        if (name := self._names.get(sql)) is None:
            name = self._names[sql] = b"trustrisk_%d" % len(self._names)
            self._socket.send_prepare(name, (sql % {"key": "$1"}).encode())
            await self._result()
        self._socket.send_query_prepared(name, [key.encode(self._rows.encoding)])
        meanwhile()
        result = await self._result()
        self._rows.set_pgresult(result)
        return self._rows.load_row(0, tuple) if result.ntuples else None

    async def _result(self) -> pq.abc.PGresult:
        if self._socket.flush():
            raise psycopg.OperationalError("the server is not reading")
        self._socket.consume_input()
        results = []
        while True:
            while self._socket.is_busy():
                await self._readable()
                self._socket.consume_input()
            if (result := self._socket.get_result()) is None:
                break
            results.append(result)
        if len(results) != 1 or results[0].status not in (pq.ExecStatus.TUPLES_OK, pq.ExecStatus.COMMAND_OK):
            raise psycopg.OperationalError("the query failed")
        return results[0]

    async def _readable(self) -> None:
        loop, descriptor, arrived = asyncio.get_running_loop(), self._socket.socket, asyncio.Event()
        loop.add_reader(descriptor, arrived.set)
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await arrived.wait()
        finally:
            loop.remove_reader(descriptor)
