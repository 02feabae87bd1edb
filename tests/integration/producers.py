"""Kafka's clients that we did not write, each with its own default partitioner."""

import subprocess
from pathlib import Path

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource

from stowatt_runtime.local.apache_kafka import maven_jars, missing_tools

CODECS = ("none", "gzip", "snappy", "lz4", "zstd")
JAVA = Path(__file__).with_name("java")

needs_apache_kafka = pytest.mark.skipif(bool(missing_tools()), reason="needs Java and Maven")


def librdkafka(kafka, topic, records, codec="none", **fields):
    """Send (key, value) pairs, as one batch for each partition."""
    options = {"compression.type": codec, "message.max.bytes": 100_000_000, "linger.ms": 1000}
    producer, errors = Producer({"bootstrap.servers": kafka, **options}), []
    producer.list_topics(topic, timeout=60)
    for key, value in records:
        producer.produce(topic, value, key, on_delivery=lambda e, _: errors.append(e), **fields)
    assert producer.flush(60) == 0
    assert not any(errors), errors


def librdkafka_transactions(kafka, topic, steps):
    """One transaction for each ("commit" or "abort", key, value)."""
    producer = Producer({"bootstrap.servers": kafka, "transactional.id": f"{topic}-librdkafka"})
    producer.init_transactions(60)
    for ending, key, value in steps:
        producer.begin_transaction()
        producer.produce(topic, value, key)
        assert producer.flush(60) == 0  # Or an abort would drop the record unsent.
        (producer.commit_transaction if ending == "commit" else producer.abort_transaction)(60)


def java_console(kafka, topic, records, codec="none"):
    options = ["--bootstrap-server", kafka, "--topic", topic, "--compression-codec", codec]
    options += ["--sync", "--reader-property", "parse.key=true"]
    _java(["org.apache.kafka.tools.ConsoleProducer", *options], records)


def java_transactions(kafka, topic, steps):
    _java([JAVA / "Transactions.java", kafka, topic], steps)


def _java(arguments, rows):
    quick = ["-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
    done = subprocess.run(
        ["java", *quick, "-cp", f"{maven_jars(JAVA / 'pom.xml')}/*", *arguments],
        input="".join("\t".join(row) + "\n" for row in rows),
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert done.returncode == 0, done.stderr


def configure_topic(kafka, topic, config):
    """Set a topic's options. None returns one to the broker's default."""
    admin, operation = AdminClient({"bootstrap.servers": kafka}), AlterConfigOpType
    entries = [
        ConfigEntry(key, value, incremental_operation=operation.SET if value else operation.DELETE)
        for key, value in config.items()
    ]
    resource = ConfigResource("topic", topic, incremental_configs=entries)
    admin.incremental_alter_configs([resource])[resource].result(60)


def topic_options(kafka, topic):
    admin, resource = AdminClient({"bootstrap.servers": kafka}), ConfigResource("topic", topic)
    entries = admin.describe_configs([resource])[resource].result(60)
    return {name: entry.value for name, entry in entries.items()}
