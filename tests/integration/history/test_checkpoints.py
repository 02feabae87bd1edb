"""Rebuilding from a checkpoint, and a Redis whose size does not depend on its age."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import numpy as np
import pytest
from confluent_kafka import OFFSET_END
from confluent_kafka import TopicPartition as Place
from confluent_kafka.admin import AdminClient
from kafka import KafkaConsumer, TopicPartition
from kafka.admin import ConfigResource
from redis import Redis

from stowatt.base.timeline import DAY, HOUR, Timeline, to_datetime, to_text
from stowatt_metering.restore import restore
from stowatt_runtime.events import Ledger, Restate, Telemetry
from stowatt_runtime.events.checkpoints import Checkpoint
from stowatt_runtime.events.groups import OfferRecord
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.kafka.topics import kafka_admin, topic_name
from stowatt_runtime.local.apache_kafka import missing_tools
from stowatt_runtime.local.embedded import valkey
from stowatt_runtime.observability.preflight import warn_of_unsafe_servers
from stowatt_runtime.rebuild import rebuild
from stowatt_runtime.recovery import checkpointer
from stowatt_runtime.recovery.checkpointer import Checkpointer, find_reached, write_checkpoint
from tests.builders import site_fields
from tests.deployment import eventually
from tests.integration.calls import QUARTER, mean_readings, ok
from tests.integration.history.rig import history_rig, span, upload_load

pytestmark = pytest.mark.skipif(bool(missing_tools()), reason="needs Apache Kafka's offsets")


@pytest.fixture(scope="module")
def own_rig(tmp_path_factory, kafka):
    folder = tmp_path_factory.mktemp("checkpoints")
    with (
        valkey(folder) as server,
        history_rig(folder, kafka, f"redis://127.0.0.1:{server.port}/0") as rig,
    ):
        yield rig


@pytest.fixture
def fleet(own_rig, request):
    """A tenant of its own, on a clock that the tests only ever move forward."""
    fleet = Fleet(own_rig, request.node.name[5:40].replace("_", "-").strip("-"))
    with fleet.redis:
        yield fleet
        if not fleet.redis.exists(f"{own_rig.runtime.store.prefix}:whole"):
            fleet.rebuild()


class Fleet:
    def __init__(self, rig, tenant):
        self.rig, self.runtime, self.tenant = rig, rig.runtime, tenant
        self.api = rig.gateway.client(tenant)
        self.redis = Redis.from_url(rig.runtime.settings.redis)
        self.today = int(rig.call(rig.runtime.clock.now)) // DAY * DAY

    def add(self, site, **fields):
        ok(self.api.post("/v1/sites", json=site_fields(id=site, **fields)))

    def read(self, site, readings):
        ok(self.api.post(f"/v1/sites/{site}/readings", json=readings))
        self.rig.handled()

    def price(self, start, days, price):
        intervals = [
            {"start": to_text(hour), "minutes": 60, "price_per_kwh": price}
            for hour in range(start, start + days * DAY, HOUR)
        ]
        ok(self.api.post("/v1/prices/spot", json={"currency": "EUR", "intervals": intervals}))
        self.rig.handled()

    def get(self, path, **params):
        return ok(self.api.get(f"/v1{path}", params=params))

    def view(self, start, end):
        days = {"from": str(to_datetime(start).date()), "to": str(to_datetime(end).date())}
        seen = [self.get("/fleet/ledger", **days), self.get("/prices/spot", **span(start, end))]
        for site in self.get("/sites")["sites"]:
            seen.append(self.get(f"/sites/{site['id']}/ledger"))
            seen.append(self.get(f"/sites/{site['id']}/load", **span(start, end)))
        return [*seen, self.get("/audit"), self.get("/alerts")]

    def checkpoint(self):
        """Once metering has committed all that it has handled."""
        partitions = range(self.runtime.partitions)
        self.rig.written()
        ends = self.ends("meter-readings")

        def committed():
            reached = self.rig.call(find_reached, self.runtime, partitions)
            return [reached[one].covers["meter-readings"] for one in partitions] == ends and reached

        for partition, reached in eventually(committed).items():
            self.rig.call(write_checkpoint, self.runtime, partition, reached)

    def ends(self, name):
        topic = self.rig.gateway.deployment.topic(name)
        places = [TopicPartition(topic, one) for one in range(self.runtime.partitions)]
        consumer = KafkaConsumer(bootstrap_servers=self.runtime.settings.kafka)
        try:
            return list(map(consumer.end_offsets(places).get, places))
        finally:
            consumer.close()

    def wipe(self):
        self.redis.delete(*(key for key in self.redis.keys("*") if b":clock:" not in key))

    def rebuild(self, *restorers, force=False, **options):
        restorers = [restore, *restorers]
        return self.rig.call(lambda: rebuild(self.runtime, restorers, force=force, **options))

    def fields(self):
        """How many each of the tenant's keys has."""
        for _ in range(2):  # A round of the history's writer ends by pruning.
            self.rig.call(Backlog(self.runtime, "deliveries").add, {f"{self.tenant}/none": 0})
            self.rig.written()
        counts = {b"hash": self.redis.hlen, b"zset": self.redis.zcard}
        keys = self.redis.keys(f"*:{self.tenant}*")
        return {key.decode(): counts[self.redis.type(key)](key) for key in keys}


def register(time, count):
    return {"time": to_text(time), "import_kwh": count}


def test_only_what_follows_a_checkpoint_is_replayed(fleet):
    start, end = fleet.today - 20 * DAY, fleet.today + DAY
    fleet.price(start, 21, 0.5)
    for site in ("steady", "gapped", "deleted", "reborn"):
        fleet.add(site)
        upload_load(fleet.api, site, start + DAY, np.full(18 * 96, 8.0))
    fleet.read("gapped", [register(start, 100), register(start + 2 * HOUR, 130)])
    fleet.checkpoint()

    fleet.read("steady", mean_readings(fleet.today - DAY, [4, 4]))
    fleet.read("steady", mean_readings(fleet.today - DAY + 2 * QUARTER, [4]))
    fleet.read("steady", mean_readings(start + DAY, [80]))
    fleet.price(fleet.today - 2 * DAY, 1, 0.25)
    for site in ("deleted", "reborn"):
        ok(fleet.api.delete(f"/v1/sites/{site}"))
    fleet.add("reborn")
    fleet.read("reborn", mean_readings(start, [4]))
    # An unfinished checkpoint must be passed over.
    junk = {"name": f"history:{fleet.tenant}/steady", "fields": {"1": b"junk"}, "opened_ms": 0}
    fleet.rig.gateway.emit(
        *[Checkpoint(tenant=fleet.tenant, subject="steady", run="x", **junk)] * 20
    )
    fleet.rig.written()
    before, fields = fleet.view(start, end), fleet.fields()

    fleet.wipe()
    job = fleet.rebuild()
    fleet.rig.written()
    assert job.read["meter-readings"] == 4
    assert fleet.view(start, end) == before
    assert fleet.fields() == fields

    # The registers on either side of this one are in the checkpoint alone.
    fleet.read("gapped", [register(start + HOUR, 110)])
    assert fleet.get("/sites/gapped/ledger")["days"][0]["imported_kwh"] == pytest.approx(30)

    fleet.rig.written()
    before = fleet.view(start, end)
    assert not fleet.rebuild(force=True, full=True).starts
    fleet.rig.written()
    assert fleet.view(start, end) == before


def test_a_checkpoint_of_a_redis_that_lost_writes_does_not_hide_them(fleet, monkeypatch):
    fleet.add("shop", tariff={"import_price": 1})
    fleet.read("shop", mean_readings(fleet.today, [4]))
    fleet.checkpoint()
    keys = [key for key in fleet.redis.keys("*") if b":clock:" not in key]
    replica = {key: dump for key in keys if (dump := fleet.redis.dump(key))}
    fleet.read("shop", mean_readings(fleet.today + QUARTER, [40]))
    fleet.rig.written()

    pipe = fleet.redis.pipeline()
    for key, dump in replica.items():
        pipe.restore(key, 0, dump, replace=True)
    pipe.execute()
    monkeypatch.setattr(checkpointer, "server_id", lambda _: asyncio.sleep(0, "the replica"))
    fleet.checkpoint()
    fleet.checkpoint()

    assert fleet.rebuild(force=True).starts
    fleet.rig.written()
    load = fleet.get("/sites/shop/load", **span(fleet.today, fleet.today + DAY))
    assert [one["load_kw"] for one in load["intervals"]] == [4, 40]
    assert fleet.get("/sites/shop/ledger")["days"][0]["imported_kwh"] == 11


def test_keys_and_stops_work_before_the_rest_and_outlast_the_swap(fleet):
    fleet.add("shop", tariff={"import_price": 1})
    spare = ok(fleet.api.post("/v1/keys", json={"role": "viewer"}))
    has_paused, may_go_on = threading.Event(), threading.Event()

    async def pause(_):
        has_paused.set()
        await asyncio.to_thread(may_go_on.wait)

    fleet.wipe()
    with ThreadPoolExecutor() as threads:
        rebuilding = threads.submit(fleet.rebuild, pause)
        try:
            eventually(lambda: has_paused.is_set() or rebuilding.done())
            assert fleet.api.get("/v1/sites/shop/ledger").status_code == 503
            ok(fleet.api.put("/v1/sites/shop/stop", json={"reason": "smoke"}))
            ok(fleet.api.delete(f"/v1/keys/{spare['id']}"))
            made = ok(fleet.api.post("/v1/keys", json={"role": "viewer"}))
        finally:
            may_go_on.set()
        rebuilding.result()
    assert [one["reason"] for one in fleet.get("/commands")["commands"]] == ["smoke"]
    for key, status in ((spare, 401), (made, 200)):
        assert fleet.rig.gateway.client_with(key["secret"]).get("/v1/me").status_code == status


def test_old_days_that_wait_to_be_restated_outlast_a_loss_of_redis(fleet):
    old = fleet.today - 100 * DAY
    keys = [f"{fleet.tenant}/{site}" for site in ("before", "after")]

    for site in ("before", "after"):
        fleet.add(site, tariff={"import_price": 1})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fleet.rig, "written", fleet.rig.handled)
        patch.setattr(Backlog, "finish", lambda *_: asyncio.sleep(0))
        fleet.rig.call(Backlog(fleet.runtime, "restatements").add, {keys[0]: old})
        fleet.checkpoint()
        fleet.rig.gateway.emit(
            Restate(tenant=fleet.tenant, sites=["after"], since=to_datetime(old))
        )
        fleet.rig.handled()
        fleet.wipe()
        fleet.rebuild()
        waiting = fleet.rig.call(Backlog(fleet.runtime, "restatements").waiting, keys)
    assert waiting == dict.fromkeys(keys, old)


def test_many_readings_bring_a_checkpoint_forward(fleet, monkeypatch):
    monkeypatch.setattr(checkpointer, "_STORED_WITHIN_SECONDS", 0)
    fleet.add("shop", tariff={"import_price": 1})
    fleet.checkpoint()
    writer, before = Checkpointer(fleet.runtime), fleet.ends("checkpoints")
    fleet.rig.call(writer.on_assignment, frozenset(range(fleet.runtime.partitions)))
    fleet.rig.call(writer.write_those_due)
    assert fleet.ends("checkpoints") == before
    writer.readings = 10**6
    fleet.rig.call(writer.write_those_due)
    assert fleet.ends("checkpoints") > before


def test_solar_comes_back_from_a_checkpoint_and_from_telemetry(fleet):
    def report(*quarters):
        for quarter in quarters:
            time = to_datetime(fleet.today + quarter * QUARTER)
            counts = {"pv_kwh": 3 * quarter, "curtailed_kwh": quarter}
            fleet.rig.gateway.emit(Telemetry(tenant=fleet.tenant, site="roof", time=time, **counts))
        fleet.rig.handled()

    async def means():
        store = fleet.runtime.store
        [state] = (await store.sites.read([f"{fleet.tenant}/roof"])).values()
        counts = await store.solar.read(state)
        return [one.tolist() for one in counts.on(Timeline(fleet.today, 15, 4))]

    fleet.add("roof", tariff={"import_price": 1}, pv={"curtailable": True})
    report(0, 1, 2)
    fleet.checkpoint()
    report(3, 4)
    for full in (False, True):
        fleet.wipe()
        assert bool(fleet.rebuild(full=full).starts) != full
        assert fleet.rig.call(means) == [[12] * 4, [4] * 4]


def test_ledger_gets_every_revision_and_each_days_last_outlasts_it(fleet):
    start, key, rebuilt = fleet.today, f"{fleet.tenant}/shop", []
    deployment = fleet.rig.gateway.deployment

    def imported(topic):
        return [one["imported_kwh"] for one in deployment.records(topic, tenant=fleet.tenant)]

    async def look(job):
        book = job.runtime.store.ledger
        rebuilt.extend(await book.read(key, await book.days(key)))

    fleet.add("shop", tariff={"import_price": 1})
    fleet.rig.set_time(start + 2 * DAY)
    fleet.read("shop", mean_readings(start, [4] * 96))
    for index in range(3):  # And then the meter falls silent.
        fleet.read("shop", mean_readings(start + DAY + index * QUARTER, [4]))
    assert imported("ledger") == [96, 1, 2, 3]

    for age in (45, 46):
        fleet.rig.set_time(start + age * DAY)
        fleet.fields()
        assert imported("ledger-days") == [96, 3]
    upload_load(fleet.api, "shop", start, [2, 4])  # A correction of a day that has left Redis.
    fleet.rig.written()
    fleet.fields()
    days = fleet.get("/sites/shop/ledger")["days"]

    admin = AdminClient({"bootstrap.servers": fleet.runtime.settings.kafka})
    expired = Place(deployment.topic("ledger"), fleet.runtime.partition(key), OFFSET_END)
    for deletion in admin.delete_records([expired]).values():
        deletion.result(60)
    fleet.wipe()
    fleet.rebuild(look, full=True)
    assert [one.imported_kwh for one in rebuilt] == [95.5, 3]
    assert [one.revision for one in rebuilt] == [one["revision"] for one in days]


def test_a_topic_of_the_first_release_is_compressed_with_a_codec_that_all_clients_have(fleet):
    settings = fleet.runtime.settings
    name = topic_name(settings, Ledger)

    def codec():
        found = admin.describe_configs([ConfigResource("TOPIC", name)], config_filter="all")
        return found["topic"][name]["compression.type"]["value"]

    with kafka_admin(settings) as admin:
        assert codec() == "gzip"
        admin.reset_configs([ConfigResource("TOPIC", name, ["compression.type"])])
        eventually(lambda: codec() == "producer")
        fleet.rig.call(warn_of_unsafe_servers, fleet.runtime)
        eventually(lambda: codec() == "gzip")


def test_redis_does_not_grow_with_age_and_old_days_still_answer(fleet):
    start, sizes = fleet.today, []
    fleet.add("shop")
    for month in range(4):
        first = start + month * 30 * DAY
        fleet.rig.set_time(first + 30 * DAY)
        window = {"start": to_datetime(first + 25 * DAY), "end": to_datetime(first + 26 * DAY)}
        about = {"tenant": fleet.tenant, "group": "feeder", "time": window["start"], **window}
        fleet.rig.gateway.emit(OfferRecord(id=f"o{month}", revision=2, status="ready", **about))
        fleet.price(first, 30, 0.5)
        upload_load(fleet.api, "shop", first, np.full(30 * 96, 4.0))
        fleet.rig.written()
        fleet.rig.set_time(first + 31 * DAY)
        fleet.read("shop", mean_readings(first + 30 * DAY - QUARTER, [4]))  # Metering prunes too.
        sizes.append({key: count for key, count in fleet.fields().items() if ":audit" not in key})
    assert sum(sizes[3].values()) == sum(sizes[2].values()), sizes[2:]

    first_day = to_datetime(start).date()
    days = {"from": str(first_day), "to": str(first_day + timedelta(120))}

    def cost():
        own, summed = fleet.get("/sites/shop/ledger"), fleet.get("/fleet/ledger", **days)
        assert len(own["days"]) == len(summed["days"]) == 120
        assert own["totals"] == summed["totals"]
        return own["totals"]["EUR"]["energy_cost"]

    assert cost() == 120 * 96 * 0.5
    assert len(fleet.get("/prices/spot", **span(start, start + 120 * DAY))["intervals"]) == 120 * 24
    fleet.checkpoint()
    fleet.wipe()
    assert all(one.history_roots for one in fleet.rebuild().starts.values())
    fleet.price(start + DAY, 1, 1.5)
    fleet.rig.written()
    assert cost() == 120 * 96 * 0.5 + 96
    assert [one["revision"] for one in fleet.get("/sites/shop/ledger")["days"][:3]] == [1, 2, 1]
    prices = fleet.get("/prices/spot", **span(start, start + 3 * DAY))["intervals"]
    assert [one["price_per_kwh"] for one in prices[::24]] == [0.5, 1.5, 0.5]
