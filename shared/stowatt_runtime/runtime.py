"""A process's connections to Kafka and Redis, and how events leave it."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import MessageSizeTooLargeError

from stowatt.base.errors import InputError, StowattError
from stowatt_runtime.access.credentials import kafka_options
from stowatt_runtime.clock import Clock, Offsets, SteppedClock, SystemClock
from stowatt_runtime.errors import OUTAGES, UnavailableError
from stowatt_runtime.events import Alert, Event, SiteBatch
from stowatt_runtime.kafka.topics import ensure_topics, partition_of, raised_counts, topic_name
from stowatt_runtime.observability.outages import outlast_outages
from stowatt_runtime.observability.tracing import headers_for
from stowatt_runtime.settings import Settings
from stowatt_runtime.startup import find_servers
from stowatt_runtime.store import Store
from stowatt_runtime.store.connection import connect_redis as connect_redis
from stowatt_runtime.store.connection import open_redis
from stowatt_runtime.store.deadlines import running_timeout
from stowatt_runtime.store.layout import WHOLE

PUBLISH_SECONDS = 10
SITES_PER_BATCH = 500


@dataclass(frozen=True)
class Runtime:
    settings: Settings
    store: Store
    clock: Clock
    partitions: int
    producer: AIOKafkaProducer
    earlier_partitions: tuple[int, ...] = ()
    """The counts before each `stowatt partitions raise`. Each divides the next."""
    has_reached_kafka: asyncio.Event = field(default_factory=asyncio.Event)

    def partition(self, key: str) -> int:
        return partition_of(key, self.partitions)

    def homes(self, partition: int) -> list[int]:
        """The partitions that the keys of this one have been on, oldest first, and then itself."""
        counts = (*self.earlier_partitions, self.partitions)
        return sorted({partition % count for count in counts})

    async def emit(self, events: Iterable[Event], *, must_store: bool = True) -> None:
        """Publish events and wait until Kafka has them, then keep those that are state.

        In that order, whatever is found in the store is known to have been published. Without
        `must_store`, an outage of Redis leaves the storing to the services that read the events.
        """
        events = list(events)
        if not events:
            return
        bodies = [event.to_json() for event in events]
        offsets = await self.publish(events, bodies)
        with nullcontext() if must_store else suppress(*OUTAGES):
            await self.store.documents.apply(events, bodies=bodies)
        await self.clock.note_published(offsets)

    async def publish(
        self, events: Sequence[Event], bodies: Sequence[bytes], seconds: int | None = None
    ) -> Offsets:
        """The half of `emit` that needs no Redis."""
        self.require_kafka()
        seconds = seconds or PUBLISH_SECONDS
        try:
            async with running_timeout(seconds):
                receipts = await asyncio.gather(
                    *[await self._send(*pair) for pair in zip(events, bodies, strict=True)]
                )
        except TimeoutError:
            raise UnavailableError(f"Kafka did not answer within {seconds} s") from None
        except MessageSizeTooLargeError as error:
            raise InputError("this is too large for one Kafka record of 1 MB") from error
        return {(receipt.topic, receipt.partition): receipt.offset for receipt in receipts}

    async def fan_out(
        self, kind: type[SiteBatch], tenant: str, sites: Iterable[str], **fields: Any
    ) -> None:
        """Hand work on many sites to the workers that own them."""
        by_partition = defaultdict(list)
        for site in sites:
            by_partition[self.partition(f"{tenant}/{site}")].append(site)
        await self.emit(
            kind(tenant=tenant, sites=names[first : first + SITES_PER_BATCH], **fields)
            for names in by_partition.values()
            for first in range(0, len(names), SITES_PER_BATCH)
        )

    async def report(self, alerts: Sequence[Alert]) -> None:
        """Publish those alerts that begin or end a condition, and not the repeats."""
        were_active = await self.store.documents.are_active(alerts) if alerts else []
        await self.emit(
            alert for alert, was in zip(alerts, were_active, strict=True) if alert.active != was
        )

    async def check(self) -> None:
        """Raise one of `OUTAGES` unless Redis takes writes and Kafka answers."""
        await self.check_redis()
        self.require_kafka()
        try:
            async with running_timeout(3):
                raised_to = await self._raised_count()
        except TimeoutError:
            raise UnavailableError("Kafka did not answer") from None
        if raised_to > self.partitions:
            raise StowattError("the number of partitions has been raised; start this process again")

    async def check_redis(self) -> None:
        # The key never exists, so nothing is written. A replica or a full Redis refuses even so.
        await self.store.redis.set(f"{self.store.prefix}:probe", 1, xx=True)

    def require_kafka(self) -> None:
        if not self.has_reached_kafka.is_set():
            raise UnavailableError("Kafka has not answered since this process started")

    async def _raised_count(self) -> int:
        """Listing every topic is costly, so that is done only once one of them has grown."""
        client, topic = self.producer.client, topic_name(self.settings, Alert)
        if not (await client.add_topic(topic) and await client.force_metadata_update()):
            raise UnavailableError("Kafka did not answer")
        if len(client.cluster.partitions_for_topic(topic) or ()) <= self.partitions:
            return 0
        cluster = await client.fetch_all_metadata()
        return max(raised_counts(self.settings, cluster.topics()), default=0)

    async def _send(self, event: Event, body: bytes) -> Any:
        key = event.key
        return await self.producer.send(
            topic_name(self.settings, type(event)),
            body,
            key.encode(),
            partition=self.partition(key),
            headers=headers_for(key, event.tenant),
        )


@asynccontextmanager
async def connect(settings: Settings, *, one_will_do: bool = False) -> AsyncIterator[Runtime]:
    """With `one_will_do`, Kafka or Redis may be away, and is used as soon as it answers."""
    async with open_redis(settings) as redis, AsyncExitStack() as stack:
        counts, has_kafka = await find_servers(settings, redis, one_will_do=one_will_do)
        store = Store(redis.requiring(f"{settings.scope}:{WHOLE}"), settings.scope)
        stepped = settings.clock == "stepped"
        clock = SteppedClock(redis, settings.scope) if stepped else SystemClock()
        producer = AIOKafkaProducer(
            **kafka_options(settings), acks="all", max_batch_size=256 * 1024
        )
        stack.push_async_callback(producer.stop)
        runtime = Runtime(settings, store, clock, counts[-1], producer, counts[:-1])

        async def reach_kafka() -> None:
            if not has_kafka:
                await asyncio.to_thread(ensure_topics, settings)
            await producer.start()
            runtime.has_reached_kafka.set()

        if has_kafka:
            await reach_kafka()
        else:
            stack.callback(asyncio.create_task(outlast_outages(reach_kafka)).cancel)
        yield runtime
