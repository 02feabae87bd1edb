"""Rebuilding Redis from the topics, and replaying dead letters."""

import asyncio
import json
import os
from contextlib import asynccontextmanager
from unittest.mock import patch

import httpx
import pytest
from redis import Redis

from stowatt.base.errors import StowattError
from stowatt.base.timeline import DAY, HOUR, to_datetime, to_text
from stowatt_cli.platform import build_services, running
from stowatt_dispatch.outbox import Outbox
from stowatt_gateway.app import listen
from stowatt_metering.handlers import take_measurements
from stowatt_metering.intake import Intake
from stowatt_metering.restore import restore
from stowatt_runtime.access.keys import create_key
from stowatt_runtime.errors import IncompleteStoreError, UnavailableError
from stowatt_runtime.events import MeterReadings, Reading, Telemetry
from stowatt_runtime.kafka.topics import topic_name
from stowatt_runtime.local.apache_kafka import missing_tools
from stowatt_runtime.local.embedded import valkey
from stowatt_runtime.observability.outages import current_outage
from stowatt_runtime.rebuild import rebuild
from stowatt_runtime.runtime import Runtime, connect, connect_redis
from stowatt_runtime.settings import Settings
from tests.builders import MONDAY, at, run_cli, site_fields
from tests.deployment import Deployment
from tests.integration.calls import mean_readings, ok
from tests.integration.every_route import furnish
from tests.integration.gateway import ledger_day, lone_gateway

pytestmark = pytest.mark.skipif(bool(missing_tools()), reason="needs Apache Kafka's end offsets")

START = at(MONDAY)
NOW = START + 10 * DAY
DEVICE = {"name": "sunspec", "host": "127.0.0.1"}


@pytest.fixture
def own_redis(tmp_path):
    with valkey(tmp_path) as server:
        yield f"redis://127.0.0.1:{server.port}/0"


def stowatt(deployment, *arguments):
    with patch.dict(os.environ, deployment.environment), patch("signal.signal"):
        return run_cli(*arguments)


def contents(redis):
    """But for metering's keys, those that expire, and sums that have gone back to nothing."""
    readers = {
        b"hash": lambda key: {n: v for n, v in redis.hgetall(key).items() if v != b"0"},
        b"zset": lambda key: redis.zrange(key, 0, -1),
        b"string": redis.get,
    }
    left_out = (
        b"history",
        b"readings",
        b"history-roots",
    )  # A rebuild has the tables looked for anew.
    keys = [key for key in redis.scan_iter() if key.split(b":")[1] not in left_out]
    return {key: readers[redis.type(key)](key) for key in keys if redis.ttl(key) < 0}


def test_every_kind_of_document_comes_back(tmp_path, kafka, own_redis):
    with lone_gateway(tmp_path, kafka, own_redis) as gateway, Redis.from_url(own_redis) as redis:
        deployment, client = gateway.deployment, gateway.client("acme")
        furnish(gateway.start(job_seconds=0.01), "acme")
        revoked = ok(client.post("/v1/keys", json={"role": "viewer"}))
        ok(client.delete(f"/v1/keys/{revoked['id']}"))
        redis.delete(*redis.keys("*:prices:*"), *redis.keys("*:markets:*"))  # Not from a topic.
        deployment.produce("sites", b"junk", key=b"acme/junk")
        before = contents(redis)
        assert "--force" in stowatt(deployment, "rebuild")[2]

        redis.flushall()
        assert client.get("/v1/stop").status_code == 503
        assert client.get("/readyz").status_code == 503
        # A process that starts now must not take the deployment for a new one.
        assert "stowatt rebuild" in stowatt(deployment, "keys", "list", "--tenant", "acme")[2]
        report = json.loads(stowatt(deployment, "rebuild", "--json")[1])

        assert (report["sites"], report["unreadable"]) == (1, {"sites": 1})
        assert contents(redis) == before
        assert gateway.client_with(revoked["secret"]).get("/v1/me").status_code == 401

        redis.hset(f"{deployment.settings.scope}:keys", "from-a-backup", 1)
        assert stowatt(deployment, "rebuild", "--force")[0] == 0
        assert contents(redis) == before


class Books:
    """Prices, metering, accounting and the gateway in this process, on a clock that stands."""

    def __init__(self, deployment, runtime, http, services):
        self.deployment, self.runtime, self.http = deployment, runtime, http
        self._subscriptions = [
            (one.name, topic_name(runtime.settings, kind))
            for one in services
            for kind in one.handlers
        ]

    async def call(self, method, path, body=None):
        answer = ok(await self.http.request(method, f"/v1{path}", json=body))
        await self.runtime.clock.settled(self._subscriptions)
        return answer

    async def emit(self, *events):
        await self.runtime.emit(events)
        await self.runtime.clock.settled(self._subscriptions)

    async def price(self, price):
        hours = range(START, START + DAY, HOUR)
        intervals = [{"start": to_text(h), "minutes": 60, "price_per_kwh": price} for h in hours]
        await self.call("POST", "/prices/spot", {"currency": "EUR", "intervals": intervals})

    async def read(self, site, *readings):
        await self.call("POST", f"/sites/{site}/readings", readings)

    async def day(self, site):
        return (await self.call("GET", f"/sites/{site}/ledger"))["days"][0]

    async def view(self):
        span = f"?from={to_text(START)}&to={to_text(NOW)}".replace("+", "%2B")
        paths = ["/fleet", f"/prices/spot{span}"]
        for site in (await self.call("GET", "/sites"))["sites"]:
            paths += [f"/sites/{site['id']}/{part}" for part in ("ledger", f"load{span}")]
        return {path: await self.call("GET", path) for path in paths}

    async def wipe(self):
        await self.runtime.store.redis.requiring(None).flushall()
        await self.runtime.clock.set(NOW)

    async def rebuild(self):
        await rebuild(self.runtime, [restore], force=False)
        await self.emit()


@asynccontextmanager
async def open_books(folder, kafka, redis):
    deployment = Deployment(folder, kafka, redis, clock="stepped")
    async with connect(deployment.settings) as runtime:
        await runtime.clock.set(NOW)
        services = build_services(runtime, ["prices", "metering", "accounting"])
        headers = {"Authorization": f"Bearer {await create_key(runtime, 'acme')}"}
        async with (
            running(runtime, services, listen("127.0.0.1", deployment.settings.port)),
            httpx.AsyncClient(
                base_url=deployment.url, headers=headers, timeout=60, trust_env=False
            ) as http,
        ):
            books = Books(deployment, runtime, http, services)
            await books.price(0.5)
            yield books


def register(minute, count):
    return {"time": to_text(START + 60 * minute), "import_kwh": count}


def charging(site, minutes):
    """At 4 kW."""
    return [
        Telemetry(
            tenant="acme",
            site=site,
            time=to_datetime(START + 60 * minute),
            charged_kwh=minute / 15,
            discharged_kwh=0,
        )
        for minute in minutes
    ]


async def test_history_comes_back_and_late_data_still_restates_it(tmp_path, kafka, own_redis):
    async with open_books(tmp_path, kafka, own_redis) as books:
        for unit, site in enumerate(("gapped", "rewired", "deleted", "reborn"), 1):
            await books.call("POST", "/sites", site_fields(id=site, device=DEVICE | {"unit": unit}))
            await books.emit(*charging(site, range(0, 181, 15)))
        await books.read("gapped", register(0, 100), register(15, 102), register(120, 130))
        await books.read("rewired", *mean_readings(START, [10, 10]))
        await books.call("PATCH", "/sites/rewired", {"meter": {"includes_battery": False}})
        for site in ("deleted", "reborn"):
            await books.read(site, *mean_readings(START, [99] * 8))
            predecessor = await books.day(site)
            await books.call("DELETE", f"/sites/{site}")
        await books.call("POST", "/sites", site_fields(id="reborn"))
        await books.read("reborn", *mean_readings(START, [4]))
        await books.price(0.25)
        before = await books.view()

        await books.wipe()
        with pytest.raises(IncompleteStoreError):
            await books.runtime.emit([*charging("deleted", [200])])
        await books.rebuild()
        assert await books.view() == before
        assert (await books.http.get("/v1/sites/deleted")).status_code == 404
        assert not await books.runtime.store.redis.keys("*:history:acme/deleted")
        reborn = await books.day("reborn")
        assert (reborn["imported_kwh"], reborn["energy_cost"]) == (1, 0.25)
        assert reborn["revision"] > predecessor["revision"]

        # This closes a gap, with a register and with battery flows that were never published.
        earlier = await books.day("gapped")
        await books.read("gapped", register(60, 110))
        day = await books.day("gapped")
        assert (earlier["settled_intervals"], day["settled_intervals"]) == (1, 8)
        assert (day["imported_kwh"], day["charged_kwh"]) == (pytest.approx(30, abs=1e-3), 8)
        assert day["revision"] == earlier["revision"] + 1

        # The meter saw the battery at that time, whatever the settings say now.
        await books.read("rewired", *mean_readings(START, [12]))
        assert (await books.day("rewired"))["imported_kwh"] == (12 + 10) / 4

        # What comes meanwhile waits, and is not taken for a reading of an unknown site.
        late = MeterReadings(tenant="acme", site="reborn", readings=mean_readings(NOW - DAY, [1]))
        await books.wipe()
        await books.runtime.emit([late])
        async with asyncio.timeout(90):
            while not current_outage():  # noqa: ASYNC110
                await asyncio.sleep(0.02)
        await books.rebuild()
        days = (await books.call("GET", "/sites/reborn/ledger"))["days"]
        assert days[-1]["imported_kwh"] == 0.25
        assert (await books.call("GET", "/dead-letters"))["total"] == 0


async def test_a_corrected_sample_that_waits_through_a_rebuild_still_counts(
    tmp_path, kafka, own_redis
):
    def samples(minutes, power_kw):
        times = (to_datetime(START + 60 * minute) for minute in minutes)
        readings = [Reading(time=time, power_kw=power_kw) for time in times]
        return MeterReadings(tenant="acme", site="test", readings=readings)

    async with open_books(tmp_path, kafka, own_redis) as books:
        await books.call("POST", "/sites", site_fields())
        await books.emit(samples(range(16), 4))
        await books.wipe()
        await books.runtime.emit([samples([7], 64), samples(range(16, 181), 0)])
        await books.rebuild()
        assert (await books.day("test"))["imported_kwh"] == pytest.approx(2 + 4 / 60, abs=1e-3)


async def test_intervals_that_a_crash_left_unpublished_go_out_with_a_much_later_reading(
    tmp_path, kafka, own_redis
):
    def record(start):
        return MeterReadings(tenant="acme", site="test", readings=mean_readings(start, [8]))

    async with open_books(tmp_path, kafka, own_redis) as books:
        await books.call("POST", "/sites", site_fields())
        with patch.object(Runtime, "emit", side_effect=EOFError), pytest.raises(EOFError):
            await take_measurements(books.runtime, [Intake.of(record(START))])
        await books.emit(record(START + 5 * DAY))
        [load] = books.deployment.records("load")
        assert load["load_kw"] == [8, *[None] * (5 * 96 - 1), 8]


async def test_the_battery_s_counters_bridge_a_long_outage_of_dispatch(tmp_path, kafka, own_redis):
    async with open_books(tmp_path, kafka, own_redis) as books:
        await books.call("POST", "/sites", site_fields(device=DEVICE))
        await books.runtime.clock.set(START + 2 * DAY)
        await books.emit(*charging("test", [0, 600]))
        await books.read("test", *mean_readings(START, [10] * 192))
        assert (await books.day("test"))["settled_intervals"] == 40
        await books.emit(*charging("test", [600 + 1400]))
        day = await books.day("test")
        assert (day["imported_kwh"], day["charged_kwh"], day["estimated_intervals"]) == (
            240,
            96,
            96,
        )


def test_a_consumer_that_lags_brings_back_nothing_of_a_deleted_site(tmp_path, kafka, own_redis):
    with lone_gateway(tmp_path, kafka, own_redis) as gateway:
        client, apply = gateway.client("acme"), gateway.runtime.store.documents.apply
        old = [ledger_day("acme", "test", to_datetime(START).date(), revision=9, saving=3)]
        ok(client.post("/v1/sites", json=site_fields()))
        gateway.emit(*old)
        ok(client.delete("/v1/sites/test"))
        gateway.emit(*old)
        ok(client.post("/v1/sites", json=site_fields()))
        gateway.call(apply, old, [1000 * START])
        assert ok(client.get("/v1/sites/test/ledger"))["days"] == []


async def test_a_rebuild_that_loses_its_work_does_not_call_redis_whole(tmp_path, kafka, own_redis):
    async with connect(Deployment(tmp_path, kafka, own_redis).settings) as runtime:
        await runtime.store.redis.requiring(None).flushall()

        async def second_rebuild(_):
            with pytest.raises(ZeroDivisionError):
                await rebuild(runtime, [lambda _: 1 / 0], force=False)

        with pytest.raises(StowattError, match="another rebuild has taken over"):
            await rebuild(runtime, [second_rebuild], force=True)
        with pytest.raises(IncompleteStoreError):
            await runtime.check()


async def test_telemetry_reaches_kafka_while_redis_is_away(tmp_path, kafka, own_redis):
    deployment = Deployment(tmp_path, kafka, own_redis)
    async with connect(deployment.settings) as runtime:
        await runtime.store.redis.requiring(None).flushall()
        outbox = Outbox(runtime)
        for minute in (0, 15):
            outbox.add(charging("test", [minute]), [])
            await outbox.flush()
    assert [one["charged_kwh"] for one in deployment.records("telemetry")] == [0, 1]


async def test_dead_letters_are_listed_and_replayed_once(tmp_path, kafka, own_redis):
    async with open_books(tmp_path, kafka, own_redis) as books:

        async def command(*arguments):
            return await asyncio.to_thread(stowatt, books.deployment, "dead-letters", *arguments)

        def record(site, power_kw, tenant="acme"):
            body = {"tenant": tenant, "site": site, "readings": mean_readings(START, [power_kw])}
            return json.dumps(body).encode()

        too_long = b" " * 500_000 + record("long", 8)
        values = record("short", 4), too_long, b"\x1b[2J\xff", record("short", 1, tenant="other")
        for value in values:
            topic = books.deployment.topic("meter-readings")
            await books.runtime.producer.send_and_wait(topic, value, b"acme/long")
        async with asyncio.timeout(90):
            while len(json.loads((await command("list", "--json"))[1])["letters"]) < 4:
                pass
        letters = (await books.call("GET", "/dead-letters"))["letters"]
        assert len(letters) == 3
        [short] = [one for one in letters if one["reason"].endswith("has no site short")]
        assert short["id"] in (await command("list", "--tenant", "acme"))[1]
        [foreign] = json.loads((await command("list", "--tenant", "other", "--json"))[1])["letters"]
        refusal = await books.http.post("/v1/dead-letters/replay", json={"ids": [foreign["id"]]})
        assert refusal.status_code == 404

        for site in ("short", "long"):
            await books.call("POST", "/sites", site_fields(id=site))
        await books.wipe()
        await books.rebuild()
        assert (await books.call("GET", "/sites/short/ledger"))["days"] == []

        outcome = await books.call("POST", "/dead-letters/replay", {"ids": [short["id"]]})
        assert outcome == {"closed": [short["id"]], "refused": {}}
        assert "no open letter" in (await command("replay", short["id"]))[2]
        code, output, errors = await command("replay", "--all", "--tenant", "acme")
        assert (code, output) == (1, "Letters replayed: 1.\n")
        assert "it still cannot be read" in errors
        await books.emit()
        assert [(await books.day(site))["imported_kwh"] for site in ("short", "long")] == [1, 2]

        assert (await command("discard", "--all"))[1] == "Letters discarded: 2.\n"
        assert (await books.call("GET", "/dead-letters"))["total"] == 0
        latest = (await books.call("GET", "/audit"))["entries"][0]
        assert latest["path"] == "/v1/dead-letters/discard"


async def test_a_task_that_uses_redis_stops_at_its_first_cancellation(own_redis):
    async def poll(redis):
        while True:
            await redis.get("anything")
            await redis.pipeline().get("anything").execute()

    async with connect_redis(Settings(redis=own_redis)) as redis:
        for turns in range(200):
            task = asyncio.create_task(poll(redis))
            for _ in range(turns):
                await asyncio.sleep(0)
            task.cancel()
            await asyncio.wait([task], timeout=10)
            assert task.cancelled()


async def test_a_redis_that_refuses_all_writes_is_an_outage(own_redis):
    async with connect_redis(Settings(redis=own_redis)) as redis:
        await redis.config_set("min-replicas-to-write", 1)
        write = redis.register_script("redis.call('SET', 'a', 1)")
        for attempt in (redis.set("a", 1), redis.pipeline().set("a", 1).execute(), write()):
            with pytest.raises(UnavailableError, match="NOREPLICAS"):
                await attempt
