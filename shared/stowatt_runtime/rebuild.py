"""Fill Redis again from the topics. Until that is done, every service takes it to be away."""

import logging
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from dataclasses import dataclass, field, replace

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY, to_datetime
from stowatt_runtime.access.audit import trim_trail
from stowatt_runtime.events import Event, Prices, Restate, SiteEvent, SiteRecord
from stowatt_runtime.events.access import Audited
from stowatt_runtime.kafka.archive import Archive, EventT, Stored, open_archive, parse
from stowatt_runtime.kafka.compaction import COMPACTED, all_standing, outranks, read_standing
from stowatt_runtime.kafka.topics import event_kinds
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store import Store
from stowatt_runtime.store.layout import WHOLE
from stowatt_runtime.store.staging import replacing

log = logging.getLogger(__name__)


@dataclass
class Rebuild:
    """What a service needs to restore state that is not a document."""

    runtime: Runtime
    """With the store that is being filled."""
    archive: Archive
    read: Counter[str] = field(default_factory=Counter)
    unreadable: Counter[str] = field(default_factory=Counter)
    """Both count records by topic."""
    sites: dict[str, SiteRecord] = field(default_factory=dict)
    """The latest record of each site, which may be that of its deletion."""
    is_scattered: bool = False
    """Whether a key's earlier records may be on another partition than its own."""

    async def events(
        self, kind: type[EventT], partition: int
    ) -> AsyncIterator[list[tuple[Stored, EventT]]]:
        """In order, without those of sites that have been deleted since."""
        if self.is_scattered:
            for other in range(self.runtime.partitions):
                if other != partition:
                    async for records in self.archive.read(kind, other):
                        yield self._kept(_parsed(kind, records), partition)
        async for records in self.archive.read(kind, partition):
            found = _parsed(kind, records)
            self.read[kind.topic] += len(records)
            self.unreadable[kind.topic] += len(records) - len(found)
            yield self._kept(found, partition)

    def _kept(
        self, found: list[tuple[Stored, EventT]], partition: int
    ) -> list[tuple[Stored, EventT]]:
        if self.is_scattered:
            found = [pair for pair in found if self.runtime.partition(pair[1].key) == partition]
        return [(one, event) for one, event in found if not self._is_void(one, event)]

    def _is_void(self, record: Stored, event: Event) -> bool:
        if not isinstance(event, SiteEvent) or isinstance(event, SiteRecord):
            return False
        site = self.sites.get(event.key)
        return site is not None and record.timestamp < site.opened_ms


def _parsed(kind: type[EventT], records: list[Stored]) -> list[tuple[Stored, EventT]]:
    return [(one, event) for one in records if (event := parse(kind, one))]


Restorer = Callable[[Rebuild], Awaitable[None]]


async def rebuild(runtime: Runtime, restorers: Iterable[Restorer], *, force: bool) -> Rebuild:
    """Services may be running. If this fails, Redis keeps what it had."""
    live = Store(runtime.store.redis.requiring(None), runtime.store.prefix)
    if not force and await live.redis.exists(f"{live.prefix}:{WHOLE}"):
        raise InputError("Redis has not lost its data; --force replaces it with the topics' anyway")
    await runtime.clock.now()  # A stepped clock that is unset must stop this before it begins.
    async with open_archive(runtime.settings) as archive, replacing(live) as staged:
        job = Rebuild(replace(runtime, store=staged), archive)
        job.is_scattered = await _is_scattered(runtime, archive)
        await _restore_sites(job, live)
        await _restore_prices(job)
        for kind in event_kinds():
            if kind is not SiteRecord and kind.places is not Event.places:
                await _restore_documents(job, kind)
                if kind in COMPACTED:
                    await _carry_over(job, live, kind)
        for restore in restorers:
            await restore(job)
        await _check_ledgers(job)
    return job


async def _is_scattered(runtime: Runtime, archive: Archive) -> bool:
    """Release 0.1.0 moved keys when partitions were added. These two topics show it for good."""
    for kind in (SiteRecord, Prices):
        for partition in range(runtime.partitions):
            async for records in archive.read(kind, partition):
                keys = {one.key.decode(errors="replace") for one in records if one.key}
                if any(runtime.partition(key) != partition for key in keys):
                    log.warning(
                        "%s has records off their keys' partitions, as after partitions were "
                        "added; the rebuild looks in every partition, which takes longer",
                        kind.topic,
                    )
                    return True
    return False


async def _batches(job: Rebuild, kind: type[EventT]) -> AsyncIterator[list[EventT]]:
    for partition in range(job.runtime.partitions):
        async for batch in job.events(kind, partition):
            yield [event for _, event in batch]


async def _restore_sites(job: Rebuild, live: Store) -> None:
    async for records in _batches(job, SiteRecord):
        for record in records:
            if record.revision >= job.sites.get(record.key, record).revision:
                job.sites[record.key] = record
        await job.runtime.store.documents.apply(_standing(records))
    if not job.sites and any([events async for events in all_standing(live, SiteRecord)]):
        raise InputError(
            "Redis has sites and the topics have none, so a rebuild would lose their ledgers; "
            "check STOWATT_KAFKA"
        )
    job.sites |= {record.key: record for record in await _carry_over(job, live, SiteRecord)}


async def _carry_over(job: Rebuild, live: Store, kind: type[EventT]) -> list[EventT]:
    """Publish what only Redis still has: compaction may have kept an older record in its place."""
    newer: list[EventT] = []
    async for events in all_standing(live, kind):
        restored = await read_standing(job.runtime.store, kind, [event.key for event in events])
        newer += [one for one, other in zip(events, restored, strict=True) if outranks(one, other)]
    await job.runtime.emit(newer)
    return newer


async def _restore_prices(job: Rebuild) -> None:
    book, revisions = job.runtime.store.prices, Counter[tuple[str, str]]()
    async for changes in _batches(job, Prices):
        for change in changes:
            market = change.tenant, change.market
            try:
                await book.merge(*market, change.series(), change.source, change.withdrawn)
            except InputError:  # In another currency, so not from the prices service.
                job.unreadable[Prices.topic] += 1
            else:
                revisions[market] = max(revisions[market], change.revision)
    for market, revision in revisions.items():
        await book.set_revision(*market, revision)


async def _restore_documents(job: Rebuild, kind: type[Event]) -> None:
    async for events in _batches(job, kind):
        await job.runtime.store.documents.apply(_standing(events))
        if kind is Audited:
            for tenant in {event.tenant for event in events}:
                await trim_trail(job.runtime, tenant)


def _standing(events: list[EventT]) -> list[EventT]:
    """Without those that the others would replace, which in a topic's history are nearly all."""
    latest: dict[tuple[str, str], tuple[int, int]] = {}
    for index, event in enumerate(events):
        for place in event.places():
            spot, rank = (place.key, place.field), (place.revision, index)
            latest[spot] = max(latest.get(spot, rank), rank)
    return [events[index] for index in sorted({index for _, index in latest.values()})]


async def _check_ledgers(job: Rebuild) -> None:
    """A store that had gone back in time may have misled accounting before this began."""
    since = to_datetime(await job.runtime.clock.now() - DAY)
    by_tenant: dict[str, list[str]] = {}
    for record in job.sites.values():
        if record.settings:
            by_tenant.setdefault(record.tenant, []).append(record.site)
    for tenant, sites in by_tenant.items():
        await job.runtime.fan_out(Restate, tenant, sites, since=since)
