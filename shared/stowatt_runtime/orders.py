"""A process's own copy of the operators' commands.

They come from Redis. Stops also come straight from their topic, so either store can bring one.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping

from aiokafka import TopicPartition

from stowatt.site import Site
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.events.commands import Command, commands_for, latest_of
from stowatt_runtime.kafka.archive import open_consumer, parse
from stowatt_runtime.kafka.topics import topic_name
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store import Store
from stowatt_runtime.store.commands import read_commands

_FETCH_WAIT_MS = 1000
"""Kafka answers as soon as it has a record, so a long wait only makes idling cheap."""
_RETRY_SECONDS = 1


class Orders:
    def __init__(
        self, store: Store, before_lifting: Callable[[list[Command]], Awaitable[None]]
    ) -> None:
        """`before_lifting` is told of commands in force that are about to be cleared."""
        self._store, self._before_lifting = store, before_lifting
        self._commands: dict[str, dict[str, Command]] = {}
        self._checksums: dict[str, float] = {}
        self._on_topic: dict[str, dict[str, Command]] = {}
        self.changes = 0

    async def refresh(self) -> None:
        (checksums,) = await self._store.documents.totals(["commands"])
        for tenant, checksum in checksums.items():
            if self._checksums.get(tenant) != checksum:
                stored = await read_commands(self._store, tenant)
                known = self._commands.setdefault(tenant, {})
                await self._before_lifting(
                    [
                        one
                        for name, one in known.items()
                        if one.active and name in stored and not stored[name].active
                    ]
                )
                known |= latest_of(known, stored.values())
                self._checksums[tenant] = checksum
                self.changes += 1

    async def listen(self, runtime: Runtime) -> None:
        """Run until cancelled. On a stepped clock nothing moves without Redis anyway."""
        while runtime.settings.clock != "stepped":
            try:
                await self._follow_topic(runtime)
            except OUTAGES:
                await asyncio.sleep(_RETRY_SECONDS)

    async def _follow_topic(self, runtime: Runtime) -> None:
        settings = runtime.settings
        places = [
            TopicPartition(topic_name(settings, Command), n) for n in range(runtime.partitions)
        ]
        async with open_consumer(settings, fetch_max_wait_ms=_FETCH_WAIT_MS) as consumer:
            consumer.assign(places)
            unread, heard = await consumer.end_offsets(places), []
            while True:
                found = await consumer.getmany(timeout_ms=_FETCH_WAIT_MS)
                records = [
                    one for some in found.values() for one in some if settings.serves(one.key)
                ]
                heard += [command for one in records if (command := parse(Command, one))]
                unread = {
                    at: end for at, end in unread.items() if await consumer.position(at) < end
                }
                if not unread:  # Before that, a stop's clearing may be yet to come.
                    self._hear(heard)
                    heard = []

    def _hear(self, commands: list[Command]) -> None:
        """Only a stop is obeyed. Its clearing must come through Redis, with the site's own news."""
        for one in commands:
            latest = self._on_topic.setdefault(one.tenant, {})
            if one.kind == "stop" and one.time >= latest.get(one.name, one).time:
                latest[one.name] = one
        stops = [
            one for one in commands if one.stops and self._on_topic[one.tenant][one.name] is one
        ]
        for stop in stops:
            known = self._commands.setdefault(stop.tenant, {})
            if stop.name not in known or stop.time > known[stop.name].time:
                known[stop.name] = stop
        self.changes += bool(stops)

    def stops_on_topic(self, tenant: str, names: Iterable[str]) -> list[Command]:
        """Those with these names that are in force, by the topic alone."""
        latest = self._on_topic.get(tenant, {})
        return [latest[name] for name in names if name in latest and latest[name].active]

    def of(self, tenant: str) -> Mapping[str, Command]:
        """By name, with those that have expired or been cleared."""
        return self._commands.get(tenant, {})

    def at(self, tenant: str, site: Site, now: float) -> list[Command]:
        """Those in force at a site, the weightiest first."""
        known = self._commands.get(tenant)
        return list(commands_for(site, known, now)) if known else []
