"""A provider's rate limit, kept in Redis so that all markets, tenants and workers share it."""

import asyncio
import math

from stowatt.base.timeline import to_text
from stowatt_runtime.feeds import FeedError
from stowatt_runtime.runtime import Runtime

LONGEST_WAIT_SECONDS = 60

# The list holds the times of the latest requests, newest first.
_RESERVE = """
local now, most, seconds, longest = unpack(cjson.decode(ARGV[1]))
local paused = tonumber(redis.call('GET', KEYS[2]) or 0)
if paused > now then return {0, tostring(paused)} end
local turn = math.max(now, tonumber(redis.call('LINDEX', KEYS[1], most - 1) or 0) + seconds)
if turn > now + longest then return {0, tostring(turn)} end
redis.call('LPUSH', KEYS[1], tostring(turn))
redis.call('LTRIM', KEYS[1], 0, most - 1)
redis.call('EXPIRE', KEYS[1], seconds + longest)
return {1, tostring(turn)}
"""


class Quota:
    def __init__(self, runtime: Runtime, provider: str, limit: tuple[int, int]) -> None:
        self._clock, self._redis, self._limit = runtime.clock, runtime.store.redis, limit
        self._requests, self._pause = (
            f"{runtime.store.prefix}:feed-{kind}:{provider}" for kind in ("requests", "pause")
        )

    async def take(self) -> None:
        """Wait for a turn to send one request, or raise `FeedError` if that is far off."""
        now = await self._clock.now()
        terms = str([now, *self._limit, LONGEST_WAIT_SECONDS])
        granted, turn = await self._redis.eval(_RESERVE, 2, self._requests, self._pause, terms)
        if not granted:
            cause = f"the provider's rate limit allows no request before {to_text(float(turn))}"
            raise FeedError(cause, retry_at=float(turn))
        await asyncio.sleep(float(turn) - now)

    async def pause(self, until: float) -> None:
        if (seconds := math.ceil(until - await self._clock.now())) > 0:
            await self._redis.set(self._pause, until, ex=seconds)
