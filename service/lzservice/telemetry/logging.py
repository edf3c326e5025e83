"""Structured logs: one JSON object a line, on standard error."""

import logging
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime

import orjson

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


def write_line(level: str, logger: str, message: str, fields: Mapping[str, object]) -> None:
    """Write one line. The request log calls this itself, which spares it a `LogRecord`."""
    entry = {
        "time": datetime.now(UTC),
        "level": level,
        "logger": logger,
        "pid": os.getpid(),
        "message": message,
    }
    if (current := request_id.get()) is not None:
        entry["request_id"] = current
    entry.update(fields)
    with suppress(OSError):  # a full disk or a closed pipe must not stop the service
        os.write(sys.stderr.fileno(), orjson.dumps(entry, str, orjson.OPT_UTC_Z | orjson.OPT_APPEND_NEWLINE))


class _JsonHandler(logging.Handler):
    """Writes a record, with the members of its ``fields`` extra."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            fields = dict(getattr(record, "fields", ()))
            if record.exc_info:
                fields["exception"] = _encodable(logging.Formatter().formatException(record.exc_info))
            write_line(record.levelname.lower(), record.name, _encodable(record.getMessage()), fields)
        except Exception:
            self.handleError(record)


def _encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def configure_logging(level: str = "info") -> None:
    """Send this process's logs, from `level` up, to standard error."""
    # Libraries stay at warnings: at lower levels they log commands, which can hold passwords.
    logging.basicConfig(handlers=[_JsonHandler()], level=logging.WARNING, force=True)
    logging.getLogger("lzservice").setLevel(level.upper())
    logging.captureWarnings(True)
