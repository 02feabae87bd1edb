"""One rebuild's way through the checkpoints and the topics."""

from collections import Counter
from collections.abc import AsyncIterator
from dataclasses import dataclass, field

from stowatt_runtime.events import Event, SiteEvent, SiteRecord
from stowatt_runtime.kafka.archive import Archive, EventT, Stored, parse
from stowatt_runtime.recovery.checkpoints import Start
from stowatt_runtime.recovery.snapshot import put_back
from stowatt_runtime.runtime import Runtime


@dataclass
class Rebuild:
    """What a service needs to restore state that is not a document."""

    runtime: Runtime
    """With the store that is being filled."""
    archive: Archive
    starts: dict[int, Start]
    """A partition that has none is read from the start of its topics."""
    is_scattered: bool
    """Whether a key's earlier records may be on any partition."""
    sites: dict[str, SiteRecord] = field(default_factory=dict)
    """The latest record of each site, which may be that of its deletion."""
    read: Counter[str] = field(default_factory=Counter)
    unreadable: Counter[str] = field(default_factory=Counter)
    """Both count records by topic."""
    _reached: dict[tuple[str, int], int] = field(default_factory=dict)

    async def restore_checkpoints(self, *, with_bulk: bool) -> None:
        """Without what they have of sites that have been deleted since."""
        for start in self.starts.values():
            for span in [start.for_control, start.bulk] if with_bulk else [start.for_control]:
                async for records in start.read(self.archive, span):
                    self.read.update(one.topic for one in records)
                    current = [
                        one
                        for one in records
                        if one.opened_ms is None
                        or (
                            one.key in self.sites and self.sites[one.key].opened_ms == one.opened_ms
                        )
                    ]
                    await put_back(self.runtime, current)

    async def events(
        self, kind: type[EventT], partition: int, offset: int | None = None
    ) -> AsyncIterator[list[tuple[Stored, EventT]]]:
        """In order, from `offset` or else from where the checkpoint ends.

        The events of sites that have been deleted since are left out.
        """
        if offset is None:
            offset = self.first_offset(kind, partition)
        if offset is None:
            everywhere = range(self.runtime.partitions)
            for other in everywhere if self.is_scattered else self.runtime.homes(partition):
                if other != partition:
                    async for records in self.archive.read(kind, other):
                        yield self.kept(kind, records, partition)
        async for records in self.archive.read(kind, partition, slice(offset, None)):
            yield self.kept(kind, records, partition)

    async def batches(self, kind: type[EventT]) -> AsyncIterator[list[EventT]]:
        """The same for every partition. A second call has what has come since the first."""
        ends = await self.archive.ends([kind], self.runtime.partitions)
        for partition in range(self.runtime.partitions):
            end = ends[kind, partition]
            offset = self._reached.get((kind.topic, partition), self.first_offset(kind, partition))
            if any(ends.values()) and offset != end:
                async for batch in self.events(kind, partition, offset):
                    yield [event for _, event in batch]
            self._reached[kind.topic, partition] = end

    def first_offset(self, kind: type[Event], partition: int) -> int | None:
        """Where the checkpoint ends. None if the whole topic must be read."""
        start = self.starts.get(partition)
        return start.replay_from.get(kind.topic) if start else None

    def kept(
        self, kind: type[EventT], records: list[Stored], partition: int
    ) -> list[tuple[Stored, EventT]]:
        found = [(one, event) for one in records if (event := parse(kind, one))]
        if records and records[0].partition == partition:  # Others are counted in their turn.
            self.read[kind.topic] += len(records)
            self.unreadable[kind.topic] += len(records) - len(found)
        if self.is_scattered or self.runtime.earlier_partitions:
            found = [pair for pair in found if self.runtime.partition(pair[1].key) == partition]
        return [(one, event) for one, event in found if not self._is_void(one, event)]

    def _is_void(self, record: Stored, event: Event) -> bool:
        if not isinstance(event, SiteEvent) or isinstance(event, SiteRecord):
            return False
        site = self.sites.get(event.key)
        return site is not None and record.timestamp < site.opened_ms
