"""Apply backfills and erasures. They wait on their topics for as long as the history is away.

The offset that has been reached is kept in Redis. If it is lost, doing them again changes nothing.
"""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection
from typing import Any

from stowatt_accounting.archive.intervals import write_backfill
from stowatt_runtime.events import Event
from stowatt_runtime.events.history import Backfill, Erasure
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.history.schemas import LAYOUTS
from stowatt_runtime.history.tables import Tables, in_thread
from stowatt_runtime.kafka.archive import open_archive, parse
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.layout import HISTORY_OFFSETS

Sent = list[tuple[Any, int]]
"""Events, each with its Kafka timestamp."""


async def apply_changes(runtime: Runtime, partitions: Collection[int]) -> None:
    redis, offsets = runtime.store.redis, f"{runtime.store.prefix}:{HISTORY_OFFSETS}"
    sources = [(partition, home) for partition in partitions for home in runtime.homes(partition)]
    async with open_archive(runtime.settings) as archive:
        ends = await archive.ends(_APPLIERS, runtime.partitions)
        for kind, apply in _APPLIERS.items():
            for partition, home in sources:
                field = f"{kind.topic}:{partition}" + ("" if home == partition else f":{home}")
                reached = int(await redis.hget(offsets, field) or 0)
                if reached >= ends[kind, home]:
                    continue
                async for records in archive.read(kind, home, slice(reached, None)):
                    sent = [
                        (event, one.timestamp)
                        for one in records
                        if (event := parse(kind, one)) and runtime.partition(event.key) == partition
                    ]
                    await apply(runtime, sent)
                    await redis.hset(offsets, field, records[-1].offset + 1)


async def _backfill(runtime: Runtime, sent: Sent) -> None:
    states = await runtime.store.sites.read(event.key for event, _ in sent)
    by_site: dict[str, list[Backfill]] = defaultdict(list)
    for event, sent_ms in sent:
        if event.key in states and sent_ms >= states[event.key].record.opened_ms:
            by_site[event.key].append(event)
    for key, fills in by_site.items():
        await write_backfill(runtime, states[key], fills)
        await Backlog(runtime, "restatements").add({key: min(one.timeline.start for one in fills)})


async def _erase(runtime: Runtime, sent: Sent) -> None:
    for event, _ in sent:
        for layout in LAYOUTS:
            if layout.subject == "site":
                table = await Tables(runtime).open(layout)
                await in_thread(table.erase, event.tenant, event.site, event.revision)


_APPLIERS: dict[type[Event], Callable[[Runtime, Sent], Awaitable[None]]] = {
    Backfill: _backfill,
    Erasure: _erase,
}
