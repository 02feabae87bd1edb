"""Find numbers and times in a message. What cannot be read raises `ValueError`."""

import json
import math
import re
from datetime import datetime
from typing import Any

_MOST_BYTES = 65_536
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_TELEGRAM = re.compile(rb"(/.*!)([0-9A-Fa-f]{4})?\s*", re.DOTALL)
_OBJECT = re.compile(r"^(\d+-\d+:\d+\.\d+\.\d+)\(([^()*]*)(?:\*\w+)?\)\r?$", re.MULTILINE)
_EARLIEST = 946_684_800
"""The year 2000. An earlier time is that of a clock which was never set."""


class AbsentError(ValueError):
    """The message is sound, but lacks the value."""


def parse(payload: bytes, format: str) -> Any:
    if len(payload) > _MOST_BYTES:
        raise ValueError(f"is larger than {_MOST_BYTES:,} bytes")
    if format == "dsmr":
        return _telegram(payload)
    try:
        return json.loads(payload)
    except (ValueError, RecursionError):
        return payload.decode(errors="replace").strip()  # Bare text, such as `unavailable`.


def value_at(document: Any, path: str | None) -> Any:
    """A path that starts with `*.` is looked for at any depth, and must fit only once."""
    if path is None:
        return document
    if not isinstance(document, dict | list):
        raise ValueError("is not a JSON object")
    if isinstance(document, dict) and path in document:
        return document[path]
    keys = path.removeprefix("*.").split(".")
    sections = [document]
    if path.startswith("*."):
        for section in sections:  # The list grows as it is walked.
            sections += [one for one in _parts(section).values() if isinstance(one, dict | list)]
    for key in keys:
        sections = [parts[key] for section in sections if key in (parts := _parts(section))]
    if not sections:
        raise AbsentError(f"has no {path}")
    if len(sections) > 1:
        raise ValueError(f"has {path} {len(sections)} times")
    return sections[0]


def number(value: Any) -> float:
    if type(value) in (int, float, str) and _NUMBER.fullmatch(text := str(value).strip()):
        found = float(text)
        if math.isfinite(found):
            return found
    # The message itself is not quoted: the topic may be another's.
    raise ValueError("holds no number")


def instant(value: Any) -> float | None:
    """Unix seconds. None for a time without a zone, or from a clock that was never set."""
    try:
        seconds = number(value)
        seconds = seconds / 1000 if seconds > 1e11 else seconds
    except ValueError:
        try:
            time = datetime.fromisoformat(value)
        except (ValueError, TypeError):
            return None
        seconds = time.timestamp() if time.tzinfo else 0
    return seconds if seconds >= _EARLIEST else None


def _parts(section: Any) -> dict[str, Any]:
    if isinstance(section, list):
        return {str(index): part for index, part in enumerate(section)}
    return section if isinstance(section, dict) else {}


def _telegram(payload: bytes) -> dict[str, str]:
    """A DSMR P1 telegram's values by their OBIS codes. Versions before 4 have no checksum."""
    if not (match := _TELEGRAM.fullmatch(payload.lstrip())):
        raise ValueError("is not a whole DSMR telegram")
    body, checksum = match.groups()
    needs_checksum = checksum or b"0-0:1.0.0(" in body
    if needs_checksum and int(checksum or b"-1", 16) != _crc16(body):
        raise ValueError("has a wrong checksum")
    values = {}
    for code, text in _OBJECT.findall(body.decode("ascii", errors="replace")):
        if time := re.fullmatch(r"(\d{6})(\d{6})([SW])", text):  # Dutch summer or winter time.
            text = f"20{time[1]}T{time[2]}+0{2 if time[3] == 'S' else 1}00"
        values[code] = text
    return values


def _crc16(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return crc
