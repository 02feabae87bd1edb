"""Borrow a deployment's Kafka and Redis for a replay, and leave no groups or keys behind."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from kafka import KafkaConsumer, TopicPartition

from stowatt_runtime.access.credentials import kafka_options
from stowatt_runtime.kafka.topics import kafka_admin, topic_name
from stowatt_runtime.kafka.worker import group_name
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Service


@asynccontextmanager
async def as_replay_tenant(
    runtime: Runtime, services: Sequence[Service], *, shares_kafka: bool
) -> AsyncIterator[None]:
    assert runtime.settings.replay_tenant, "otherwise these would be the deployment's own keys"
    groups = [group_name(runtime, service) for service in services]
    try:
        if shares_kafka:
            await asyncio.gather(*(asyncio.to_thread(_skip_past, runtime, one) for one in services))
        yield
    finally:
        redis = runtime.store.redis.requiring(None)
        async for key in redis.scan_iter(f"{runtime.store.prefix}:*", count=10_000):
            await redis.unlink(key)
        if shares_kafka:
            with kafka_admin(runtime.settings) as admin:
                admin.delete_groups(groups)


def _skip_past(runtime: Runtime, service: Service) -> None:
    """Start the service's new group at the topics' ends, and not at the deployment's history."""
    consumer = KafkaConsumer(
        **kafka_options(runtime.settings),
        group_id=group_name(runtime, service),
        enable_auto_commit=False,
    )
    try:
        places = [
            TopicPartition(topic_name(runtime.settings, kind), partition)
            for kind in service.handlers
            for partition in range(runtime.partitions)
        ]
        consumer.assign(places)
        for place, offset in consumer.end_offsets(places).items():
            consumer.seek(place, offset)
        consumer.commit()
    finally:
        consumer.close()
