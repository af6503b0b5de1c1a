"""Logs as one JSON object a line, carrying request and job ids and never a secret."""

import json
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

from service.settings import Settings

_SECRETS = (
    re.compile(r"(://[^/\s:@]*:)\S+(?=@)"),  # a password in a URL
    re.compile(r"(\btrk_)[\w-]+"),  # an API key
    re.compile(r"""((?:bearer\s+|(?:password|api[-_]?key)['"]?\s*[=:]\s*['"]?))[^\s'"&,]+""", re.IGNORECASE),
)
_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_context: ContextVar[dict[str, str] | None] = ContextVar("log_context", default=None)


def redact(text: str) -> str:
    """The text with passwords and API keys masked."""
    for pattern in _SECRETS:
        text = pattern.sub(r"\1***", text)
    return text


@contextmanager
def log_context(**ids: str | None) -> Iterator[None]:
    """Add ids such as `request_id` and `job_id` to every line logged inside the block."""
    token = _context.set({**(_context.get() or {}), **{name: id for name, id in ids.items() if id}})
    try:
        yield
    finally:
        _context.reset(token)


def current_request_id() -> str | None:
    return (_context.get() or {}).get("request_id")


class JsonFormatter(logging.Formatter):
    """Whatever is passed as `extra` becomes a field of the line."""

    def format(self, record: logging.LogRecord) -> str:
        fields: dict[str, Any] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **(_context.get() or {}),
            **{name: value for name, value in vars(record).items() if name not in _STANDARD_FIELDS},
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return json.dumps(
            {
                name: value if value is None or isinstance(value, int | float) else redact(str(value))
                for name, value in fields.items()
            }
        )


def configure_logging(settings: Settings) -> None:
    """Send every log line, warning and uncaught exception of this process to standard error as JSON."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=settings.log_level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for talkative in ("alembic", "celery", "httpx", "kombu", "numba"):
        logging.getLogger(talkative).setLevel(logging.WARNING)
    sys.excepthook = lambda *error: logging.critical("uncaught exception", exc_info=error)
