"""Read back what the topics hold, outside any consumer group."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Any, Protocol, TypeVar

from aiokafka import AIOKafkaConsumer, TopicPartition
from pydantic import ValidationError

from stowatt_runtime.access.credentials import kafka_options
from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.events import Event
from stowatt_runtime.kafka import record_batches
from stowatt_runtime.kafka.topics import event_kinds, topic_name
from stowatt_runtime.settings import Settings

STALL_SECONDS = 30
_RECORDS_AT_ONCE = 1000

EventT = TypeVar("EventT", bound=Event)


class Stored(Protocol):
    topic: str
    partition: int
    offset: int
    timestamp: int
    """In milliseconds, by the producer's wall clock."""
    key: bytes | None
    value: bytes | None


def parse(kind: type[EventT], record: Stored) -> EventT | None:
    """None for a record that no service can read either."""
    try:
        return kind.model_validate_json(record.value or b"")
    except ValidationError:
        return None


class Archive:
    """Reads one partition at a time."""

    def __init__(self, settings: Settings, consumer: AIOKafkaConsumer) -> None:
        self._settings, self._consumer = settings, consumer

    async def ends(
        self, kinds: Iterable[type[Event]], partitions: int
    ) -> dict[tuple[type[Event], int], int]:
        """The offset that follows the last committed record of each kind and partition."""
        places = {
            TopicPartition(topic_name(self._settings, kind), partition): (kind, partition)
            for kind in kinds
            for partition in range(partitions)
        }
        ends = await self._consumer.end_offsets(list(places))
        return {places[place]: end for place, end in ends.items()}

    async def beginning(self, kind: type[Event], partition: int) -> int:
        """The offset of the oldest record that is still kept."""
        place = TopicPartition(topic_name(self._settings, kind), partition)
        return int((await self._consumer.beginning_offsets([place]))[place])

    async def read(
        self, kind: type[Event], partition: int, span: slice = slice(None)
    ) -> AsyncIterator[list[Stored]]:
        """The deployment's records in a slice of the offsets, and perhaps a few that follow."""
        consumer = self._consumer
        place = TopicPartition(topic_name(self._settings, kind), partition)
        end = (await consumer.end_offsets([place]))[place]
        position, end, _ = span.indices(end)
        if position < end:
            position = max(position, await self.beginning(kind, partition))
            consumer.assign([place])
            consumer.seek(place, position)
        deadline = time.monotonic() + STALL_SECONDS
        while position < end:
            found = await consumer.getmany(timeout_ms=500, max_records=_RECORDS_AT_ONCE)
            before, position = position, await consumer.position(place)
            if position >= end:
                consumer.pause(place)  # Or it would go on fetching, fifty times a second.
            if records := [one for one in found.get(place, ()) if self._settings.serves(one.key)]:
                yield records
            if position > before:
                deadline = time.monotonic() + STALL_SECONDS
            elif time.monotonic() > deadline:
                raise UnavailableError(f"Kafka sent nothing of {place.topic} in {STALL_SECONDS} s")


@asynccontextmanager
async def open_archive(settings: Settings) -> AsyncIterator[Archive]:
    async with open_consumer(settings, fetch_max_wait_ms=20) as consumer:
        yield Archive(settings, consumer)


@asynccontextmanager
async def open_consumer(settings: Settings, **options: Any) -> AsyncIterator[AIOKafkaConsumer]:
    """One that sees records as the workers do: in any codec, and only if they are committed."""
    record_batches.install()
    options = {"auto_offset_reset": "earliest", "isolation_level": "read_committed"} | options
    consumer = AIOKafkaConsumer(**kafka_options(settings), **options)
    try:
        await consumer.start()
        yield consumer
    finally:
        # In a task of its own, since aiokafka would swallow a cancellation of this one.
        await asyncio.wait([asyncio.create_task(consumer.stop())])


async def is_blank(settings: Settings, partitions: int) -> bool:
    """Whether the deployment is new, with nothing yet on any topic that keeps state for good."""
    async with open_archive(settings) as archive:
        for kind in event_kinds():
            if not isinstance(kind.retention, int):
                for partition in range(partitions):
                    if await anext(archive.read(kind, partition), None):
                        return False
    return True
