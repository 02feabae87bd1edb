"""What happens to Kafka and Redis in service, brought about with their own commands."""

import time
from contextlib import contextmanager

from confluent_kafka import Consumer, KafkaError, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource
from redis import Redis

from stowatt_runtime.local.embedded import valkey
from stowatt_runtime.local.process import LOOPBACK, free_port
from tests.deployment import eventually

_COMPACT_NOW = {"segment.ms": 100, "min.compaction.lag.ms": 0, "min.cleanable.dirty.ratio": 0}
_FILLER = b"replay-filler/filler"
"""A key that a deployment passes over."""


class RedisPair:
    """A primary and its replica. The primary's port moves with the role, as a DNS name would."""

    def __init__(self, port, primary, replica):
        self._port, self.primary, self.replica = port, primary, replica
        for server in (primary, replica):
            server.config_set("repl-diskless-sync-delay", 0)
        replica.replicaof(LOOPBACK, port)

    def cut_off_replica(self):
        """Whatever is written from now on is lost in the failover."""
        self._await_link()
        self.primary.client_pause(600_000, all=False)
        eventually(lambda: self._offset(self.replica) == self._offset(self.primary))
        self.replica.replicaof("NO", "ONE")

    def fail_over(self):
        """Connections to the old primary stay open."""
        if self.replica.info("replication")["role"] == "slave":
            self.cut_off_replica()
        self.primary.config_set("port", free_port())
        self.replica.config_set("port", self._port)
        self.primary.replicaof(LOOPBACK, self._port)
        self.primary.client_unpause()
        self.primary, self.replica = self.replica, self.primary
        self._await_link()

    def _await_link(self):
        eventually(lambda: self.replica.info("replication")["master_link_status"] == "up")

    @staticmethod
    def _offset(server):
        return server.info("replication")["master_repl_offset"]


@contextmanager
def with_replica(folder, port):
    (folder := folder / "replica").mkdir(exist_ok=True)
    with (
        valkey(folder) as second,
        Redis(LOOPBACK, port, single_connection_client=True) as primary,
        Redis(LOOPBACK, second.port, single_connection_client=True) as replica,
    ):
        yield RedisPair(port, primary, replica)


@contextmanager
def memory_full(url):
    with Redis.from_url(url) as redis:
        redis.config_set("maxmemory", redis.info("memory")["used_memory"] // 4)
        try:
            yield
        finally:
            redis.config_set("maxmemory", 0)


def produce(deployment, name, key, value, partition=-1):
    """With librdkafka. Returns the record's partition and offset."""
    options = {"bootstrap.servers": deployment.settings.kafka, "partitioner": "murmur2_random"}
    producer, receipts = Producer(options), []
    producer.produce(
        deployment.topic(name), value, key, partition, lambda *receipt: receipts.append(receipt)
    )
    producer.flush(60)
    [(error, record)] = receipts
    assert error is None, error
    return record.partition(), record.offset()


def records_of(deployment, name, partition=None):
    """The key and value of every record that the topic, or one partition, still has."""
    options = {"group.id": "unused", "enable.auto.commit": False, "enable.partition.eof": True}
    options |= {"bootstrap.servers": deployment.settings.kafka, "fetch.wait.max.ms": 10}
    consumer, found = Consumer(options), []
    unfinished = set(range(deployment.settings.partitions)) if partition is None else {partition}
    try:
        consumer.assign([TopicPartition(deployment.topic(name), n, 0) for n in unfinished])
        while unfinished:
            record = consumer.poll(60)
            if error := record.error():
                assert error.code() == KafkaError._PARTITION_EOF, error
                unfinished.discard(record.partition())
            elif record.key() != _FILLER:
                found.append((record.key(), record.value()))
    finally:
        consumer.close()
    return found


def compact(deployment, *names):
    """Have Kafka's log cleaner leave a partition one record a key. Returns how many it removed."""

    def has_one_for_each_key(name):
        numbers = range(deployment.settings.partitions)
        keys = [(n, key) for n in numbers for key, _ in records_of(deployment, name, n)]
        if len(keys) == len(set(keys)):
            return True
        time.sleep(0.2)
        for partition in numbers:  # The open segment is never cleaned.
            produce(deployment, name, _FILLER, b"{}", partition)
        return False

    before = sum(len(records_of(deployment, name)) for name in names)
    admin = AdminClient({"bootstrap.servers": deployment.settings.kafka})
    _configure(admin, "broker", "1", {"log.cleaner.backoff.ms": 200})
    for name in names:
        _configure(admin, "topic", deployment.topic(name), _COMPACT_NOW)
    for name in names:
        eventually(lambda name=name: has_one_for_each_key(name))
        usual = {"segment.ms": 604_800_000, "min.compaction.lag.ms": 604_800_000}
        _configure(admin, "topic", deployment.topic(name), usual)
    return before - sum(len(records_of(deployment, name)) for name in names)


def _configure(admin, kind, name, values):
    entries = [
        ConfigEntry(setting, str(value), incremental_operation=AlterConfigOpType.SET)
        for setting, value in values.items()
    ]
    resource = ConfigResource(kind, name, incremental_configs=entries)
    admin.incremental_alter_configs([resource])[resource].result(60)
