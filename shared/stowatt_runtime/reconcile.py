"""Bring what only one store could take during an outage into the other.

A stop and its audit entries wait in Redis while Kafka is away. While Redis is away they are on
their topics: the check of the compacted topics stores the stop, and the entries are stored here.
"""

import asyncio
import logging
import time
from collections.abc import Sequence

from stowatt_runtime.access.audit import trim_trail
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.events.access import Audited
from stowatt_runtime.events.commands import Command
from stowatt_runtime.kafka.archive import Archive, open_archive, parse
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.startup import note_partition_counts
from stowatt_runtime.store.layout import AUDIT_OFFSETS, UNPUBLISHED

log = logging.getLogger(__name__)

ROUND_SECONDS = 2
OWN_TRY_SECONDS = 10
"""For so long, an event is left to the request that holds it."""
_EVENTS_AT_ONCE = 1000
_FIRST_AUDIT_RECORDS = 10_000
"""How far back in each partition to look without an offset, as after a rebuild."""

Held = Command | Audited
_KINDS: dict[bytes, type[Held]] = {kind.topic.encode(): kind for kind in (Command, Audited)}


async def hold(runtime: Runtime, event: Held) -> None:
    """Store an event that Kafka does not have yet, and remember to publish it."""
    store = runtime.store
    await store.redis.zadd(f"{store.prefix}:{UNPUBLISHED}", {_entry(event): time.time()})
    await store.documents.apply([event])


async def release(runtime: Runtime, published: Sequence[Held]) -> None:
    await runtime.store.redis.zrem(f"{runtime.store.prefix}:{UNPUBLISHED}", *map(_entry, published))


def _entry(event: Held) -> bytes:
    return b"%s %s" % (event.topic.encode(), event.to_json())


async def keep_reconciled(runtime: Runtime) -> None:
    """Run until cancelled. Every gateway does, and what two of them repeat changes nothing."""
    counts = (*runtime.earlier_partitions, runtime.partitions)
    while True:
        try:
            async with open_archive(runtime.settings) as archive:
                while True:
                    await publish_held(runtime)
                    await store_audit_trail(runtime, archive)
                    await note_partition_counts(runtime.settings, runtime.store.redis, counts)
                    await asyncio.sleep(ROUND_SECONDS)
        except OUTAGES:
            pass  # The readiness check tells of it.
        except Exception:
            log.exception("Kafka and Redis could not be reconciled")
        await asyncio.sleep(ROUND_SECONDS)


async def publish_held(runtime: Runtime) -> None:
    redis, key = runtime.store.redis, f"{runtime.store.prefix}:{UNPUBLISHED}"
    until = time.time() - OWN_TRY_SECONDS
    if entries := await redis.zrangebyscore(key, "-inf", until, 0, _EVENTS_AT_ONCE):
        parts = (entry.split(b" ", 1) for entry in entries)
        await runtime.emit(_KINDS[topic].model_validate_json(body) for topic, body in parts)
        await redis.zrem(key, *entries)
        log.info("published %d stops and audit entries that had waited for Kafka", len(entries))


async def store_audit_trail(runtime: Runtime, archive: Archive) -> None:
    store, progress = runtime.store, f"{runtime.store.prefix}:{AUDIT_OFFSETS}"
    reached = {int(one): int(at) for one, at in (await store.redis.hgetall(progress)).items()}
    for (_, partition), end in (await archive.ends([Audited], runtime.partitions)).items():
        if (start := reached.get(partition, 0)) == end:
            continue
        if not 0 < start < end:  # A restored topic may be shorter.
            start = max(end - _FIRST_AUDIT_RECORDS, 0)
        async for records in archive.read(Audited, partition, slice(start, end)):
            entries = [entry for record in records if (entry := parse(Audited, record))]
            await store.documents.apply(entries)
            for tenant in {entry.tenant for entry in entries}:
                await trim_trail(runtime, tenant)
        await store.redis.hset(progress, str(partition), end)
