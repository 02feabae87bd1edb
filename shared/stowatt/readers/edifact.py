"""EDIFACT's syntax: segments of elements, each of components."""

import re
from collections.abc import Iterator

from stowatt.readers.limits import MAX_NODES, check_count

Segment = list[list[str]]
_USUAL_SIGNS = ":+.? '"


def is_edifact(opening: str) -> bool:
    return bool(re.match(r"UNA[^\w\s]{3}.{3}\s*UN[BH]|UN[BH]\+", opening))


def segments(text: str) -> Iterator[Segment]:
    """Each whole segment, with its tag as the first element. Line breaks mean nothing."""
    text = text.lstrip()
    signs, text = (text[3:9], text[9:]) if text.startswith("UNA") else (_USUAL_SIGNS, text)
    component, element, _, release, _, end = tuple(signs)
    if end not in "\r\n":
        text = text.replace("\r", "").replace("\n", "")
    # Separators become control characters, after which a released sign is plain text.
    for sign, separator in (
        (release, "\x1c"),
        (component, "\x1f"),
        (element, "\x1e"),
        (end, "\x1d"),
    ):
        if sign != " ":
            text = text.replace(sign, separator)
            text = text.replace("\x1c" + separator, "\0" if sign == release else sign)
    text = text.replace("\0", release)
    check_count(text.count("\x1d"), MAX_NODES, "segments")
    for found in re.finditer("([^\x1d]*)(\x1d|$)", text):
        if found[2]:
            yield [part.split("\x1f", 9) for part in found[1].strip().split("\x1e", 9)]


def field(segment: Segment, element: int, component: int = 0) -> str:
    parts = segment[element] if element < len(segment) else []
    return parts[component] if component < len(parts) else ""
