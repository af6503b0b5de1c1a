"""Times in requests, which are read in their stream's zone unless they carry an offset."""

import re
from datetime import UTC, date, datetime, time
from typing import Annotated

from pydantic import AfterValidator, WithJsonSchema

from service.store.streams import time_zone
from trustcore.errors import InputError

_FORM = re.compile(
    r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)(Z|[-+ ]\d\d(?::?\d\d)?)?)?", re.ASCII
)
_DATE_LENGTH = len("2024-03-01")


def _checked(text: str) -> str:
    if match := _FORM.fullmatch(text.upper()):
        day, clock, offset = match.groups(default="")
        # An unescaped plus sign in a query string arrives as a space.
        text = f"{day}T{clock}{offset.replace(' ', '+')}" if clock else day
        if not 2 <= datetime.fromisoformat(text).year <= 9998:
            raise ValueError("The year must be from 2 to 9998")
        return text
    raise ValueError("Give an RFC 3339 time such as 2024-03-01T21:00:00Z, or a date")


Time = Annotated[
    str,
    AfterValidator(_checked),
    WithJsonSchema({"type": "string", "anyOf": [{"format": "date-time"}, {"format": "date"}]}),
]


def resolve(text: str, timezone: str, field: str) -> datetime:
    """The instant of a `Time`. A date alone is its first instant as `start`, and otherwise its last."""
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is not None:
        return moment.astimezone(UTC)
    zone = time_zone(timezone)
    if len(text) == _DATE_LENGTH:
        clock = time.min if field == "start" else time.max.replace(fold=1)
        return datetime.combine(date.fromisoformat(text), clock, zone).astimezone(UTC)
    moment = moment.replace(tzinfo=zone)
    if moment.utcoffset() != moment.replace(fold=1).utcoffset():
        raise InputError(f"{field}: the clocks change at {text} in {timezone}, so give its UTC offset.")
    return moment.astimezone(UTC)


def resolve_span(timezone: str, **fields: str | None) -> dict[str, datetime]:
    """The instants of the fields that were given, by name."""
    span = {field: resolve(text, timezone, field) for field, text in fields.items() if text is not None}
    if "start" in span and "end" in span and span["start"] > span["end"]:
        raise InputError("start must not be later than end.")
    return span
