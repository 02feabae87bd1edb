"""HTTP for feeds: bounded in time and size, within the allow-list and the provider's rate limit."""

import asyncio
import hashlib
import re
import zlib
from collections import defaultdict
from collections.abc import Mapping
from contextlib import aclosing
from functools import cached_property

import httpx
from pydantic import BaseModel, ConfigDict

from stowatt.base.timeline import DAY
from stowatt.readers import NoDataError
from stowatt_prices.quota import Quota
from stowatt_prices.tokens import endpoint_of, redact
from stowatt_runtime.feeds import Feed, FeedError, check_allowed
from stowatt_runtime.retry_after import retry_after
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.codec import pack_document, unpack_document

REPLY_SECONDS = 60.0
"""For a whole reply, so that a trickle of bytes cannot hold a poll for ever."""
MOST_REPLY_BYTES = 8 * 2**20
MOST_REQUESTS = 60
"""In one poll, which ends a loop of links or redirects."""
BAN_SECONDS = 600
"""After HTTP 429 without Retry-After. This is the length of ENTSO-E's ban."""

HEADERS = {"User-Agent": "stowatt", "Accept-Encoding": "gzip"}
_REDIRECTS = (301, 302, 303, 307, 308)
_MARKUP = re.compile(r"<(style|script)\b.*?(?:</\1>|$)|<[^<>]*>", re.DOTALL | re.IGNORECASE)


class _Reply(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    status: int = 0
    body: bytes = b""
    location: str = ""
    retry_at: float = 0
    failure: str | None = None
    """Why there is no reply to speak of."""


class Connections:
    """What the polls of one worker share."""

    def __init__(self) -> None:
        self.turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    @cached_property
    def http(self) -> httpx.AsyncClient:
        return httpx.AsyncClient(timeout=None)

    async def exchange(self, request: httpx.Request) -> tuple[httpx.Response, bytes]:
        """The reply and its body, both within bounds of time and size."""
        async with asyncio.timeout(REPLY_SECONDS):
            response = await self.http.send(request, stream=True)
            async with aclosing(response):
                return response, await _bounded_body(response)

    async def aclose(self) -> None:
        if http := vars(self).pop("http", None):
            await http.aclose()


class Client:
    """The `Http` of one poll of one feed."""

    def __init__(
        self, runtime: Runtime, connections: Connections, name: str, feed: Feed, now: float
    ) -> None:
        self._runtime, self._connections, self._feed = runtime, connections, feed
        self._endpoint = endpoint_of(name, feed, runtime.settings.allowed_feeds)
        self._provider = f"{name}@{self._endpoint.url.netloc.decode()}"
        self._quota = Quota(runtime, self._provider, feed.rate_limit)
        self._round, self._requests = int(now // feed.poll_seconds), 0

    async def get(self, path: str, parameters: Mapping[str, str | int] | None = None) -> bytes:
        url = self._endpoint.url.join(path)
        url = url.copy_merge_params(parameters) if parameters else url
        while (reply := await self._shared_reply(url)).status in _REDIRECTS and reply.location:
            url = url.join(reply.location)
        if reply.status == 204:
            raise NoDataError("the reply is empty")
        if reply.status != 200:
            cause = reply.failure or f"HTTP {reply.status} {gist(reply.body)}".strip()
            raise FeedError(cause, reply.status, reply.body, reply.retry_at)
        return reply.body

    async def _shared_reply(self, url: httpx.URL) -> _Reply:
        """Markets that ask the same in one round of polls cost the provider one request."""
        self._requests += 1
        if self._requests > MOST_REQUESTS:
            raise FeedError(f"its pages or redirects did not end after {MOST_REQUESTS} requests")
        url, store = self._authorised(url), self._runtime.store
        digest = hashlib.sha256(str(url).encode()).hexdigest()
        key = f"{store.prefix}:feed-reply:{self._provider}:{self._round}:{digest}"
        async with self._connections.turns[self._provider]:
            if stored := await store.redis.get(key):
                return unpack_document(_Reply, stored)
            await self._quota.take()
            reply = await self._request(url)
            await self._quota.pause(reply.retry_at)
            await store.redis.set(key, pack_document(0, reply), ex=self._feed.poll_seconds)
            return reply

    def _authorised(self, url: httpx.URL) -> httpx.URL:
        base, credentials = self._endpoint.url, self._endpoint.credentials
        if (url.scheme, url.netloc) == (base.scheme, base.netloc):
            return url.copy_merge_params(credentials) if credentials else url
        if credentials:
            raise FeedError(f"it points to {url.netloc.decode()}, where its token may not go")
        check_allowed(url, self._runtime.settings.allowed_feeds)
        return url

    async def _request(self, url: httpx.URL) -> _Reply:
        # Not built by the client, which would add the cookies of other tenants' replies.
        request = httpx.Request("GET", url, headers=HEADERS)
        try:
            response, body = await self._connections.exchange(request)
        except TimeoutError:
            return _Reply(failure=f"no whole reply within {REPLY_SECONDS:g} s")
        except (httpx.HTTPError, zlib.error, FeedError) as error:
            kind = "" if isinstance(error, FeedError) else f"{type(error).__name__}: "
            return _Reply(failure=redact(f"{kind}{error}").rstrip(": "))
        return _Reply(
            status=response.status_code,
            # An error page may quote the URL. Latin-1 leaves every other byte as it is.
            body=redact(body.decode("latin-1")).encode("latin-1"),
            location=redact(response.headers.get("Location", "")),
            retry_at=retry_time(response, await self._runtime.clock.now()),
        )


async def _bounded_body(response: httpx.Response) -> bytes:
    """httpx would inflate a chunk whole, however large it became."""
    is_packed = response.headers.get("Content-Encoding", "").lower() == "gzip"
    body, inflater = bytearray(), zlib.decompressobj(16 + zlib.MAX_WBITS)
    async for chunk in response.aiter_raw():
        body += inflater.decompress(chunk, MOST_REPLY_BYTES + 1) if is_packed else chunk
        if max(len(body), response.num_bytes_downloaded) > MOST_REPLY_BYTES:
            raise FeedError(f"the reply is larger than the limit of {MOST_REPLY_BYTES:,} bytes")
    return bytes(body)


def retry_time(response: httpx.Response, now: float) -> float:
    """Until when the provider wants no requests: a day at most, and 0 if it has no such wish."""
    if not response.is_error:
        return 0
    if (time := retry_after(response.headers, now)) is None:
        return now + BAN_SECONDS if response.status_code == 429 else 0
    return min(time, now + DAY)


def gist(body: bytes) -> str:
    return " ".join(_MARKUP.sub(" ", body[:20_000].decode(errors="replace")).split())[:200]
