"""What is checked of Kafka and Redis at start-up."""

import pytest
from confluent_kafka.admin import AdminClient, NewPartitions
from redis import Redis

from stowatt.base.errors import InputError
from stowatt_runtime.kafka.topics import COMPACTION_LAG, ensure_topics
from stowatt_runtime.local.embedded import embedded_broker, valkey
from stowatt_runtime.observability.preflight import warn_of_unsafe_servers
from stowatt_runtime.runtime import connect
from tests.deployment import Deployment, eventually
from tests.integration.producers import configure_topic, needs_apache_kafka, topic_options

pytestmark = needs_apache_kafka


async def warnings_about(deployment, caplog):
    caplog.clear()
    async with connect(deployment.settings) as runtime:
        await warn_of_unsafe_servers(runtime)
    return sorted(one.message for one in caplog.records if one.name.endswith("preflight"))


def reconfigure(deployment, name, key, value):
    kafka, topic = deployment.settings.kafka, deployment.topic(name)
    before = eventually(lambda: topic_options(kafka, topic))[key]
    configure_topic(kafka, topic, {key: value})
    eventually(lambda: topic_options(kafka, topic)[key] != before)


async def test_each_setting_that_would_lose_data_is_named(tmp_path, kafka, redis, caplog):
    deployment = Deployment(tmp_path, kafka, redis, partitions=1)
    assert await warnings_about(deployment, caplog) == []
    unsafe = [
        ("audit", "retention.bytes", "1000000"),
        ("commands", "cleanup.policy", "compact,delete"),
        ("dead-letters", "max.message.bytes", "100000"),
        ("keys", COMPACTION_LAG, "5"),
        ("ledger", "retention.ms", "604800000"),
        ("meter-readings", "retention.ms", "604800000"),
        ("telemetry", "cleanup.policy", "compact"),
    ]
    for change in [*unsafe, ("load", "retention.ms", "-1"), ("sites", COMPACTION_LAG, None)]:
        reconfigure(deployment, *change)
    assert [one.split(", so ")[0] for one in await warnings_about(deployment, caplog)] == [
        f"topic {deployment.topic(name)} has {key}={value}" for name, key, value in unsafe
    ]
    # As release 0.1.0 left it, and so mended.
    eventually(lambda: topic_options(kafka, deployment.topic("sites"))[COMPACTION_LAG] != "0")


async def test_eviction_is_named_unless_redis_forbids_the_question(tmp_path, kafka, caplog):
    with valkey(tmp_path, options=["--maxmemory-policy", "allkeys-lru"]) as server:
        deployment = Deployment(tmp_path, kafka, f"127.0.0.1:{server.port}", partitions=1)
        with Redis("127.0.0.1", server.port) as client:
            client.execute_command("ACL", "SETUSER", "default", "-config")
            [warning] = await warnings_about(deployment, caplog)
            assert "maxmemory-policy=allkeys-lru" in warning
            client.execute_command("ACL", "SETUSER", "default", "-info")
            assert await warnings_about(deployment, caplog) == []


async def test_another_make_of_broker_passes(tmp_path, redis, caplog):
    with embedded_broker(tmp_path) as broker:
        deployment = Deployment(tmp_path, f"127.0.0.1:{broker.port}", redis, partitions=1)
        assert await warnings_about(deployment, caplog) == []


def test_the_first_partition_count_stands_whichever_topics_grow(tmp_path, kafka, redis, caplog):
    deployment = Deployment(tmp_path, kafka, redis, partitions=1)
    admin, topic = AdminClient({"bootstrap.servers": kafka}), deployment.topic("meter-readings")
    admin.create_partitions([NewPartitions(topic, 3)])[topic].result(60)
    eventually(lambda: len(admin.list_topics().topics[topic].partitions) == 3)
    assert ensure_topics(deployment.settings.model_copy(update={"partitions": 3})) == 1
    assert f"partitions have been added to {topic};" in caplog.text


def test_a_replication_factor_is_asked_for_only_if_it_is_set(tmp_path, kafka, redis):
    assert Deployment(tmp_path, kafka, redis, partitions=1).settings.replicas is None
    with pytest.raises(InputError, match="replication factor of 3"):
        Deployment(tmp_path, kafka, redis, replicas=3)
