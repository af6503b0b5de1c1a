"""Failures of the store. Their messages are written for the user and hold no secret."""

from service.settings import PREFIX, Settings
from trustcore.errors import InputError


class StoreError(Exception):
    pass


class NotFound(StoreError):
    pass


class Conflict(StoreError):
    """The request contradicts what is stored."""


class QueueFull(StoreError):
    pass


class Unavailable(StoreError):
    """The database did not answer; the same request may succeed later."""


def check_limit(settings: Settings, limit: str, amount: int, what: str) -> None:
    """Refuse an amount above the setting named `limit`."""
    allowed = getattr(settings, limit)
    if amount > allowed:
        raise InputError(f"{amount} {what} exceed the limit of {allowed} ({PREFIX}{limit.upper()}).")
