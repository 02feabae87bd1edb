"""No stop lifts and no key revives through compaction, a failed rebuild or a failover of Redis."""

import asyncio
import json
import time
from dataclasses import replace
from unittest.mock import patch

import pytest
from redis import Redis

from stowatt.base.errors import InputError
from stowatt_metering.restore import restore
from stowatt_runtime.errors import IncompleteStoreError, UnavailableError
from stowatt_runtime.events import DeadLetter
from stowatt_runtime.events.destinations import DestinationRecord
from stowatt_runtime.events.feeds import FeedRecord, FeedStatus
from stowatt_runtime.events.openadr import ProgramOutcomes, ProgramRecord, ProgramStatus
from stowatt_runtime.kafka.archive import open_archive
from stowatt_runtime.kafka.compaction import COMPACTED, all_standing, check_compacted_topics
from stowatt_runtime.kafka.dead_letters import LetterBox
from stowatt_runtime.local.apache_kafka import missing_tools
from stowatt_runtime.local.embedded import valkey
from stowatt_runtime.observability import metrics
from stowatt_runtime.observability.health import Health
from stowatt_runtime.rebuild import rebuild
from stowatt_runtime.runtime import connect, connect_redis
from stowatt_runtime.settings import Settings
from stowatt_runtime.store import client as redis_client
from stowatt_runtime.store import staging
from tests.builders import site_fields
from tests.deployment import Deployment, eventually
from tests.faults.servers import compact, memory_full, produce, records_of, with_replica
from tests.integration.calls import ok
from tests.integration.gateway import lone_gateway

pytestmark = pytest.mark.skipif(bool(missing_tools()), reason="needs Apache Kafka's log cleaner")

TOPICS = [kind.topic for kind in COMPACTED]


@pytest.fixture
def server(tmp_path):
    with valkey(tmp_path) as process:
        yield process


@pytest.fixture
def gateway(tmp_path, kafka, server):
    with lone_gateway(tmp_path, kafka, f"redis://127.0.0.1:{server.port}/0") as gateway:
        yield gateway


class Safeguards:
    """A stop that was cleared and given again, and a key that was revoked."""

    def __init__(self, gateway):
        self.client = client = gateway.client("acme")
        ok(client.delete("/v1/stop"))
        self.stop = ok(client.put("/v1/stop", json={}))
        key = ok(client.post("/v1/keys", json={"role": "viewer"}))
        ok(client.delete(f"/v1/keys/{key['id']}"))
        self._revoked = gateway.client_with(key["secret"])

    def hold(self):
        statuses = self.client.get("/v1/stop").status_code, self._revoked.get("/v1/me").status_code
        return statuses == (200, 401)


def revise_every_compacted_topic(gateway, client):
    ok(client.post("/v1/groups", json={"id": "street", "import_limit_kw": 10}))
    ok(client.delete("/v1/groups/street"))
    for name in ("deleted", "buried", "erased"):
        ok(client.post("/v1/sites", json=site_fields(id=name)))
    ok(client.delete("/v1/sites/deleted"))
    for revision in (1, 2):
        fields = {"tenant": "acme", "market": "spot", "revision": revision}
        fields["time"] = f"2026-01-0{revision}T00:00:00Z"
        gateway.emit(FeedRecord(**fields, feed=None), FeedStatus(**fields))
        fields["program"] = fields.pop("market")
        gateway.emit(
            ProgramRecord(**fields, settings=None),
            ProgramStatus(**fields),
            ProgramOutcomes(**fields, origin="vtn"),
            DestinationRecord(tenant="acme", id="hook", created=fields["time"], revision=revision),
        )


def send_the_oldest_again(deployment):
    for name in TOPICS:
        for key, value in dict(reversed(records_of(deployment, name))).items():
            produce(deployment, name, key, value)
    produce(deployment, "sites", b"acme/buried", b"junk")
    produce(deployment, "sites", b"acme/erased", None)


async def documents(runtime):
    return {
        (kind.topic, event.key): event
        for kind in COMPACTED
        async for events in all_standing(runtime.store, kind)
        for event in events
    }


async def check(runtime):
    async with open_archive(runtime.settings) as archive:
        await check_compacted_topics(runtime, archive)


async def force_rebuild(runtime, *restorers):
    await rebuild(runtime, [restore, *restorers], force=True)


def lose_redis_and_rebuild(gateway):
    gateway.call(gateway.runtime.store.redis.requiring(None).flushall)
    gateway.call(force_rebuild, gateway.runtime)


@pytest.mark.parametrize("mend", [check, force_rebuild])
def test_what_compaction_has_already_lost_is_published_again(gateway, mend):
    """As on the topics of 0.1.0, where nothing watched the order of the records."""
    safeguards, deployment = Safeguards(gateway), gateway.deployment
    revise_every_compacted_topic(gateway, safeguards.client)
    before = gateway.call(documents, gateway.runtime)
    assert {topic for topic, _ in before} == set(TOPICS)
    send_the_oldest_again(deployment)
    assert compact(deployment, *TOPICS)
    assert [json.loads(value)["active"] for _, value in records_of(deployment, "commands")] == [
        False
    ]

    gateway.call(mend, gateway.runtime)
    assert compact(deployment, *TOPICS)
    lose_redis_and_rebuild(gateway)
    assert gateway.call(documents, gateway.runtime) == before
    assert safeguards.hold()


def test_records_in_their_order_are_not_published_again(gateway):
    revise_every_compacted_topic(gateway, Safeguards(gateway).client)
    before = [len(records_of(gateway.deployment, name)) for name in TOPICS]
    gateway.call(check, gateway.runtime)
    gateway.call(force_rebuild, gateway.runtime)
    assert [len(records_of(gateway.deployment, name)) for name in TOPICS] == before


def test_replaying_an_outdated_letter_publishes_what_stands(gateway):
    safeguards, deployment = Safeguards(gateway), gateway.deployment
    [(_, cleared), (_, stop)] = records_of(deployment, "commands")
    source = {"source_partition": 0, "source_offset": 0, "source_key": None}
    letter = DeadLetter(
        tenant="acme",
        service="dispatch",
        reason="a fault that has been mended",
        time=safeguards.stop["time"],
        source_topic=deployment.topic("commands"),
        body=f"\ufeff{cleared.decode()}",
        **source,
    )
    gateway.emit(letter)
    assert gateway.call(LetterBox(gateway.runtime, "acme").close, [letter.id], "replayed").closed
    assert [value for _, value in records_of(deployment, "commands")] == [cleared, stop, stop]


def test_a_forced_rebuild_that_fails_leaves_redis_working(gateway, tmp_path, kafka):
    safeguards, runtime = Safeguards(gateway), gateway.runtime
    ok(safeguards.client.post("/v1/sites", json=site_fields()))

    async def fail(_):
        with pytest.raises(IncompleteStoreError, match="stowatt rebuild"):
            await runtime.check()
        raise EOFError

    async def rebuild_from_empty_topics():
        other = Deployment(tmp_path, kafka, runtime.settings.redis).settings
        async with connect(other) as stranger:
            await force_rebuild(replace(stranger, store=runtime.store))

    with Redis.from_url(runtime.settings.redis) as redis:
        before = {key: redis.dump(key) for key in redis.scan_iter()}
        with pytest.raises(EOFError):
            gateway.call(force_rebuild, runtime, fail)
        with memory_full(runtime.settings.redis), pytest.raises(Exception, match="memory limit"):
            gateway.call(force_rebuild, runtime)
        with pytest.raises(InputError, match="check STOWATT_KAFKA"):
            gateway.call(rebuild_from_empty_topics)
        assert {key: redis.dump(key) for key in redis.keys(f"{runtime.store.prefix}:*")} == before
    assert safeguards.hold()
    ok(safeguards.client.put("/v1/sites/test/stop", json={}))


def test_the_services_go_on_after_a_rebuild_that_was_killed(gateway, monkeypatch):
    safeguards = Safeguards(gateway)
    monkeypatch.setattr(staging, "PAUSE_SECONDS", 1)
    with patch.object(staging, "_keep_paused"), patch.object(staging, "_RESUME", "return"):
        with pytest.raises(Exception, match=r"division|stood still"):
            gateway.call(force_rebuild, gateway.runtime, lambda _: 1 / 0)
        eventually(safeguards.hold)


def refusals(cause):
    return metrics.REGISTRY.get_sample_value("stowatt_redis_refusals_total", {"cause": cause})


def test_connections_follow_a_failover_and_what_it_lost_comes_back(gateway, server, tmp_path):
    client, redis = gateway.client("acme"), gateway.runtime.store.redis

    async def open_connections():
        await asyncio.gather(*(redis.blpop("nothing", 0.1) for _ in range(10)))

    with with_replica(tmp_path, server.port) as pair:
        pair.cut_off_replica()
        pair.primary.client_unpause()
        safeguards, before = Safeguards(gateway), refusals("read_only")
        gateway.call(check, gateway.runtime)
        gateway.call(open_connections)
        pair.fail_over()

        assert "read-only replica" in client.get("/readyz").json()["detail"]
        gateway.call(open_connections)
        assert pair.replica.info("clients")["connected_clients"] <= 2  # This one, and its primary.
        assert client.get("/readyz").is_success
        assert refusals("read_only") == before + 1
        assert client.get("/v1/stop").status_code == 404
        gateway.call(check, gateway.runtime)
        assert safeguards.hold()
        ok(client.put("/v1/stop", json={}))


async def test_readiness_names_a_full_redis_and_a_replica(tmp_path, kafka, server, monkeypatch):
    async def until(is_true):
        async with asyncio.timeout(90):
            while not is_true():  # noqa: ASYNC110
                await asyncio.sleep(0.02)

    monkeypatch.setattr("stowatt_runtime.observability.health.CHECK_SECONDS", 0.05)
    url, before = f"redis://127.0.0.1:{server.port}/0", refusals("out_of_memory")
    async with connect(Deployment(tmp_path, kafka, url).settings) as runtime:
        watching = asyncio.create_task((health := Health(runtime)).watch())
        await until(lambda: not health.troubles())
        with memory_full(url):
            await until(lambda: "memory limit" in str(health.troubles()))
            await until(lambda: metrics.REGISTRY.get_sample_value("stowatt_redis_memory_ratio") > 1)
        assert refusals("out_of_memory") > before
        await until(lambda: not health.troubles())
        with valkey(tmp_path) as other, Redis.from_url(url) as redis:
            redis.replicaof("127.0.0.1", other.port)
            await until(lambda: "read-only replica" in str(health.troubles()))
            redis.replicaof("NO", "ONE")
        await until(lambda: not health.troubles())
        watching.cancel()
        await asyncio.wait([watching])


async def test_only_redis_s_own_silence_is_a_time_out(server, monkeypatch):
    monkeypatch.setattr(redis_client, "ROUND_TRIP_SECONDS", 2)

    async def wait_for_ever():
        async with connect_redis(settings) as redis:
            await redis.blpop("nothing", 0)

    settings = Settings(redis=f"redis://127.0.0.1:{server.port}/0")
    async with connect_redis(settings) as redis:
        asyncio.get_running_loop().call_later(0.01, time.sleep, 2.2)  # As when numba compiles.
        assert await redis.blpop("nothing", 0.1) is None
    with pytest.raises(UnavailableError, match="no answer in 2 s"):
        await wait_for_ever()
