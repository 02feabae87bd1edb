"""Store again the events that Redis keeps as documents."""

from collections.abc import Iterable

from stowatt_runtime.access.audit import trim_trail
from stowatt_runtime.events import Alert, Event, ScheduleIssued, SiteRecord, Telemetry
from stowatt_runtime.events.access import Audited
from stowatt_runtime.kafka.archive import EventT, Stored
from stowatt_runtime.kafka.compaction import COMPACTED
from stowatt_runtime.kafka.topics import event_kinds
from stowatt_runtime.recovery.job import Rebuild

KINDS = [
    kind for kind in event_kinds() if kind is not SiteRecord and kind.places is not Event.places
]
RARE = [kind for kind in KINDS if kind in COMPACTED]
"""Keys, commands and other settings."""
FROM_CONTROL: list[type[Event]] = [*RARE, Alert, Audited]

_SITES_AT_ONCE = 500
_LATEST_A_SITE: dict[type[Event], int] = {ScheduleIssued: 50, Telemetry: 20}
"""Dispatch goes on from the checkpoint and this many of the last records, without the rest."""


async def restore_sites(job: Rebuild) -> None:
    records = list(job.sites.values())
    for first in range(0, len(records), _SITES_AT_ONCE):
        await job.runtime.store.documents.apply(records[first : first + _SITES_AT_ONCE])


async def restore(job: Rebuild, kinds: Iterable[type[Event]]) -> None:
    for kind in kinds:
        async for events in job.batches(kind):
            await job.runtime.store.documents.apply(_standing(events))
            if kind is Audited:
                for tenant in {event.tenant for event in events}:
                    await trim_trail(job.runtime, tenant)


async def restore_latest_for_dispatch(job: Rebuild) -> None:
    """Only each site's last record is parsed."""
    sites = len(job.sites) // job.runtime.partitions + 1
    for (kind, partition), end in (
        await job.archive.ends(_LATEST_A_SITE, job.runtime.partitions)
    ).items():
        first = max(job.first_offset(kind, partition) or 0, end - _LATEST_A_SITE[kind] * sites)
        last: dict[bytes | None, Stored] = {}
        async for records in job.archive.read(kind, partition, slice(first, end)):
            last |= {one.key: one for one in records}
        found = job.kept(kind, list(last.values()), partition)
        await job.runtime.store.documents.apply(event for _, event in found)


def _standing(events: list[EventT]) -> list[EventT]:
    """Without those that the others would replace, which in a topic's history are nearly all."""
    latest: dict[tuple[str, str], tuple[int, int]] = {}
    for index, event in enumerate(events):
        for place in event.places():
            spot, rank = (place.key, place.field), (place.revision, index)
            latest[spot] = max(latest.get(spot, rank), rank)
    return [events[index] for index in sorted({index for _, index in latest.values()})]
