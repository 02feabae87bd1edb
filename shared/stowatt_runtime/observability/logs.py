"""Logs on standard error: JSON lines for a collector, or text for a person."""

import json
import logging
import re
import sys
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from stowatt_runtime.observability.tracing import current_trace_id
from stowatt_runtime.settings import LogFormat

_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_URL_SECRETS = re.compile(
    r"(?<=://)[^/\s]*(?=@)|(?:(?<=token=)|(?<=key=)|(?<=password=))[^&\s\"'\\]+", re.IGNORECASE
)
_LIBRARY_LEVELS = {
    **dict.fromkeys(("faust", "mode", "httpx", "httpcore", "uvicorn"), logging.ERROR),
    # These log every failed attempt. Their failures reach us as exceptions, and are told once.
    **dict.fromkeys(("aiokafka", "kafka", "pymodbus"), logging.CRITICAL),
}


def configure_logging(level: str, form: LogFormat, packages: Iterable[str]) -> None:
    """`packages` log at `level`. Libraries never go into detail: theirs holds passwords."""
    is_json = form == "json" or (form == "auto" and not sys.stderr.isatty())
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if is_json else TextFormatter())
    logging.basicConfig(level="INFO" if level == "DEBUG" else level, handlers=[handler])
    logging.captureWarnings(True)
    for package in packages:
        logging.getLogger(package).setLevel(level)
    for library, usual in _LIBRARY_LEVELS.items():
        logging.getLogger(library).setLevel(logging.WARNING if level == "DEBUG" else usual)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "message": _without_secrets(record.getMessage()),
            **_fields(record),
        }
        if record.exc_info:
            line["exception"] = _without_secrets(self.formatException(record.exc_info))
        return json.dumps(line, default=str)


class TextFormatter(logging.Formatter):
    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)-7s %(message)s", "%H:%M:%S")

    def formatMessage(self, record: logging.LogRecord) -> str:
        trace = _fields(record).get("trace_id")
        return super().formatMessage(record) + (f"  [{trace}]" if trace else "")

    def format(self, record: logging.LogRecord) -> str:
        return _without_secrets(super().format(record))


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    """What the caller gave as `extra`, and the trace."""
    fields = {"trace_id": current_trace_id()}
    fields |= {name: value for name, value in vars(record).items() if name not in _STANDARD_FIELDS}
    return {
        name: _without_secrets(value) if isinstance(value, str) else value
        for name, value in fields.items()
        if value is not None
    }


def _without_secrets(text: str) -> str:
    """Libraries quote URLs in their errors, and a URL can hold a password or a token."""
    return _URL_SECRETS.sub("***", text)
