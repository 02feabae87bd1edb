"""The interface of a price feed. Feeds are plugins of the entry-point group `stowatt.feeds`."""

import asyncio
from abc import abstractmethod
from collections.abc import AsyncIterator, Mapping
from contextvars import ContextVar
from datetime import datetime, time, timedelta
from typing import Annotated, Any, ClassVar, Protocol, cast
from zoneinfo import ZoneInfo

import httpx
from pydantic import AfterValidator, Field

from stowatt.base.errors import StowattError
from stowatt.base.model import Model
from stowatt.base.plugins import Registry
from stowatt.base.series import PriceSeries
from stowatt.base.timeline import midnight
from stowatt.readers import ReadOptions, parse_file
from stowatt.readers.salvage import LEFT_OUT
from stowatt_runtime.access.allow_list import check_address

_PORTS = {"http": 80, "https": 443}

reply_faults: ContextVar[list[str]] = ContextVar("reply_faults")
"""Where `read_reply` lists what it has left out, for the poll that is under way."""


class FeedError(StowattError):
    """A request failed. `status` and `body` are the provider's reply, if it gave one."""

    def __init__(self, cause: str, status: int = 0, body: bytes = b"", retry_at: float = 0) -> None:
        super().__init__(cause)
        self.status, self.body, self.retry_at = status, body, retry_at


class Http(Protocol):
    async def get(self, path: str, parameters: Mapping[str, str | int] | None = None) -> bytes:
        """The body at a path below the base URL, or at a link that the provider gave.

        HTTP 204 raises `NoDataError`, and any other reply but 200 raises `FeedError`.
        """


def check_base_url(text: str) -> str:
    try:
        url = httpx.URL(text)
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in _PORTS or not url.host or url.userinfo or url.query or url.fragment:
        raise ValueError("must be an http or https URL without a user, a password or a query")
    return text


def check_allowed(
    address: httpx.URL | str,
    allowed: str,
    setting: str = "STOWATT_ALLOWED_FEEDS",
    tenant: str | None = None,
) -> None:
    url = httpx.URL(address)
    check_address(url.host, url.port or _PORTS.get(url.scheme, 0), allowed, setting, tenant)


class Feed(Model):
    """One provider's prices for one market. The fields are the options that a tenant sets."""

    rate_limit: ClassVar[tuple[int, int]] = (60, 60)
    """At most so many requests in so many seconds, from the whole deployment."""
    poll_seconds: ClassVar[int] = 300
    """How often to ask for prices that are due and have not come."""
    timezone: ClassVar[ZoneInfo] = ZoneInfo("Europe/Brussels")
    """That of the market's days."""
    published_at: ClassVar[time] = time(13)
    """When tomorrow's prices are usually out, in that zone."""
    token_parameter: ClassVar[str | None] = None
    """The query parameter for the deployment's token, which a feed never sees."""

    base_url: Annotated[str, Field(max_length=500), AfterValidator(check_base_url)] | None = None
    """A mirror of the provider. It must be on the allow-list, and is never sent a token."""

    @abstractmethod
    def provider_url(self) -> str: ...

    def priced_in(self) -> str:
        return "EUR"

    def due_until(self, now: float) -> int:
        """How far the provider's prices should reach by now."""
        local = datetime.fromtimestamp(now, self.timezone)
        days = 2 if local.time() >= self.published_at else 1
        return midnight(local.date() + timedelta(days=days), self.timezone)

    @abstractmethod
    def fetch(self, http: Http, start: int, end: int) -> AsyncIterator[PriceSeries]:
        """Yield the prices of [start, end), which is whole days, page by page.

        `NoDataError` ends it without a failure. Pages yielded before any error are kept.
        """


FEEDS: Registry[Feed] = Registry("stowatt.feeds", "feed", Feed)  # type: ignore[type-abstract]


async def read_reply(body: bytes, **options: Any) -> PriceSeries:
    """Read a body in any format that `stowatt read` knows. The options are `ReadOptions`."""
    chosen = ReadOptions(**options)
    reading = await asyncio.to_thread(parse_file, body, "the reply", chosen, kind="prices")
    reply_faults.get([]).extend(note for note in reading.notes if note.startswith(LEFT_OUT))
    return cast(PriceSeries, reading.series)
