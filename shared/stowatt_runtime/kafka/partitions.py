"""Raise the number of partitions, while no worker runs and no record waits.

The new number is a multiple of the old one, so a key either stays or moves to a new partition.
Its earlier records stay where they are, and `Runtime.homes` finds them in their order.
"""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions
from aiokafka.errors import KafkaError

from stowatt.base.errors import InputError
from stowatt_runtime.access.credentials import kafka_options
from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.kafka.archive import open_consumer
from stowatt_runtime.kafka.topics import create_raise_marker, event_kinds, raised_counts, topic_name
from stowatt_runtime.kafka.worker import group_name
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Service

_SPREAD_SECONDS = 120
"""For the brokers to learn of new partitions."""

Offsets = dict[TopicPartition, int]


def check_new_count(count: int, present: int) -> None:
    if count < present or count % present:
        raise InputError(
            f"sites are on {present} partitions, and the new number must be a multiple of that, "
            f"such as {2 * present}"
        )


class Partitions:
    def __init__(
        self, runtime: Runtime, admin: AIOKafkaAdminClient, consumer: AIOKafkaConsumer
    ) -> None:
        self._runtime, self._admin, self._consumer = runtime, admin, consumer
        self._topics = [topic_name(runtime.settings, kind) for kind in event_kinds()]

    async def running(self, services: Iterable[Service]) -> list[str]:
        """The names of the services that have a worker."""
        names = []
        for service in services:
            group = group_name(self._runtime, service)
            [answer] = await self._admin.describe_consumer_groups([group])
            _, _, _, _, _, members, *_ = answer.groups[0]
            names += [service.name] if members else []
        return names

    async def ends(self) -> Offsets:
        """Of the partitions that hold records."""
        counts = await self._counts()
        places = [TopicPartition(topic, n) for topic, count in counts.items() for n in range(count)]
        starts = await self._consumer.beginning_offsets(places)
        ends = await self._consumer.end_offsets(places)
        return {place: end for place, end in ends.items() if end > starts[place]}

    async def unhandled(self, services: Iterable[Service], ends: Offsets) -> set[str]:
        """The topics on which one of the services has not committed up to `ends`."""
        behind = set()
        for service in services:
            topics = {topic_name(self._runtime.settings, kind) for kind in service.handlers}
            done = await self._admin.list_consumer_group_offsets(group_name(self._runtime, service))
            behind |= {
                place.topic
                for place, end in ends.items()
                if place.topic in topics and (place not in done or done[place].offset < end)
            }
        return behind

    async def raise_to(self, count: int) -> None:
        """The marker comes last. Until it exists sites stay put, so this can be tried again."""
        more = {
            topic: NewPartitions(count)
            for topic, has in (await self._counts()).items()
            if has < count
        }
        if more:
            try:
                await self._admin.create_partitions(more)
            except KafkaError as error:
                raise InputError(f"Kafka did not add the partitions: {error}") from error
        settings = self._runtime.settings
        try:
            async with asyncio.timeout(_SPREAD_SECONDS):
                while min((await self._counts()).values()) < count:  # noqa: ASYNC110
                    await asyncio.sleep(0.1)
                await asyncio.to_thread(create_raise_marker, settings, count)
                while count not in raised_counts(settings, await self._admin.list_topics()):  # noqa: ASYNC110
                    await asyncio.sleep(0.1)
        except TimeoutError:
            raise UnavailableError("Kafka does not show the change yet; run this again") from None

    async def _counts(self) -> dict[str, int]:
        described = await self._admin.describe_topics(self._topics)
        return {topic["topic"]: len(topic["partitions"]) for topic in described}


@asynccontextmanager
async def open_partitions(runtime: Runtime) -> AsyncIterator[Partitions]:
    admin = AIOKafkaAdminClient(**kafka_options(runtime.settings))
    try:
        await admin.start()
        async with open_consumer(runtime.settings) as consumer:
            yield Partitions(runtime, admin, consumer)
    finally:
        await admin.close()
