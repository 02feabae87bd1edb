"""`stowatt up` bills what librdkafka and Kafka's Java client send, and outlives what it cannot."""

import base64
import codecs
import json

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions, OffsetSpec

from stowatt.base.timeline import to_text
from stowatt_runtime.kafka.topics import ensure_topics, partition_of
from tests.deployment import Deployment, eventually, run_stowatt
from tests.integration.calls import QUARTER, add_site, await_json, days_ago, mean_readings, ok
from tests.integration.producers import (
    CODECS,
    configure_topic,
    java_console,
    java_transactions,
    librdkafka,
    librdkafka_transactions,
    needs_apache_kafka,
    topic_options,
)

pytestmark = needs_apache_kafka

START = days_ago(2)


@pytest.fixture(scope="module")
def up(tmp_path_factory, kafka, redis):
    with Deployment(tmp_path_factory.mktemp("up"), kafka, redis, partitions=3) as deployment:
        deployment.start("up")
        yield deployment


@pytest.fixture(scope="module")
def api(up):
    with up.client("acme") as client:
        yield client


@pytest.fixture
def topic(up):
    return up.topic("meter-readings")


def add_sites(api, prefix, count=4):
    sites = [f"{prefix}-{number}" for number in range(count)]
    for site in sites:
        add_site(api, site, tariff={"import_price": 1})
    return sites


def hour_of(site, hour, kw):
    """A key and a value. It is long enough for librdkafka to find compression worth while."""
    readings = mean_readings(START + 4 * hour * QUARTER, [kw] * 4)
    return f"acme/{site}", json.dumps({"tenant": "acme", "site": site, "readings": readings})


def await_kwh(api, site, kwh):
    """At 1 EUR for each."""

    def is_billed(ledger):
        return ledger["totals"].get("EUR", {}).get("energy_cost") == pytest.approx(kwh)

    await_json(api, f"/v1/sites/{site}/ledger", is_billed)


def await_letters(up, count, **wanted):
    return eventually(lambda: len(found := up.records("dead-letters", **wanted)) == count and found)


def await_no_lag(up):
    def lags():
        lines = up.operations("up", "/metrics").text.splitlines()
        return [float(one.split()[-1]) for one in lines if one.startswith("stowatt_consumer_lag")]

    eventually(lambda: set(lags()) == {0})


@pytest.mark.parametrize("send", [librdkafka, java_console])
def test_every_codec_is_billed(api, kafka, topic, send):
    sites = add_sites(api, send.__name__)
    for hour, codec in enumerate(CODECS):
        send(kafka, topic, [hour_of(site, hour, 2**hour) for site in sites], codec)
    for site in sites:
        await_kwh(api, site, 31)


def test_java_s_partitioner_is_ours_and_librdkafka_s_records_are_moved(up, api, kafka, topic):
    ours, theirs = add_sites(api, "murmur"), add_sites(api, "crc")
    java_console(kafka, topic, [hour_of(site, 0, 1) for site in ours])
    librdkafka(kafka, topic, [hour_of(site, 0, 1) for site in theirs])
    for site in ours + theirs:
        await_kwh(api, site, 1)
    written = [record["site"] for record in tail(up, "meter-readings")]
    assert [written.count(site) for site in ours] == [1] * 4
    assert max(written.count(site) for site in theirs) == 2


def tail(up, name):
    """All that `stowatt tail` shows of a topic without transactions."""
    admin = AdminClient({"bootstrap.servers": up.settings.kafka})
    places = {TopicPartition(up.topic(name), number): OffsetSpec.latest() for number in range(3)}
    count = sum(end.result(60).offset for end in admin.list_offsets(places).values())
    lines = run_stowatt("tail", name, "--from-start", "--count", count, environment=up.environment)
    return [json.loads(line) for line in lines.splitlines()]


@pytest.mark.parametrize("codec", CODECS[1:])
def test_a_topic_s_own_codec_is_read(api, kafka, topic, codec):
    [site] = add_sites(api, f"topic-{codec}", 1)
    configure_topic(kafka, topic, {"compression.type": codec})
    try:
        eventually(lambda: topic_options(kafka, topic)["compression.type"] == codec)
        librdkafka(kafka, topic, [hour_of(site, 0, 5)])
        await_kwh(api, site, 5)
    finally:
        configure_topic(kafka, topic, {"compression.type": None})


@pytest.mark.parametrize("send", [librdkafka_transactions, java_transactions])
def test_an_aborted_transaction_is_not_billed_and_leaves_no_lag(up, api, kafka, topic, send):
    sites = add_sites(api, send.__name__, 2)
    steps = [("abort", 100), ("commit", 1), ("abort", 100), ("commit", 2), ("abort", 100)]
    send(
        kafka,
        topic,
        [
            (ending, *hour_of(site, hour, kw))
            for site in sites
            for hour, (ending, kw) in enumerate(steps)
        ],
    )
    await_no_lag(up)
    for site in sites:
        await_kwh(api, site, 3)


def test_odd_but_sound_records_are_billed(api, kafka, topic):
    [site] = add_sites(api, "odd", 1)
    key, value = hour_of(site, 0, 1)
    librdkafka(kafka, topic, [(key, codecs.BOM_UTF8 + value.encode())])
    librdkafka(kafka, topic, [(None, hour_of(site, 1, 2)[1])])
    librdkafka(kafka, topic, [(b"\xff" * 500_000, hour_of(site, 2, 4)[1])])
    headers = [("traceparent", None), ("large", b"\xff" * 500_000)]
    librdkafka(kafka, topic, [hour_of(site, 3, 8)], headers=headers)
    key, value = hour_of(site, 4, 16)
    elsewhere = (partition_of(key, 3) + 1) % 3
    librdkafka(kafka, topic, [(key, value + " " * 3_000_000)], "zstd", partition=elsewhere)
    key, value = hour_of(site, 5, 32)
    librdkafka(kafka, topic, [(key, value.encode("utf-16"))])
    await_kwh(api, site, 63)


def test_any_record_becomes_a_dead_letter_with_an_alert(up, api, kafka, topic):
    [site] = add_sites(api, "poisoned", 1)
    key, value = hour_of(site, 0, 7)
    poison = [b"\x0b" * 200_000, b'"' * 900_000, b"\xff" * 5_000_000, b"[" * 100_000, b"", None]
    for one in [*poison, b"0" * 40_000_000, value]:
        librdkafka(kafka, topic, [(key, one)], "zstd")
    await_kwh(api, site, 7)

    letters = await_letters(up, len(poison), tenant="acme", source_key=key)
    assert base64.b64decode(letters[0]["body"]) == poison[0]
    assert [one["body_is_cut"] for one in letters] == [False, True, True, False, False, False]
    assert "tombstone" in letters[-1]["reason"]
    [inflated] = await_letters(up, 1, tenant="unknown")
    assert "inflates to more than 32 MiB" in inflated["reason"]
    alerts = ok(api.get("/v1/alerts"))["alerts"]
    assert [one["subject"] for one in alerts if one["code"] == "dead-letters"] == ["metering"]
    assert not up.log_lines("up", level="ERROR")


def test_a_letter_too_long_to_keep_whole_is_replayed(up, api, kafka, topic):
    key, value = hour_of("late", 0, 9)
    librdkafka(
        kafka, topic, [(key, value + " " * 3_000_000)], "lz4", partition=partition_of(key, 3)
    )
    [letter] = await_letters(up, 1, source_key=key)
    assert letter["body_is_cut"]
    add_site(api, "late", tariff={"import_price": 1})
    [listed] = [one for one in ok(api.get("/v1/dead-letters"))["letters"] if "late" in one["body"]]
    assert ok(api.post("/v1/dead-letters/replay", json={"ids": [listed["id"]]}))["closed"]
    await_kwh(api, "late", 9)


def add_partitions(deployment, count):
    admin = AdminClient({"bootstrap.servers": deployment.settings.kafka})

    def counts():
        topics = admin.list_topics().topics.values()
        ours = (one for one in topics if one.topic.startswith(deployment.settings.namespace))
        return {one.topic: len(one.partitions) for one in ours}

    changes = admin.create_partitions([NewPartitions(name, count) for name in counts()])
    for change in changes.values():
        change.result(60)
    eventually(lambda: set(counts().values()) == {count})
    return admin


def test_added_partitions_and_a_rebuild_change_no_site_s_load(up, api, kafka, topic):
    sites = add_sites(api, "grown", 6)
    librdkafka(kafka, topic, [hour_of(site, 0, 90) for site in sites])
    add_partitions(up, 7)
    for number, site in enumerate(sites):
        librdkafka(kafka, topic, [hour_of(site, 1, 10)], partition=number + 1)
    for site in sites:
        await_kwh(api, site, 100)
    assert any("partitions have been added" in one["message"] for one in up.log_lines("up"))

    def loads():
        every = [one["id"] for one in ok(api.get("/v1/sites", params={"limit": 100}))["sites"]]
        since = {"from": to_text(START), "to": to_text(START + 96 * QUARTER)}
        return {site: ok(api.get(f"/v1/sites/{site}/load", params=since)) for site in every}

    before = loads()
    run_stowatt("rebuild", "--force", environment=up.environment)
    assert loads() == before
    librdkafka(kafka, topic, [hour_of(site, 2, 1) for site in sites])
    for site in sites:
        await_kwh(api, site, 101)


def test_a_rebuild_finds_what_the_first_release_left_on_other_partitions(tmp_path, kafka, redis):
    """It kept no count, so after partitions were added it put each site on another."""
    sites = [f"site-{number}" for number in range(6)]
    with Deployment(tmp_path, kafka, redis, partitions=1) as old, old.client("acme") as api:
        old.start("gateway")
        for site in sites:
            add_site(api, site, tariff={"import_price": 1})
        topic = old.topic("meter-readings")
        librdkafka(kafka, topic, [hour_of(site, hour, 90) for site in sites for hour in (0, 1)])
        admin, marker = add_partitions(old, 3), f"{old.settings.namespace}.partition-count.1"
        admin.delete_topics([marker])[marker].result(60)
        eventually(lambda: ensure_topics(old.settings) == 3)
        for site in sites:
            home = partition_of(f"acme/{site}", 3)
            librdkafka(kafka, topic, [hour_of(site, 1, 10)], partition=home)

        run_stowatt("rebuild", "--force", environment=old.environment)
        span = {"from": to_text(START), "to": to_text(START + 8 * QUARTER)}
        for site in sites:
            intervals = ok(api.get(f"/v1/sites/{site}/load", params=span))["intervals"]
            assert [one["load_kw"] for one in intervals] == [90] * 4 + [10] * 4
