"""Store again the events that Redis keeps as documents."""

from collections.abc import Iterable, Sequence
from itertools import count

from stowatt_runtime.access.audit import trim_trail
from stowatt_runtime.events import Alert, Event, ScheduleIssued, SiteRecord, Telemetry
from stowatt_runtime.events.access import Audited
from stowatt_runtime.kafka.archive import Stored
from stowatt_runtime.kafka.compaction import COMPACTED
from stowatt_runtime.kafka.topics import event_kinds
from stowatt_runtime.recovery.job import Rebuild

KINDS = [
    kind for kind in event_kinds() if kind is not SiteRecord and kind.places is not Event.places
]
RARE = [kind for kind in KINDS if kind in COMPACTED]
"""Keys, commands and other settings."""
FROM_CONTROL: list[type[Event]] = [*RARE, Alert, Audited]

_AT_ONCE = 500
_LATEST_A_SITE: dict[type[Event], int] = {ScheduleIssued: 50, Telemetry: 20}
"""Dispatch goes on from the checkpoint and this many of the last records, without the rest."""

_Latest = dict[tuple[str, str], tuple[int, int, Event]]
"""By hash and field, the revision that stands, with its event and that event's turn."""


async def restore_sites(job: Rebuild) -> None:
    await _store(job, list(job.sites.values()))


async def restore(job: Rebuild, kinds: Iterable[type[Event]]) -> None:
    """Only those that no later one replaces are stored, which in a topic's history are few."""
    most_held = _AT_ONCE + 3 * len(job.sites) // job.runtime.partitions
    order = count()
    for kind in kinds:
        latest: _Latest = {}
        async for events in job.batches(kind):
            for event, index in zip(events, order, strict=False):
                for place in event.places():
                    held = latest.get(spot := (place.key, place.field))
                    if held is None or held[0] <= place.revision:
                        latest[spot] = place.revision, index, event
            if len(latest) > most_held:
                await _store(job, _in_order(latest))
                latest.clear()
        await _store(job, _in_order(latest))


def _in_order(latest: _Latest) -> list[Event]:
    """As on the topic, since the later of two equal revisions stands."""
    by_index = {index: event for _, index, event in latest.values()}
    return [by_index[index] for index in sorted(by_index)]


async def _store(job: Rebuild, events: Sequence[Event]) -> None:
    for first in range(0, len(events), _AT_ONCE):
        part = events[first : first + _AT_ONCE]
        await job.runtime.store.documents.apply(part)
        for tenant in {event.tenant for event in part if isinstance(event, Audited)}:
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
        await _store(job, [event for _, event in found])
