"""Read the HTTP header `Retry-After`."""

from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime


def retry_after(headers: Mapping[str, str], now: float) -> float | None:
    """The time until which a server wants no requests, if it names one."""
    wish = headers.get("Retry-After", "").strip()
    if wish.isdecimal():
        return now + float(wish)
    try:
        time = parsedate_to_datetime(wish)
    except (ValueError, OverflowError):
        return None
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
