"""Take a stop with whichever of Kafka and Redis works. Every other request needs both."""

import re
from contextlib import suppress
from typing import Protocol

from stowatt_runtime import reconcile
from stowatt_runtime.access.audit import trim_trail
from stowatt_runtime.access.keys import find_key
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.events.access import ApiKey, Audited
from stowatt_runtime.events.commands import Command
from stowatt_runtime.kafka.standby import Standby
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.deadlines import running_timeout

PATIENCE_SECONDS = 3
"""How long a stop waits for one store before it makes do with the other."""

_STOP = re.compile(r"PUT /v1(/(sites|groups)/[^/]+)?/stop")
_WHO_OBEYS = "Dispatch workers that were running obey it now, as do connected edge agents."
_WITHOUT_KAFKA = (
    f"Kafka did not answer, so the stop is in Redis alone until it does. {_WHO_OBEYS} "
    "Devices with the `topic` driver hear of it only then."
)
_WITHOUT_REDIS = f"Redis takes no writes, so the stop is in Kafka alone until it does. {_WHO_OBEYS}"


def is_stop(method: str, path: str) -> bool:
    return bool(_STOP.fullmatch(f"{method} {path}"))


async def takes_writes(runtime: Runtime) -> bool:
    """What a Redis that takes none holds may be outdated, as on a replica that is cut off."""
    with suppress(TimeoutError, *OUTAGES):
        async with running_timeout(PATIENCE_SECONDS):
            await runtime.check_redis()
            return True
    return False


class Directory(Protocol):
    """What a command is checked against."""

    async def find_key(self, secret: str) -> ApiKey | None: ...
    async def has_site(self, tenant: str, site: str) -> bool: ...
    async def has_group(self, tenant: str, group: str) -> bool: ...
    async def command(self, tenant: str, name: str) -> Command | None: ...


class RedisDirectory:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._store = runtime, runtime.store

    async def find_key(self, secret: str) -> ApiKey | None:
        return await find_key(self._runtime, secret)

    async def has_site(self, tenant: str, site: str) -> bool:
        return bool(await self._store.sites.read([f"{tenant}/{site}"]))

    async def has_group(self, tenant: str, group: str) -> bool:
        return bool(await self._store.documents.count(f"members:{tenant}/{group}"))

    async def command(self, tenant: str, name: str) -> Command | None:
        return (await self._store.documents.get(Command, f"commands:{tenant}", [name]))[0]


class StopWriter:
    """Writes one request's stop and audit entries. It waits only once for a store that is away."""

    def __init__(self, runtime: Runtime, standby: Standby, *, has_redis: bool) -> None:
        self._runtime, self._has_redis, self._has_kafka = runtime, has_redis, True
        self.directory: Directory = RedisDirectory(runtime) if has_redis else standby
        self._unpublished: list[reconcile.Held] = []

    @property
    def warning(self) -> str | None:
        if not self._has_redis:
            return _WITHOUT_REDIS
        return None if self._has_kafka else _WITHOUT_KAFKA

    async def write(self, event: reconcile.Held) -> None:
        """Raises one of `OUTAGES` unless a store has it."""
        self._unpublished.append(event)
        self._has_redis = self._has_redis and await self._hold(event)
        is_opening = isinstance(event, Audited) and event.status is None
        if not self._has_redis:
            await self._publish(None)
        elif self._has_kafka and not is_opening:  # The stop must not wait behind its entry.
            try:
                await self._publish(PATIENCE_SECONDS)
            except OUTAGES:
                self._has_kafka = False

    async def _hold(self, event: reconcile.Held) -> bool:
        with suppress(TimeoutError, *OUTAGES):
            async with running_timeout(PATIENCE_SECONDS):
                await reconcile.hold(self._runtime, event)
                await trim_trail(self._runtime, event.tenant)
                return True
        return False

    async def _publish(self, seconds: int | None) -> None:
        runtime, events = self._runtime, self._unpublished
        offsets = await runtime.publish(events, [event.to_json() for event in events], seconds)
        self._unpublished = []
        with suppress(*OUTAGES):  # At worst they are published twice.
            await runtime.clock.note_published(offsets)
            if self._has_redis:
                await reconcile.release(runtime, events)
