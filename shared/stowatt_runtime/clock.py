"""The time as services see it: the system's, or one that a replay steps."""

import time
from collections.abc import Iterable, Mapping
from typing import Protocol

from redis.asyncio import Redis

from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.store.deadlines import running_timeout

Offsets = Mapping[tuple[str, int], int]
"""The last offset for each topic and partition."""

STALL_SECONDS = 120


class Clock(Protocol):
    async def now(self) -> float: ...

    async def note_published(self, offsets: Offsets) -> None: ...

    async def note_handled(self, service: str, offsets: Offsets) -> None: ...


class SystemClock:
    """Waits for nobody, so it need not know how far the services have got."""

    async def now(self) -> float:
        return time.time()

    async def note_published(self, offsets: Offsets) -> None:
        pass

    async def note_handled(self, service: str, offsets: Offsets) -> None:
        pass


class SteppedClock:
    """A time kept in Redis, which its owner moves on once the services have nothing left to do.

    A handler's outputs are noted as published before its input is noted as handled. So when every
    published record is handled, nothing is in flight, whichever processes the services run in.
    """

    def __init__(self, redis: Redis, prefix: str) -> None:
        self._redis = redis
        self._time, self._published, self._handled, self._wake = (
            f"{prefix}:clock:{name}" for name in ("time", "published", "handled", "wake")
        )

    async def now(self) -> float:
        now = await self._redis.get(self._time)
        if now is None:
            raise UnavailableError("the stepped clock has not been set")
        return float(now)

    async def set(self, now: float) -> None:
        await self._redis.set(self._time, now)

    async def note_published(self, offsets: Offsets) -> None:
        places = {f"{topic}:{partition}": offset for (topic, partition), offset in offsets.items()}
        await self._redis.zadd(self._published, places, gt=True)

    async def note_handled(self, service: str, offsets: Offsets) -> None:
        places = {f"{service}:{topic}:{part}": offset for (topic, part), offset in offsets.items()}
        pipe = self._redis.pipeline(transaction=False)
        pipe.zadd(self._handled, places, gt=True)
        pipe.lpush(self._wake, 1)
        pipe.ltrim(self._wake, 0, 0)
        await pipe.execute()

    async def settled(self, subscriptions: Iterable[tuple[str, str]]) -> None:
        """Return once each (service, topic) has handled all that was published."""
        behind: list[str] = []
        try:
            async with running_timeout(STALL_SECONDS):
                while behind := await self._behind(subscriptions):
                    await self._redis.blpop([self._wake], timeout=1)
        except TimeoutError:
            raise UnavailableError(f"no progress in {STALL_SECONDS} s at {behind}") from None

    async def _behind(self, subscriptions: Iterable[tuple[str, str]]) -> list[str]:
        pipe = self._redis.pipeline(transaction=True)
        for key in (self._published, self._handled):
            pipe.zrange(key, 0, -1, withscores=True)
        published, handled = (
            {place.decode(): offset for place, offset in rows} for rows in await pipe.execute()
        )
        return [
            f"{service}:{place}"
            for service, topic in subscriptions
            for place, offset in published.items()
            if place.startswith(f"{topic}:") and handled.get(f"{service}:{place}", -1) < offset
        ]
