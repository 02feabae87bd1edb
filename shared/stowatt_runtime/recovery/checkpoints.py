"""Find the checkpoint that a partition's rebuild starts from."""

from collections.abc import AsyncIterator
from dataclasses import dataclass

from stowatt.base.errors import StowattError
from stowatt_runtime.events.checkpoints import Checkpoint, Closing, Offsets
from stowatt_runtime.kafka.archive import Archive, parse
from stowatt_runtime.kafka.topics import event_kinds
from stowatt_runtime.recovery.progress import read_progress
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.layout import WHOLE


@dataclass(frozen=True)
class Start:
    """A complete checkpoint, and where the replay that follows it begins."""

    partition: int
    run: str
    for_control: slice
    bulk: slice
    """The offsets of its two parts."""
    replay_from: Offsets
    history_roots: list[str]

    async def read(self, archive: Archive, span: slice) -> AsyncIterator[list[Checkpoint]]:
        async for records in archive.read(Checkpoint, self.partition, span):
            found = [parse(Checkpoint, one) for one in records if one.offset < span.stop]
            if None in found:
                raise StowattError("a checkpoint cannot be read; rebuild with --full")
            yield [one for one in found if one and one.run == self.run]
        if await archive.beginning(Checkpoint, self.partition) > span.start:
            raise StowattError("a checkpoint expired while it was read; run the rebuild again")


async def find_starts(live: Runtime, archive: Archive, *, is_in_doubt: bool) -> dict[int, Start]:
    """By partition. One without a checkpoint that can be relied on is left out.

    A Redis that `is_in_doubt` may have lost writes, and so may the checkpoints made of it since.
    """
    ends = await archive.ends(event_kinds(), live.partitions)
    has_data = await live.store.redis.exists(f"{live.store.prefix}:{WHOLE}")
    starts = {}
    for partition in range(live.partitions):
        if not (found := await _last_closing(archive, partition, ends[Checkpoint, partition])):
            continue
        offset, run, closing = found
        claims = [closing.surely_covers if is_in_doubt else closing.covers]
        if is_in_doubt and has_data:
            progress = await read_progress(live, partition)
            claims.append(progress.surely_covers if progress else {})
        own_ends = {kind.topic: end for (kind, one), end in ends.items() if one == partition}
        # A mirror of the topics numbers their records anew.
        fits = closing.partitions == live.partitions and closing.bulk_offset <= offset
        fits &= all(at <= own_ends.get(topic, at) for topic, at in closing.covers.items())
        is_whole = await archive.beginning(Checkpoint, partition) <= closing.first_offset
        if fits and is_whole and all(claims):
            starts[partition] = Start(
                partition,
                run,
                slice(closing.first_offset, closing.bulk_offset),
                slice(closing.bulk_offset, offset),
                {topic: min(one.get(topic, 0) for one in claims) for topic in closing.covers},
                closing.history_roots,
            )
    return starts


async def _last_closing(
    archive: Archive, partition: int, end: int
) -> tuple[int, str, Closing] | None:
    """Its offset and its run. It is the last record, unless a later checkpoint is unfinished."""
    step, beginning = 1, await archive.beginning(Checkpoint, partition)
    while end > beginning:
        found, start = None, max(end - step, 0)
        async for records in archive.read(Checkpoint, partition, slice(start, end)):
            for record in records:
                if (one := parse(Checkpoint, record)) and one.closing:
                    found = record.offset, one.run, one.closing
        if found:
            return found
        end, step = start, min(8 * step, 4096)
    return None
