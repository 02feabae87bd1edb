"""Keep the highest revision of each key as the last record on the compacted topics.

Compaction keeps a key's last record, whatever its revision. So when an older record, or one that
cannot be read, comes last, the document that stands is published again. The topics' compaction
lag gives this days to happen.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from typing import NamedTuple

from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.events import Event
from stowatt_runtime.kafka.archive import Archive, EventT, Stored, open_archive, parse
from stowatt_runtime.kafka.topics import event_kinds
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store import Store
from stowatt_runtime.store.codec import unpack_document
from stowatt_runtime.store.layout import CHECKED

log = logging.getLogger(__name__)

CHECK_SECONDS = 1
_TURN_SECONDS = 15
"""How long the other processes leave the check to one that has begun it."""
_FULL_CHECK_SECONDS = 86_400


class _Home(NamedTuple):
    """The hash and field of a document, from the key `TENANT/NAME` of its record alone."""

    key: str
    field: str


_HOMES = {
    "sites": _Home("site:{tenant}/{name}", "record"),
    "groups": _Home("group:{tenant}/{name}", "record"),
    "keys": _Home("keys", "{name}"),
    "commands": _Home("commands:{tenant}", "{name}"),
    "destinations": _Home("destinations", "{tenant}/{name}"),
    "feeds": _Home("feeds", "{tenant}/{name}"),
    "feed-status": _Home("feed-status", "{tenant}/{name}"),
    "openadr-programs": _Home("openadr-programs", "{tenant}/{name}"),
    "openadr-status": _Home("openadr-status", "{tenant}/{name}"),
    "openadr-events": _Home("openadr-events", "{tenant}/{name}"),
}
COMPACTED = [kind for kind in event_kinds() if kind.retention == "latest per key"]


def outranks(event: Event, other: Event | None) -> bool:
    return other is None or event.places()[0].revision > other.places()[0].revision


async def read_standing(
    store: Store, kind: type[EventT], keys: Sequence[str]
) -> list[EventT | None]:
    """What Redis holds for each of these record keys."""
    home, pipe = _HOMES[kind.topic], store.redis.pipeline(transaction=False)
    for key in keys:
        tenant, _, name = key.partition("/")
        hash_key, field = (part.format(tenant=tenant, name=name) for part in home)
        pipe.hget(f"{store.prefix}:{hash_key}", field)
    return [_readable(kind, stored) for stored in await pipe.execute()]


async def all_standing(store: Store, kind: type[EventT]) -> AsyncIterator[list[EventT]]:
    """Every document of a compacted topic that Redis holds, in batches."""
    pattern, field = (part.format(tenant="*", name="*") for part in _HOMES[kind.topic])
    cursor = None
    while cursor != 0:
        cursor, keys = await store.redis.scan(cursor or 0, f"{store.prefix}:{pattern}", 1000)
        pipe = store.redis.pipeline(transaction=False)
        for key in keys:
            if "*" in field:
                pipe.hvals(key)
            else:
                pipe.hmget(key, [field])
        found = (_readable(kind, one) for values in await pipe.execute() for one in values)
        yield [event for event in found if event]


def _readable(kind: type[EventT], stored: bytes | None) -> EventT | None:
    try:
        return unpack_document(kind, stored) if stored else None
    except Exception:  # Whatever else the hash holds, in whichever way it fails to unpack.
        return None


async def guard_compacted_topics(runtime: Runtime) -> None:
    """Run until cancelled. Every process does, and they take turns."""
    redis, turn = runtime.store.redis, f"{runtime.store.prefix}:{CHECKED}:turn"
    while True:
        try:
            async with open_archive(runtime.settings) as archive:
                while True:
                    await asyncio.sleep(CHECK_SECONDS)
                    if await redis.set(turn, 1, nx=True, ex=_TURN_SECONDS):
                        await check_compacted_topics(runtime, archive)
                        await redis.pexpire(turn, 900 * CHECK_SECONDS)
        except OUTAGES:
            pass  # The readiness check tells of it.
        except Exception:
            log.exception("the compacted topics could not be checked")
        await asyncio.sleep(5 * CHECK_SECONDS)


async def check_compacted_topics(runtime: Runtime, archive: Archive) -> None:
    """Check the records that have come since the last time, and once a day all of them.

    How far it got is kept in Redis. A replica that is promoted without the last writes lacks that
    progress too, so the stops and revocations that it missed are stored again.
    """
    redis, progress = runtime.store.redis, f"{runtime.store.prefix}:{CHECKED}"
    checked = await redis.hgetall(progress)
    for (kind, partition), end in (await archive.ends(COMPACTED, runtime.partitions)).items():
        name = f"{kind.topic}:{partition}".encode()
        if (start := int(checked.get(name, 0))) != end:
            span = slice(start if start < end else 0, end)  # A restored topic may be shorter.
            await _check(runtime, archive, kind, partition, span)
            pipe = redis.pipeline(transaction=True).hset(progress, name, end)
            await pipe.expire(progress, _FULL_CHECK_SECONDS, nx=True).execute()


async def _check(
    runtime: Runtime, archive: Archive, kind: type[Event], partition: int, span: slice
) -> None:
    store = runtime.store
    overtaken: dict[str, Event] = {}
    async for records in archive.read(kind, partition, span):
        events = [parse(kind, record) for record in records]
        times = [record.timestamp for record, event in zip(records, events, strict=True) if event]
        await store.documents.apply(filter(None, events), times)
        last = dict(zip(map(_key_of, records), events, strict=True))
        for key, standing in zip(last, await read_standing(store, kind, [*last]), strict=True):
            overtaken.pop(key, None)
            event = last[key]
            if standing and standing.key == key and _displaces(event, standing):
                overtaken[key] = standing
    if overtaken:  # Redis may only have been ahead of this span. The next check sees the rest.
        async for records in archive.read(kind, partition, slice(span.stop, None)):
            for record in records:
                overtaken.pop(_key_of(record), None)
    for home in {runtime.partition(key) for key in overtaken} - {partition}:
        if partition in runtime.homes(home):  # These keys have moved, and later records with them.
            async for records in archive.read(kind, home):
                for record in records:
                    overtaken.pop(_key_of(record), None)
    if overtaken:
        message = "%s: publishing %d records again, since older or unreadable ones came after them"
        log.warning(message, kind.topic, len(overtaken))
        await runtime.emit(overtaken.values())


def _displaces(last: Event | None, standing: Event) -> bool:
    return last is None or last.key != standing.key or outranks(standing, last)


def _key_of(record: Stored) -> str:
    return (record.key or b"").decode(errors="replace")
