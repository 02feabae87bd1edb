"""Raising the number of partitions loses no order, ledger day, stop or revocation."""

import asyncio
from contextlib import asynccontextmanager
from functools import partial

import httpx
import pytest

from stowatt.base.errors import InputError, StowattError
from stowatt_cli.commands import partitions as command
from stowatt_cli.platform import build_services, running
from stowatt_gateway.app import listen
from stowatt_runtime.access.keys import create_key
from stowatt_runtime.events import MeterReadings
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.kafka.topics import partition_of
from stowatt_runtime.local.apache_kafka import missing_tools
from stowatt_runtime.local.embedded import valkey
from stowatt_runtime.runtime import connect
from tests.builders import site_fields
from tests.deployment import Deployment
from tests.faults.servers import compact, produce, records_of
from tests.integration.calls import mean_readings
from tests.integration.test_recovery import NOW, START, Books
from tests.integration.test_server_faults import check

pytestmark = pytest.mark.skipif(bool(missing_tools()), reason="needs Apache Kafka's log cleaner")

SERVICES = ["prices", "metering", "accounting"]
SITES = [f"site-{number}" for number in range(12)]
COMPACTED = ("sites", "keys", "commands")


@pytest.fixture
def server(tmp_path):
    with valkey(tmp_path) as process:
        yield f"redis://127.0.0.1:{process.port}/0"


@asynccontextmanager
async def books_of(deployment, secret):
    async with connect(deployment.settings) as runtime:
        services, headers = build_services(runtime, SERVICES), {"Authorization": f"Bearer {secret}"}
        options = {
            "base_url": deployment.url,
            "headers": headers,
            "timeout": 60,
            "trust_env": False,
        }
        async with (
            running(runtime, services, listen("127.0.0.1", deployment.settings.port)),
            httpx.AsyncClient(**options) as http,
        ):
            yield Books(deployment, runtime, http, services)


def first_hour(site, *powers_kw):
    return MeterReadings(tenant="acme", site=site, readings=mean_readings(START, powers_kw))


async def safeguards(books):
    return [await books.call("GET", path) for path in ("/commands", "/keys")]


async def test_sites_move_to_new_partitions_with_all_that_they_had(
    tmp_path, kafka, server, monkeypatch
):
    assert {partition_of(f"acme/{site}", 4) for site in SITES} == {0, 1, 2, 3}
    monkeypatch.setattr(command, "build_services", partial(build_services, names=SERVICES))
    deployment = Deployment(tmp_path, kafka, server, clock="stepped", partitions=1)
    async with connect(deployment.settings) as old:
        await old.clock.set(NOW)
        secret = await create_key(old, "acme")
        async with books_of(deployment, secret) as books:
            await books.price(0.5)
            await books.call("POST", "/fleet/sites", [site_fields(id=site) for site in SITES])
            await books.emit(*(first_hour(site, 4, 4, 4, 4) for site in SITES))
            keys = [await books.call("POST", "/keys", {"role": "viewer"}) for _ in range(8)]
            for site in SITES[:8]:
                await books.call("PUT", f"/sites/{site}/stop")
            for site in SITES[4:8]:
                await books.call("DELETE", f"/sites/{site}/stop")
            with pytest.raises(InputError, match="these still have workers: prices, metering"):
                await command.raise_partitions(old, 4)
        await old.emit(first_hour(site, 8, 8) for site in SITES)  # No worker is there for these.
        await command.raise_partitions(old, 4)
        with pytest.raises(StowattError, match="start this process again"):
            await old.check()
        await Backlog(old, "restatements").add({f"acme/{site}": START for site in SITES})

    async with connect(deployment.settings) as runtime:
        with pytest.raises(InputError, match="a multiple of that, such as 8"):
            await command.raise_partitions(runtime, 6)
        backlog, taken = Backlog(runtime, "restatements"), []
        for partition in range(4):
            taken += (own := await backlog.take([partition]))
            assert {runtime.partition(key) for key in own} == {partition}
            await backlog.finish(own)
        assert len(taken) == len(SITES)
    deployment.settings = deployment.settings.model_copy(update={"partitions": 4})

    async with books_of(deployment, secret) as books:
        await books.emit(*(first_hour(site, 20) for site in SITES))
        for site in SITES:
            assert (await books.day(site))["imported_kwh"] == (20 + 8 + 4 + 4) / 4
        assert all(records_of(deployment, "ledger", number) for number in range(4))
        for site in SITES[2:4]:
            await books.call("DELETE", f"/sites/{site}/stop")
        for site in SITES[4:]:
            await books.call("PUT", f"/sites/{site}/stop")
        for key in keys:
            await books.call("DELETE", f"/keys/{key['id']}")
        await books.call("DELETE", f"/sites/{SITES[-1]}")
        before = await books.view(), await safeguards(books)
        assert len(before[1][0]["commands"]) == 9

        counts = [len(records_of(deployment, name)) for name in COMPACTED]
        await check(books.runtime)  # What a key has left behind is no reason to publish it again.
        assert [len(records_of(deployment, name)) for name in COMPACTED] == counts
        for name in COMPACTED:  # As from a mirror, which chooses partitions by the new count.
            for key, value in dict(records_of(deployment, name, 0)[::-1]).items():
                produce(deployment, name, key, value)
        await check(books.runtime)
        assert await asyncio.to_thread(compact, deployment, *COMPACTED)
        await books.wipe()
        await books.rebuild()
        assert (await books.view(), await safeguards(books)) == before

        await books.emit(*(first_hour(site, 20, 12) for site in SITES[:-1]))
        for site in SITES[:-1]:
            assert (await books.day(site))["imported_kwh"] == (20 + 12 + 4 + 4) / 4
