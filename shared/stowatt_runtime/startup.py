"""Find Kafka and Redis as a process starts. A gateway makes do with one, so as to take stops."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from stowatt_runtime.errors import OUTAGES, UnreachableError
from stowatt_runtime.kafka.archive import is_blank
from stowatt_runtime.kafka.topics import prepare_topics
from stowatt_runtime.settings import Settings
from stowatt_runtime.store.client import Client
from stowatt_runtime.store.connection import greet
from stowatt_runtime.store.layout import WHOLE

log = logging.getLogger(__name__)

_PARTITION_COUNTS = "partition-counts"


class Found(NamedTuple):
    partition_counts: tuple[int, ...]
    has_kafka: bool


async def find_servers(settings: Settings, redis: Client, *, one_will_do: bool) -> Found:
    """With `one_will_do`, either may be away if the other shows a deployment that is in use.

    On a first start the cause is more likely a wrong setting, which should end the process.
    """
    try:
        await greet(redis, settings)
    except UnreachableError as outage:
        if one_will_do:
            with suppress(UnreachableError):
                counts = await asyncio.to_thread(prepare_topics, settings)
                if not await is_blank(settings, counts[-1]):
                    log.warning("%s; meanwhile the gateway takes stops", outage)
                    return Found(counts, has_kafka=True)
        raise
    try:
        counts = await asyncio.to_thread(prepare_topics, settings)
    except UnreachableError as outage:
        if one_will_do and (noted := await redis.get(f"{settings.scope}:{_PARTITION_COUNTS}")):
            log.warning("%s; meanwhile the gateway takes stops", outage)
            return Found(tuple(map(int, noted.split())), has_kafka=False)
        raise
    marker = f"{settings.scope}:{WHOLE}"
    if not await redis.exists(marker) and (
        settings.replay_tenant or await is_blank(settings, counts[-1])
    ):
        await redis.set(marker, 1)
    if one_will_do:
        with suppress(*OUTAGES):
            await note_partition_counts(settings, redis, counts)
    return Found(counts, has_kafka=True)


async def note_partition_counts(settings: Settings, redis: Client, counts: Sequence[int]) -> None:
    """For a gateway that starts while Kafka is away."""
    key, text = f"{settings.scope}:{_PARTITION_COUNTS}", " ".join(map(str, counts)).encode()
    if await redis.get(key) != text:
        await redis.set(key, text)
