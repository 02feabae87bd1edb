"""Fill Redis again from the last checkpoints and the records that follow them.

Control comes back first. For all other work, Redis counts as away until the end.
"""

import logging
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import replace

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY, to_datetime
from stowatt_runtime.events import Alert, Event, Prices, Restate, SiteRecord
from stowatt_runtime.events.meters import HISTORY_DAYS
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.kafka.archive import Archive, open_archive
from stowatt_runtime.kafka.compaction import all_standing, outranks, read_standing
from stowatt_runtime.recovery import documents
from stowatt_runtime.recovery.checkpoints import find_starts
from stowatt_runtime.recovery.job import Rebuild as Rebuild
from stowatt_runtime.recovery.progress import Progress, server_id, write_progress
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store import Store
from stowatt_runtime.store.layout import HISTORY_ROOTS, WHOLE
from stowatt_runtime.store.staging import replacing

log = logging.getLogger(__name__)

Restorer = Callable[[Rebuild], Awaitable[None]]


async def rebuild(
    runtime: Runtime,
    restorers: Iterable[Restorer],
    *,
    force: bool,
    full: bool = False,
    on_control: Callable[[], None] = lambda: None,
) -> Rebuild:
    """Services may be running. If this fails, Redis keeps what it had.

    With `full`, checkpoints are passed over. `on_control` is called once control is back.
    """
    live = replace(runtime, store=Store(runtime.store.redis.requiring(None), runtime.store.prefix))
    if not force and await live.store.redis.exists(f"{live.store.prefix}:{WHOLE}"):
        raise InputError("Redis has not lost its data; --force replaces it with the topics' anyway")
    await runtime.clock.now()  # A stepped clock that is unset must stop this before it begins.
    async with open_archive(runtime.settings) as archive, replacing(live.store) as staging:
        starts = {} if full else await find_starts(live, archive, is_in_doubt=force)
        is_scattered = await _is_scattered(runtime, archive, has_starts=bool(starts))
        job = Rebuild(replace(runtime, store=staging.store), archive, starts, is_scattered)
        await _find_sites(job, live.store)
        await _restore_control(Rebuild(live, archive, starts, is_scattered, job.sites))
        await staging.open_for_control()
        on_control()

        await documents.restore_sites(job)
        await job.restore_checkpoints(with_bulk=True)
        await _restore_prices(job)
        await documents.restore(job, documents.KINDS)
        for restore in restorers:
            await restore(job)
        await _restate_ledgers(job)
        for kind in documents.RARE:
            await _carry_over(job, live.store, kind)
        await _note_progress(job)

        # What control has stored meanwhile is about to be replaced.
        await staging.close_for_control()
        await documents.restore(job, documents.FROM_CONTROL)
    return job


async def _is_scattered(runtime: Runtime, archive: Archive, *, has_starts: bool) -> bool:
    """Release 0.1.0 moved keys when partitions were added. These two topics show it for good."""
    kinds: list[type[Event]] = [SiteRecord] if has_starts else [SiteRecord, Prices]
    for kind in kinds:
        for partition in range(runtime.partitions):
            async for records in archive.read(kind, partition):
                keys = {one.key.decode(errors="replace") for one in records if one.key}
                if any(partition not in runtime.homes(runtime.partition(key)) for key in keys):
                    log.warning(
                        "%s has records off their keys' partitions, as after partitions were "
                        "added; the rebuild looks in every partition, which takes longer",
                        kind.topic,
                    )
                    return True
    return False


async def _find_sites(job: Rebuild, live: Store) -> None:
    async for records in job.batches(SiteRecord):
        for record in records:
            if record.revision >= job.sites.get(record.key, record).revision:
                job.sites[record.key] = record
    newer: list[SiteRecord] = []
    async for records in all_standing(live, SiteRecord):
        newer += [one for one in records if outranks(one, job.sites.get(one.key))]
    if newer and not job.sites:
        raise InputError(
            "Redis has sites and the topics have none, so a rebuild would lose their ledgers; "
            "check STOWATT_KAFKA"
        )
    await job.runtime.emit(newer)
    job.sites |= {record.key: record for record in newer}


async def _restore_control(live: Rebuild) -> None:
    """Straight into the store that is in use, where a document replaces only an older one."""
    await documents.restore_sites(live)
    await live.restore_checkpoints(with_bulk=False)
    await documents.restore(live, [*documents.RARE, Alert])
    await documents.restore_latest_for_dispatch(live)


async def _carry_over(job: Rebuild, live: Store, kind: type[Event]) -> None:
    """Publish what only Redis still has: compaction may have kept an older record in its place."""
    await documents.restore(job, [kind])
    async for events in all_standing(live, kind):
        restored = await read_standing(job.runtime.store, kind, [event.key for event in events])
        await job.runtime.emit(
            one for one, other in zip(events, restored, strict=True) if outranks(one, other)
        )


async def _restore_prices(job: Rebuild) -> None:
    book, revisions = job.runtime.store.prices, dict[tuple[str, str], int]()
    async for changes in job.batches(Prices):
        for change in changes:
            market = change.tenant, change.market
            if market not in revisions:
                revisions[market] = (await book.read(*market, 0, 0)).revision
            try:
                await book.merge(*market, change.series(), change.source, change.withdrawn)
            except InputError:  # In another currency, so not from the prices service.
                job.unreadable[Prices.topic] += 1
            else:
                revisions[market] = max(revisions[market], change.revision)
    for market, revision in revisions.items():
        await book.set_revision(*market, revision)


async def _restate_ledgers(job: Rebuild) -> None:
    """Ask again for the old days that may have been waiting in Redis, and for the last day.

    A store that had gone back in time may have misled accounting before this began.
    """
    now = await job.runtime.clock.now()
    async for requests in job.batches(Restate):
        for request in requests:
            if (since := request.since.timestamp()) < now - HISTORY_DAYS * DAY:
                old = dict.fromkeys(request.site_keys, since)
                await Backlog(job.runtime, "restatements").add(old)
    by_tenant: dict[str, list[str]] = {}
    for record in job.sites.values():
        if record.settings:
            by_tenant.setdefault(record.tenant, []).append(record.site)
    for tenant, sites in by_tenant.items():
        await job.runtime.fan_out(Restate, tenant, sites, since=to_datetime(now - DAY))


async def _note_progress(job: Rebuild) -> None:
    """The new Redis is not in doubt, and is due for a checkpoint.

    It relies on the history for older days, so lost tables must not pass for a new history.
    """
    store = job.runtime.store
    if roots := {root for start in job.starts.values() for root in start.history_roots}:
        await store.redis.sadd(f"{store.prefix}:{HISTORY_ROOTS}", *roots)
    server = await server_id(job.runtime)
    for partition in range(job.runtime.partitions):
        covers = start.replay_from if (start := job.starts.get(partition)) else {}
        await write_progress(job.runtime, partition, Progress.trusted(server, covers))
