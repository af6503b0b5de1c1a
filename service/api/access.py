"""Who may call: the holder of a key or, until the first key is made, this machine alone."""

import ipaddress
from collections.abc import Mapping
from functools import lru_cache
from time import monotonic
from urllib.parse import urlsplit

from anyio import to_thread

from service.api.problems import Problem, setting_name
from service.store.database import Database
from service.store.keys import Access, authenticate

# A check is trusted for this long, which spares most requests a query.
# `trustrisk keys` waits as long before it returns, so what it reports is already true of every process.
TRUST_SECONDS = 0.25
_CHALLENGE = {"WWW-Authenticate": "Bearer"}
_OPEN_UP = "Make an API key with `trustrisk keys create` to serve others."


@lru_cache(maxsize=64)
def is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.lower().removesuffix(".") == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


@lru_cache(maxsize=64)
def _foreign(client: str, host: str, origin: str | None) -> str | None:
    """Why a service with no key must refuse this caller: a web page can reach loopback through a browser."""
    if not is_loopback(client):
        return "The caller is not on this machine."
    try:
        local = "@" not in host and is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        local = False
    if not local:
        return "The Host header does not name this machine's loopback address."
    if origin is not None and origin.lower() not in (f"http://{host.lower()}", f"https://{host.lower()}"):
        return "The Origin header names another site."
    return None


def _secret(headers: Mapping[bytes, bytes]) -> str | None:
    scheme, _, secret = headers.get(b"authorization", b"").partition(b" ")
    presented = secret if scheme.lower() == b"bearer" else headers.get(b"x-api-key", b"")
    return presented.strip().decode("latin-1") or None


class Doorkeeper:
    """Used from the event loop only."""

    def __init__(self, database: Database, requests_per_second: float) -> None:
        self._database, self._rate = database, requests_per_second
        self.keys_required = False  # once true, true for good
        self._trusted: dict[str | None, tuple[float, Access]] = {}
        self._allowances: dict[str | None, tuple[float, float]] = {}

    async def check_origin(self, client: str, headers: Mapping[bytes, bytes]) -> None:
        if self.keys_required:
            return
        origin = headers.get(b"origin")
        host = headers.get(b"host", b"").decode("latin-1")
        cause = _foreign(client, host, None if origin is None else origin.decode("latin-1"))
        if cause and not (await self.look_up(None)).keys_required:
            raise Problem(403, f"{cause} {_OPEN_UP}")

    async def admit(self, headers: Mapping[bytes, bytes]) -> Access:
        secret = _secret(headers)
        access = await self.look_up(secret)
        if self.keys_required and access.key_id is None:
            if secret is None:
                raise Problem(401, "Send an API key, as `Authorization: Bearer KEY`.", _CHALLENGE)
            raise Problem(401, "The API key is wrong or has been revoked.", _CHALLENGE)
        self._spend(access.key_id)
        return access

    async def look_up(self, secret: str | None) -> Access:
        asked = monotonic()
        until, access = self._trusted.get(secret, (0.0, None))
        if access is not None and asked < until and access.keys_required == self.keys_required:
            return access
        access = await to_thread.run_sync(authenticate, self._database, secret)
        self.keys_required |= access.keys_required
        self._trusted = {known: entry for known, entry in self._trusted.items() if asked < entry[0]}
        if access.key_id is not None or not access.keys_required:
            self._trusted[secret] = (asked + TRUST_SECONDS, access)
        return access

    def _spend(self, key_id: str | None) -> None:
        """A token bucket for each key, holding one second's requests."""
        present, full = monotonic(), max(1.0, self._rate)
        then, tokens = self._allowances.get(key_id, (present, full))
        tokens = min(full, tokens + (present - then) * self._rate)
        if tokens < 1:
            limit = f"{self._rate:g} requests a second ({setting_name('max_requests_per_second')})"
            raise Problem(429, f"The request rate is past its limit of {limit}.")
        self._allowances[key_id] = (present, tokens - 1)
