"""Publish each partition's checkpoint every hour, so that a rebuild replays only the rest."""

import asyncio
import logging
import secrets
import time
from collections.abc import AsyncIterator, Iterable
from typing import NamedTuple

from aiokafka import TopicPartition

from stowatt.base.timeline import HOUR
from stowatt_runtime.errors import OUTAGES, UnavailableError, describe_outage
from stowatt_runtime.events import (
    Alert,
    Event,
    ForecastIssued,
    Ledger,
    Load,
    MeterReadings,
    Prices,
    Restate,
    ScheduleIssued,
    Telemetry,
)
from stowatt_runtime.events.access import Audited
from stowatt_runtime.events.accounts import LedgerCopy
from stowatt_runtime.events.checkpoints import Checkpoint, Closing, Offsets
from stowatt_runtime.events.groups import EventRecord, GroupLoad, GroupPlanned
from stowatt_runtime.kafka.archive import Archive, open_archive, open_consumer
from stowatt_runtime.kafka.topics import topic_name
from stowatt_runtime.kafka.worker import group_name
from stowatt_runtime.recovery.progress import Progress, read_progress, server_id, write_progress
from stowatt_runtime.recovery.snapshot import Snapshot
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Service
from stowatt_runtime.store.layout import HISTORY_ROOTS

log = logging.getLogger(__name__)

CHECKPOINT_SECONDS = HOUR
MOST_READINGS_A_SITE = 500
"""After this many, as in an upload of past weeks, a checkpoint does not wait for its hour."""
_LOOK_SECONDS = 30
_STORED_WITHIN_SECONDS = 15
"""A sender stores its event just after publishing it. If that fails, it publishes it again."""

_STORED_BY_SENDER: tuple[type[Event], ...] = (
    *(ScheduleIssued, ForecastIssued, Ledger, LedgerCopy, Load),
    *(Prices, GroupPlanned, GroupLoad, EventRecord, Alert, Audited),
)
_STORED_BY_READER: dict[str, tuple[type[Event], ...]] = {
    "metering": (MeterReadings, Telemetry),
    "accounting": (Restate,),
}


class Reached(NamedTuple):
    """How far one Redis server had got in a partition's topics."""

    server: str
    covers: Offsets


class Checkpointer:
    """Serves the partitions that its worker owns."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._partitions: frozenset[int] = frozenset()
        self._sites: dict[int, int] = {}
        self.readings = 0
        """Its worker counts here the readings and reports that it takes."""

    async def on_assignment(self, partitions: frozenset[int]) -> None:
        self._partitions = partitions

    async def run(self) -> None:
        """Never fails, since a missed checkpoint only makes a rebuild slower."""
        while not self._runtime.settings.replay_tenant:
            await asyncio.sleep(_LOOK_SECONDS)
            try:
                await self.write_those_due()
            except OUTAGES as error:
                log.debug("the checkpoint waits: %s", describe_outage(error))
            except Exception:
                log.exception("a checkpoint failed, and will be tried again")

    async def write_those_due(self) -> None:
        sites = sum(self._sites.get(partition, 0) for partition in self._partitions)
        is_busy = self.readings > MOST_READINGS_A_SITE * max(sites, 1)
        if not (due := [one for one in self._partitions if is_busy or await self._is_old(one)]):
            return
        self.readings = 0
        reached = await find_reached(self._runtime, due)
        await asyncio.sleep(_STORED_WITHIN_SECONDS)
        for partition in due:
            if partition in self._partitions:
                sites = await write_checkpoint(self._runtime, partition, reached[partition])
                self._sites[partition] = sites

    async def _is_old(self, partition: int) -> bool:
        last = await read_progress(self._runtime, partition)
        return last is None or time.time() - last.time > CHECKPOINT_SECONDS


async def find_reached(runtime: Runtime, partitions: Iterable[int]) -> dict[int, Reached]:
    settings, server = runtime.settings, await server_id(runtime)
    async with open_archive(settings) as archive:
        ends = await archive.ends(_STORED_BY_SENDER, runtime.partitions)
    reached = {
        one: Reached(server, {kind.topic: ends[kind, one] for kind in _STORED_BY_SENDER})
        for one in partitions
    }
    for service, kinds in _STORED_BY_READER.items():
        group = group_name(runtime, Service(service, {}))
        async with open_consumer(settings, group_id=group, enable_auto_commit=False) as consumer:
            for partition, (_, covers) in reached.items():
                for kind in kinds:
                    place = TopicPartition(topic_name(settings, kind), partition)
                    covers[kind.topic] = await consumer.committed(place) or 0
    return reached


async def write_checkpoint(runtime: Runtime, partition: int, reached: Reached) -> int:
    """Returns the number of sites in it."""
    snapshot = Snapshot(runtime, partition, secrets.token_hex(8))
    last = await read_progress(runtime, partition)
    async with open_archive(runtime.settings) as archive:
        first = await _end(runtime, archive, partition)
        key = await _publish(runtime, snapshot.for_control())
        bulk = await _end(runtime, archive, partition)
        key = await _publish(runtime, snapshot.bulk()) or key
    if await server_id(runtime) != reached.server:
        raise UnavailableError("Redis was restarted or replaced during a checkpoint")
    # Without its note, a Redis that is not new may have gone back to before any checkpoint.
    last = last or Progress.trusted("unknown" if first else reached.server, {})
    progress = last.followed_by(*reached)
    if key:
        roots = f"{runtime.store.prefix}:{HISTORY_ROOTS}"
        closing = Closing(
            partitions=runtime.partitions,
            first_offset=first,
            bulk_offset=bulk,
            covers=progress.covers,
            surely_covers=progress.surely_covers,
            history_roots=await runtime.store.redis.smembers(roots),
        )
        await runtime.emit([snapshot.record(key, closing=closing)])
    await write_progress(runtime, partition, progress)
    return len(snapshot.sites)


async def _publish(runtime: Runtime, batches: AsyncIterator[list[Checkpoint]]) -> str | None:
    """Returns one of the records' keys."""
    key = None
    async for records in batches:
        await runtime.emit(records)
        key = records[0].key if records else key
    return key


async def _end(runtime: Runtime, archive: Archive, partition: int) -> int:
    return (await archive.ends([Checkpoint], runtime.partitions))[Checkpoint, partition]
