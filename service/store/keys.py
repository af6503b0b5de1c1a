"""API keys. Only a digest is stored; a key has 256 random bits, so a slow hash would add nothing."""

import hashlib
import secrets
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, bindparam, func, insert, select, update

from service.store.columns import now
from service.store.database import Database
from service.store.errors import NotFound
from service.store.records import Page, page, record
from service.store.tables import api_keys
from trustcore.errors import InputError

SCOPES = ("read", "write", "admin")  # each includes those before it


@dataclass(frozen=True)
class Key:
    id: str
    name: str
    scope: str
    created_at: datetime
    revoked_at: datetime | None


@dataclass(frozen=True)
class Access:
    """Keys are required from when the first is made; revoking them all does not open the service again."""

    keys_required: bool
    key_id: str | None = None
    scope: str | None = None

    def allows(self, scope: str) -> bool:
        """Whether the key that was presented is valid and reaches this scope."""
        return self.scope is not None and SCOPES.index(self.scope) >= SCOPES.index(scope)


_any_key = select(api_keys.alias().c.id).limit(1).subquery()
_ACCESS = select(api_keys.c.id, api_keys.c.scope).select_from(
    _any_key.outerjoin(api_keys, (api_keys.c.digest == bindparam("digest")) & api_keys.c.revoked_at.is_(None))
)


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="backslashreplace")).hexdigest()


def authenticate(database: Database, secret: str | None) -> Access:
    """What this key may do, in one query and never cached, so that revoking takes effect at once."""
    row = database.first(_ACCESS, digest=_digest(secret or ""))
    return Access(keys_required=False) if row is None else Access(True, row.id, row.scope)


def create_key(connection: Connection, name: str, scope: str) -> tuple[Key, str]:
    """A new key and its secret, which cannot be recovered later."""
    if scope not in SCOPES:
        raise InputError(f"scope must be one of {', '.join(SCOPES)}.")
    secret = "trk_" + secrets.token_urlsafe(32)
    row = connection.execute(
        insert(api_keys)
        .values(id=secrets.token_hex(6), name=name, digest=_digest(secret), scope=scope, created_at=now())
        .returning(api_keys)
    ).one()
    return record(Key, row), secret


def list_keys(connection: Connection, limit: int = 1000, offset: int = 0) -> Page[Key]:
    return page(
        connection, Key, select(api_keys).order_by(api_keys.c.created_at, api_keys.c.id), limit, offset
    )


def revoke_key(connection: Connection, key_id: str) -> Key:
    row = connection.execute(
        update(api_keys)
        .where(api_keys.c.id == key_id)
        .values(revoked_at=func.coalesce(api_keys.c.revoked_at, now()))
        .returning(api_keys)
    ).first()
    if row is None:
        # The id is not repeated, in case it is really a secret.
        raise NotFound("There is no key with that id.")
    return record(Key, row)
