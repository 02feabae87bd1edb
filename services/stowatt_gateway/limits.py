"""What one caller may ask of the gateway."""

import json
import math
import re
import time
from typing import Any

from fastapi import HTTPException, Request
from pydantic import Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from stowatt.base.errors import InputError, describe
from stowatt.base.timeline import DAY
from stowatt.readers import MAX_FILE_BYTES

BURST_SECONDS = 5
DEEPEST_JSON = 32

_SURROGATE = re.compile(rb"\\u[dD][89a-fA-F]|\xed[\xa0-\xbf]")


class Limits(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="STOWATT_", frozen=True, env_ignore_empty=True)

    max_body_bytes: int = Field(default=8_000_000, ge=1)
    max_file_bytes: int = Field(default=MAX_FILE_BYTES, ge=1, le=MAX_FILE_BYTES)
    max_batch: int = Field(default=5000, ge=1)
    """Objects in one list of a body: readings, prices or sites."""
    requests_per_second: float = Field(default=1000, gt=0, le=1e9)
    """For each key, so that a flood of readings cannot shut out an operator's stop."""
    max_streams: int = Field(default=100, ge=1)
    """Open at once, for each key."""
    job_workers: int = Field(default=2, ge=1)
    job_seconds: float = Field(default=900, gt=0, le=DAY)
    max_jobs: int = Field(default=10, ge=1)
    """Queued or running, for each tenant."""
    job_keep_seconds: int = Field(default=DAY, ge=1)
    """How long a finished job or an upload is kept."""


def read_limits() -> Limits:
    try:
        return Limits()
    except ValidationError as error:
        raise InputError(f"bad STOWATT_ setting: {describe(error)}") from error


def too_large(what: str, setting: str) -> HTTPException:
    return HTTPException(413, f"{what} (STOWATT_{setting.upper()})")


def too_many(what: str, setting: str, retry_seconds: float) -> HTTPException:
    headers = {"Retry-After": str(math.ceil(retry_seconds))}
    return HTTPException(429, f"{what} (STOWATT_{setting.upper()})", headers)


class RateLimit:
    """A token bucket for each key, which holds `BURST_SECONDS` of requests."""

    def __init__(self, per_second: float) -> None:
        self._per_second, self._most = per_second, max(per_second * BURST_SECONDS, 1)
        self._buckets: dict[str, tuple[float, float]] = {}

    def spend(self, key: str) -> None:
        now = time.monotonic()
        tokens, then = self._buckets.get(key, (self._most, now))
        tokens = min(tokens + (now - then) * self._per_second, self._most)
        if tokens < 1:
            what = f"this key is over its limit of {self._per_second:g} requests a second"
            raise too_many(what, "requests_per_second", (1 - tokens) / self._per_second)
        self._buckets[key] = tokens - 1, now


async def check_json_body(request: Request) -> None:
    """Refuse an oversized batch before it is validated, and JSON that could not be stored."""
    if not getattr(request.scope["route"], "body_field", None):
        return
    try:
        body: Any = await request.json()
    except (ValueError, RecursionError):
        return  # The route's own validation says what is wrong with it.
    most = request.app.state.limits.max_batch
    for name, items in body.items() if isinstance(body, dict) else [("body", body)]:
        if isinstance(items, list) and len(items) > most and isinstance(items[0], dict):
            raise too_large(f"{name}: {len(items):,} are over the limit of {most:,}", "max_batch")
    if _is_too_deep(body):
        raise InputError(f"body: is nested more than {DEEPEST_JSON} deep")
    if _SURROGATE.search(await request.body()):
        try:
            json.dumps(body, ensure_ascii=False).encode()
        except UnicodeEncodeError:
            raise InputError("body: holds half of a surrogate pair, which is not text") from None


def _is_too_deep(body: Any) -> bool:
    level = [body] if isinstance(body, (dict, list)) else []
    for _ in range(DEEPEST_JSON):
        level = [
            inner
            for outer in level
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if isinstance(inner, (dict, list))
        ]
    return bool(level)
