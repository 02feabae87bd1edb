"""A process's connections to Kafka and Redis, and how events leave it."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import aclosing, asynccontextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

from aiokafka import AIOKafkaProducer
from aiokafka.errors import MessageSizeTooLargeError
from redis.exceptions import AuthenticationError, RedisError

from stowatt.base.errors import InputError
from stowatt_runtime.access.credentials import kafka_options, redis_options
from stowatt_runtime.clock import Clock, SteppedClock, SystemClock
from stowatt_runtime.errors import OUTAGES, UnavailableError, describe_outage
from stowatt_runtime.events import Alert, Event, SiteBatch
from stowatt_runtime.kafka.archive import is_blank
from stowatt_runtime.kafka.topics import ensure_topics, partition_of, topic_name
from stowatt_runtime.observability.tracing import headers_for
from stowatt_runtime.settings import Settings
from stowatt_runtime.store import Store
from stowatt_runtime.store.client import Client, Pool
from stowatt_runtime.store.deadlines import running_timeout
from stowatt_runtime.store.layout import WHOLE

PUBLISH_SECONDS = 10
SITES_PER_BATCH = 500
_NO_TIMEOUTS = dict.fromkeys(("timeout", "socket_timeout", "socket_connect_timeout"))
"""`Client` limits each round trip as a whole."""


@dataclass(frozen=True)
class Runtime:
    settings: Settings
    store: Store
    clock: Clock
    partitions: int
    producer: AIOKafkaProducer

    def partition(self, key: str) -> int:
        return partition_of(key, self.partitions)

    async def emit(self, events: Iterable[Event], *, must_store: bool = True) -> None:
        """Publish events and wait until Kafka has them, then keep those that are state.

        In that order, whatever is found in the store is known to have been published. Without
        `must_store`, an outage of Redis leaves the storing to the services that read the events.
        """
        events = list(events)
        if not events:
            return
        bodies = [event.to_json() for event in events]
        try:
            async with running_timeout(PUBLISH_SECONDS):
                receipts = await asyncio.gather(
                    *[await self._send(*pair) for pair in zip(events, bodies, strict=True)]
                )
        except TimeoutError:
            raise UnavailableError(f"Kafka did not answer within {PUBLISH_SECONDS} s") from None
        except MessageSizeTooLargeError as error:
            raise InputError("this is too large for one Kafka record of 1 MB") from error
        with nullcontext() if must_store else suppress(*OUTAGES):
            await self.store.documents.apply(events, bodies=bodies)
        await self.clock.note_published({(r.topic, r.partition): r.offset for r in receipts})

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
        # The key never exists, so nothing is written. A replica or a full Redis refuses even so.
        await self.store.redis.set(f"{self.store.prefix}:probe", 1, xx=True)
        try:
            async with running_timeout(3):
                await self.producer.client.fetch_all_metadata()
        except TimeoutError:
            raise UnavailableError("Kafka did not answer") from None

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
async def connect(settings: Settings) -> AsyncIterator[Runtime]:
    async with connect_redis(settings) as redis:
        partitions = await asyncio.to_thread(ensure_topics, settings)
        marker = f"{settings.scope}:{WHOLE}"
        if not await redis.exists(marker) and (
            settings.replay_tenant or await is_blank(settings, partitions)
        ):
            await redis.set(marker, 1)
        store = Store(redis.requiring(marker), settings.scope)
        stepped = settings.clock == "stepped"
        clock = SteppedClock(redis, settings.scope) if stepped else SystemClock()
        async with AIOKafkaProducer(
            **kafka_options(settings), acks="all", max_batch_size=256 * 1024
        ) as producer:
            yield Runtime(settings, store, clock, partitions, producer)


@asynccontextmanager
async def connect_redis(settings: Settings) -> AsyncIterator[Client]:
    url = settings.redis if "://" in settings.redis else f"redis://{settings.redis}"
    try:
        if url.count("@") != urlsplit(url).netloc.count("@"):
            raise ValueError("a character of the password has ended the address")
        pool = Pool.from_url(url, **_NO_TIMEOUTS, **redis_options(settings))
    except InputError:
        raise
    except ValueError:  # Its message may quote a part of the password.
        raise InputError(
            "STOWATT_REDIS is not a URL such as redis://HOST:6379/0 or rediss://USER@HOST:6379/0; "
            "a password with special characters goes in STOWATT_REDIS_PASSWORD"
        ) from None
    address = urlsplit(url).netloc.rpartition("@")[2]  # Without the password.
    redis = Client(connection_pool=pool)
    async with aclosing(pool):
        try:
            await redis.ping()
        except AuthenticationError:
            raise UnavailableError(
                f"Redis at {address} refused the login; check STOWATT_REDIS_PASSWORD"
            ) from None
        except RedisError as error:
            raise UnavailableError(
                f"cannot reach Redis at {address} ({str(error).rstrip('.')}); "
                "start it, or set STOWATT_REDIS"
            ) from error
        try:
            yield redis
        except UnavailableError:
            raise
        except OUTAGES as error:  # A command ends with its cause in a line, and no traceback.
            raise UnavailableError(describe_outage(error)) from error
