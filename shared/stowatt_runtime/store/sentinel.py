"""Keep a pool's connections on whichever server the sentinels call the primary.

redis-py's own pool asks them only when it connects. It would go on writing to a primary that has
been replaced and does not know it yet, and those writes are lost.
"""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from redis import exceptions
from redis.asyncio.sentinel import Sentinel

from stowatt.base.errors import InputError
from stowatt_runtime.access.credentials import sentinel_options
from stowatt_runtime.settings import Settings
from stowatt_runtime.store.client import Pool

log = logging.getLogger(__name__)

ASK_SECONDS = 0.5
_ANSWER_SECONDS = 2
"""After this, the next sentinel is asked."""
_USUAL_PORT = 26379


class SentinelPool(Pool):
    _primary: tuple[str, int] | None = None
    """It stands while no sentinel answers, since their loss does not harm Redis."""
    _trouble = ""

    async def ensure_connection(self, connection: Any) -> None:
        if self._primary is None:
            raise exceptions.ConnectionError(self._trouble)
        if (connection.host, connection.port) != self._primary:
            connection.host, connection.port = self._primary
            connection.mark_for_reconnect()
        await super().ensure_connection(connection)

    @asynccontextmanager
    async def following(self, settings: Settings) -> AsyncIterator[None]:
        options = sentinel_options(settings) | {"socket_timeout": _ANSWER_SECONDS}
        name = _primary_name(settings)
        async with Sentinel(_addresses(settings), sentinel_kwargs=options) as sentinels:
            await self._ask(sentinels, name)
            follower = asyncio.create_task(self._follow(sentinels, name))
            try:
                yield
            finally:
                follower.cancel()
                await asyncio.wait([follower])

    async def _follow(self, sentinels: Sentinel, name: str) -> None:
        task = asyncio.current_task()
        while not (task and task.cancelling()):  # The client's time-out can swallow a cancellation.
            await asyncio.sleep(ASK_SECONDS)
            await self._ask(sentinels, name)

    async def _ask(self, sentinels: Sentinel, name: str) -> None:
        try:
            primary = await sentinels.discover_master(name)
        except exceptions.RedisError as error:
            self._trouble = (
                "no sentinel names a primary; check STOWATT_REDIS_SENTINELS and "
                "STOWATT_REDIS_SENTINEL_PASSWORD"
            )
            if "AuthenticationError" in str(error):
                self._trouble = (
                    "a sentinel refused the login; check STOWATT_REDIS_SENTINEL_PASSWORD"
                )
            return
        before, self._primary = self._primary, primary
        if before not in (None, primary):
            log.warning("Redis has failed over to %s:%d", *primary)
            with suppress(exceptions.RedisError):  # Ends the waits for a primary that hangs.
                await self.disconnect()


def _primary_name(settings: Settings) -> str:
    """The URL's host, in its own case."""
    name = urlsplit(f"//{settings.redis.split('://', 1)[-1]}").netloc.rpartition("@")[2]
    if not name or ":" in name:
        raise InputError(
            "with STOWATT_REDIS_SENTINELS, STOWATT_REDIS has the primary's name in place of "
            "a host and a port, as in redis://mymaster/0"
        )
    return name


def _addresses(settings: Settings) -> list[tuple[str, int]]:
    with suppress(ValueError):
        parts = [
            urlsplit(f"//{one.strip()}") for one in (settings.redis_sentinels or "").split(",")
        ]
        if all(one.hostname and "@" not in one.netloc and not one.path for one in parts):
            return [(str(one.hostname), one.port or _USUAL_PORT) for one in parts]
    raise InputError("STOWATT_REDIS_SENTINELS is not a list such as HOST:26379,HOST:26379")
