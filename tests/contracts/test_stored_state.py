"""What an earlier version stored, in Redis and on the topics, still opens whole."""

import json
import zlib

import pytest

from stowatt.base.timeline import to_datetime, to_text
from stowatt.readers import ReadOptions
from stowatt_accounting.handlers import restate
from stowatt_gateway.jobs.uploads import Uploads
from stowatt_gateway.limits import Limits
from stowatt_metering.handlers import take_measurements
from stowatt_metering.intake import Intake
from stowatt_metering.restore import restore
from stowatt_runtime.events import MeterReadings, Reading, Restate
from stowatt_runtime.kafka.topics import event_kinds
from stowatt_runtime.rebuild import rebuild
from tests.contracts.sample import END, START, TENANT, answer_of
from tests.contracts.schemas import lost
from tests.contracts.snapshots import read_part, snapshot_names
from tests.contracts.storage import dump_redis, load_redis, load_topics
from tests.integration.calls import ok
from tests.integration.gateway import lone_gateway

pytestmark = pytest.mark.parametrize("snapshot", snapshot_names())

NOT_ON_TOPICS = ("clock:", "history-", "jobs:", "uploads:", "/v1/jobs")


@pytest.fixture
def opened(snapshot, tmp_path, kafka, redis):
    """A gateway with no worker behind it, and a client with the key that the snapshot stored."""
    with lone_gateway(tmp_path, kafka, redis, clock="stepped", partitions=1) as gateway:
        yield gateway, gateway.client_with(read_part(snapshot, "answers")["key"])


def differences(client, answers):
    return [
        problem
        for path, answer in answers.items()
        for problem in lost(answer, answer_of(client.get(path)), path)
    ]


def fleet_cost(client):
    return ok(client.get("/v1/fleet"))["totals"]["EUR"]["total_cost"]


def check_the_shop(gateway, client):
    """Its last interval can be settled only with the raw readings that were stored."""
    reading = Reading(time=to_datetime(END), import_kwh=1021)
    records = [Intake.of(MeterReadings(tenant=TENANT, site="shop", readings=[reading]))]
    assert ok(client.get("/v1/sites/shop/ledger"))["totals"]["EUR"]["total_cost"] == 2 * 5 * 0.25
    gateway.call(take_measurements, gateway.runtime, records)
    load = ok(client.get("/v1/sites/shop/load", params={"from": to_text(START)}))
    assert [one["load_kw"] for one in load["intervals"]] == [20, 20, (1021 - 1010) * 4]

    # That interval is billed under the tariff that has since been replaced, and is counted once.
    before = fleet_cost(client)
    request = Restate(tenant=TENANT, sites=["shop"], since=to_datetime(START))
    gateway.call(restate, gateway.runtime, [request])
    assert fleet_cost(client) - before == pytest.approx(11 * 0.25)


def test_its_redis_is_read_back(snapshot, opened):
    (gateway, client), stored = opened, read_part(snapshot, "redis")
    load_redis(gateway.deployment.settings, stored)
    assert differences(client, read_part(snapshot, "answers")["by_path"]) == []
    check_the_shop(gateway, client)
    [upload_id] = stored[f"uploads:{TENANT}"]["zset"]
    uploads = Uploads(gateway.runtime.store, TENANT, Limits())
    file = gateway.call(uploads.read, upload_id, ReadOptions())
    assert zlib.decompress(file.deflated).startswith(
        b"timestamp,load_kw\n2025-06-02T10:00:00Z,10\n"
    )


def test_its_topics_rebuild_the_same_state(snapshot, opened):
    gateway, client = opened
    settings = gateway.deployment.settings
    load_topics(settings, read_part(snapshot, "records"))
    gateway.call(gateway.runtime.clock.set, END)
    job = gateway.call(lambda: rebuild(gateway.runtime, [restore], force=True))
    assert not +job.unreadable
    answers = read_part(snapshot, "answers")["by_path"]
    from_topics = {path: one for path, one in answers.items() if not path.startswith(NOT_ON_TOPICS)}
    assert differences(client, from_topics) == []

    # The API does not show the indexes that only workers read. They must still have their names.
    indexes = {
        key: content
        for key, content in read_part(snapshot, "redis").items()
        if "zset" in content and not key.startswith(NOT_ON_TOPICS)
    }
    assert lost(indexes, dump_redis(settings), "redis") == []
    check_the_shop(gateway, client)


def test_each_of_its_records_keeps_its_key_and_every_field(snapshot):
    kinds = {kind.topic: kind for kind in event_kinds()}
    for topic, records in read_part(snapshot, "records").items():
        for key, value in records:
            event = kinds[topic].model_validate_json(value)
            assert event.key == key
            assert lost(json.loads(value), event.model_dump(mode="json"), topic) == []
