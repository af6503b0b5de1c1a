"""Idempotency keys, stored in the same transaction as what the request creates."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

from sqlalchemy import Connection, delete, select, update

from service.store.columns import now
from service.store.database import upsert
from service.store.errors import Conflict
from service.store.tables import idempotency_keys as keys

_LIFETIME_SECONDS = 24 * 3600


def once(
    connection: Connection, key: str | None, caller: str, request: bytes, create: Callable[[], Any]
) -> tuple[Any, bool]:
    """Run `create`, or recall the JSON-ready answer it gave to this caller's key; and say if recalled.

    `request` is what identifies the request, such as its path and body. A concurrent twin waits its turn.
    """
    if key is None:
        return create(), False
    digest = hashlib.sha256(json.dumps([caller, key]).encode()).hexdigest()
    fingerprint = hashlib.sha256(request).hexdigest()
    connection.execute(
        upsert(connection, keys)
        .values(digest=digest, fingerprint=fingerprint, created_at=now())
        .on_conflict_do_update(index_elements=[keys.c.digest], set_={"digest": digest})
    )
    stored = connection.execute(select(keys).where(keys.c.digest == digest)).one()
    if stored.fingerprint != fingerprint:
        raise Conflict("This Idempotency-Key was already used for a different request.")
    if stored.response is not None:
        return stored.response["answer"], True
    answer = create()
    connection.execute(update(keys).where(keys.c.digest == digest).values(response={"answer": answer}))
    return answer, False


def forget_old_keys(connection: Connection) -> None:
    connection.execute(delete(keys).where(keys.c.created_at < now(-_LIFETIME_SECONDS)))
