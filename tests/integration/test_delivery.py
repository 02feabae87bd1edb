"""No handler's exception loses a message."""

import asyncio

from redis.exceptions import ConnectionError as RedisConnectionError

from stowatt_cli.platform import running
from stowatt_runtime.events import Replan
from stowatt_runtime.kafka.archive import Archive, open_consumer
from stowatt_runtime.runtime import connect
from stowatt_runtime.service import Service
from tests.deployment import Deployment


async def test_a_failing_handler_loses_nothing(tmp_path, kafka, redis):
    deployment = Deployment(tmp_path, kafka, redis)
    handled, outages, finished = set(), [RedisConnectionError("away")] * 2, asyncio.Event()
    names = [f"site{number}" for number in range(40)]

    async def handle(events):
        sites = [event.sites[0] for event in events]
        if "site7" in sites:
            raise ZeroDivisionError("a bug")
        if "site20" in sites and outages:
            raise outages.pop()
        handled.update(sites)
        if len(handled) == len(names) - 1:
            finished.set()

    async with connect(deployment.settings) as runtime:
        await runtime.emit(Replan(tenant="acme", sites=[name]) for name in names)
        async with running(runtime, [Service("flaky", {Replan: handle})], gateway=None):
            await asyncio.wait_for(finished.wait(), 90)
            [letter] = await asyncio.to_thread(deployment.records, "dead-letters")

    assert handled == set(names) - {"site7"}
    assert "site7" in letter["body"]
    assert letter["reason"] == "ZeroDivisionError('a bug')"


async def test_an_archive_stops_fetching_at_the_end_and_can_read_on(tmp_path, kafka, redis):
    settings = Deployment(tmp_path, kafka, redis, partitions=1).settings
    async with connect(settings) as runtime, open_consumer(settings) as consumer:
        archive = Archive(settings, consumer)
        for offset in range(2):
            await runtime.emit([Replan(tenant="acme", sites=["shop"])])
            [[record]] = [found async for found in archive.read(Replan, 0, slice(offset, None))]
            assert record.offset == offset
            assert consumer.paused() == consumer.assignment() != set()
