"""`stowatt tail`: print a topic's records, one JSON document on each line."""

import argparse
import asyncio
import contextlib
import logging

from aiokafka import TopicPartition

from stowatt.base.errors import InputError
from stowatt_runtime.access.passwords import hide_passwords_in
from stowatt_runtime.kafka.archive import open_consumer
from stowatt_runtime.kafka.record_batches import UnreadableBatch
from stowatt_runtime.kafka.topics import kafka_admin
from stowatt_runtime.settings import Settings, read_settings

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("topic", metavar="TOPIC", help="such as ledger, or stowatt.ledger.v1")
    parser.add_argument("--from-start", action="store_true", help="begin with the oldest record")
    parser.add_argument("--count", type=int, metavar="N", help="stop after this many records")


def run(args: argparse.Namespace) -> None:
    if args.count is not None and args.count < 1:
        raise InputError("--count must be 1 or more")
    for library in ("kafka", "aiokafka"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    settings = read_settings()
    topic = args.topic if "." in args.topic else f"{settings.namespace}.{args.topic}.v1"
    with kafka_admin(settings) as admin:
        known = sorted(admin.list_topics())
        if topic not in known:
            raise InputError(f"there is no topic {topic}; there are: {', '.join(known) or 'none'}")
        count = len(admin.describe_topics([topic])[0]["partitions"])
    places = [TopicPartition(topic, partition) for partition in range(count)]
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_follow(settings, places, args))


async def _follow(
    settings: Settings, places: list[TopicPartition], args: argparse.Namespace
) -> None:
    start, printed = "earliest" if args.from_start else "latest", 0
    async with open_consumer(settings, auto_offset_reset=start) as consumer:
        consumer.assign(places)
        while printed != args.count:
            record = await consumer.getone()
            if isinstance(record.value, UnreadableBatch):
                log.warning("at offset %d, %s", record.offset, record.value.reason)
                continue
            text = (record.value or b"null").decode(errors="replace")
            print(hide_passwords_in(" ".join(text.splitlines())), flush=True)
            printed += 1
