"""The topics: their names, how long they keep records, and creating them."""

import logging
import pkgutil
import socket
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib import import_module
from urllib.parse import urlsplit

from aiokafka.partitioner import murmur2
from kafka import KafkaAdminClient
from kafka.errors import KafkaError, TopicAlreadyExistsError

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY
from stowatt_runtime import events
from stowatt_runtime.access.credentials import kafka_options
from stowatt_runtime.errors import UnreachableError
from stowatt_runtime.settings import Settings

log = logging.getLogger(__name__)

CONNECT_SECONDS = 5
COMPACTION_LAG = "min.compaction.lag.ms"
COMPRESSION = "compression.type"
_COMPRESSED_FROM_MS = 365 * DAY * 1000
_BROKERS_DEFAULT = -1


def event_kinds() -> list[type[events.Event]]:
    """Every class of event that has a topic."""
    found = {
        kind.topic: kind
        for module in pkgutil.iter_modules(events.__path__)
        for kind in vars(import_module(f"{events.__name__}.{module.name}")).values()
        if isinstance(kind, type) and issubclass(kind, events.Event) and "topic" in vars(kind)
    }
    return [found[topic] for topic in sorted(found)]


def topic_config(kind: type[events.Event]) -> dict[str, str]:
    """All that decides what the topic keeps, so that none of it is left to the broker."""
    if kind.retention == "latest per key":
        # Time in which to publish a key's standing record again, if an older one has come last.
        return {"cleanup.policy": "compact", COMPACTION_LAG: str(7 * DAY * 1000)}
    ms = -1 if kind.retention == "forever" else kind.retention * DAY * 1000
    config = {"cleanup.policy": "delete", "retention.ms": str(ms), "retention.bytes": "-1"}
    # gzip is the one codec that every client reads without a further library.
    return config | ({} if 0 < ms < _COMPRESSED_FROM_MS else {COMPRESSION: "gzip"})


def topic_name(settings: Settings, kind: type[events.Event]) -> str:
    return f"{settings.namespace}.{kind.topic}.v1"


def partition_of(key: str, partitions: int) -> int:
    """The partition that Kafka's own Java client gives this key."""
    return _hash(key) % partitions


@lru_cache(maxsize=1 << 17)
def _hash(key: str) -> int:
    return int(murmur2(key.encode())) & 0x7FFFFFFF


@contextmanager
def kafka_admin(settings: Settings) -> Iterator[KafkaAdminClient]:
    try:
        admin = KafkaAdminClient(
            **kafka_options(settings), bootstrap_timeout_ms=CONNECT_SECONDS * 1000
        )
    except KafkaError as error:
        raise UnreachableError(_why_not_connected(settings)) from error
    try:
        yield admin
    finally:
        admin.close()


def _why_not_connected(settings: Settings) -> str:
    """kafka-python reports a time-out whatever the cause, so see how far a connection gets."""
    tls = kafka_options(settings).get("ssl_context")
    try:
        first = urlsplit(f"//{settings.servers[0]}")
        with socket.create_connection((first.hostname, first.port or 9092), 3) as connection:
            if tls:
                tls.wrap_socket(connection, server_hostname=first.hostname).close()
    except (OSError, ValueError) as error:
        return f"cannot reach Kafka at {settings.kafka} ({error}); start it, or set STOWATT_KAFKA"
    return (
        f"Kafka at {settings.kafka} refused the login, or is still starting; check "
        "STOWATT_KAFKA_TLS, _USERNAME, _PASSWORD, _SASL_MECHANISM and _CERT_FILE"
    )


def _raise_marker(settings: Settings) -> str:
    """Starts the name of the empty topic that `stowatt partitions raise` leaves."""
    return f"{settings.namespace}.partition-count.raised."


def raised_counts(settings: Settings, topics: Iterable[str]) -> list[int]:
    return sorted(_numbers_after(_raise_marker(settings), topics))


def create_raise_marker(settings: Settings, count: int) -> None:
    """From now on, every process that starts puts the sites on so many partitions."""
    name, replicas = f"{_raise_marker(settings)}{count}", settings.replicas or _BROKERS_DEFAULT
    with kafka_admin(settings) as admin:
        try:
            admin.create_topics({name: {"replication_factor": replicas, "num_partitions": 1}})
        except KafkaError as error:
            raise InputError(f"cannot create topic {name}: {error}") from error


def ensure_topics(settings: Settings) -> int:
    """Create the topics that are missing, and return the number of partitions that sites are on."""
    return prepare_topics(settings)[-1]


def prepare_topics(settings: Settings) -> tuple[int, ...]:
    """The same, but returns every number that they have been on, oldest first.

    Each is kept in the name of an empty topic, where neither retention nor a loss of Redis can
    reach it. Without them, the earlier records of a site that has moved could not be found.
    """
    configs = {topic_name(settings, kind): topic_config(kind) for kind in event_kinds()}
    marker = f"{settings.namespace}.partition-count."
    with kafka_admin(settings) as admin:
        names = set(admin.list_topics())
        described = admin.describe_topics(sorted(found)) if (found := names & set(configs)) else []
        counts = {topic["name"]: len(topic["partitions"]) for topic in described}
        noted, raised = _numbers_after(marker, names), raised_counts(settings, names)
        if raised and not noted:
            raise InputError(f"topic {marker}N is gone; create it, with the first count for N")
        partitions = _partitions_in_use(counts, raised[-1:] or noted, settings.partitions)
        replicas = {"replication_factor": settings.replicas or _BROKERS_DEFAULT}
        missing = {
            name: {**replicas, "num_partitions": partitions, "configs": config}
            for name, config in configs.items()
            if name not in counts
        }
        if not noted:
            missing[f"{marker}{partitions}"] = {**replicas, "num_partitions": 1}
        answer = admin.create_topics(missing, raise_errors=False) if missing else {"topics": []}
    for topic in answer["topics"]:
        # Another service that started at the same moment may have been quicker.
        if topic["error_code"] not in (0, TopicAlreadyExistsError.errno):
            trouble = f"cannot create topic {topic['name']}: {topic['error_message']}"
            if topic["name"] in configs:
                raise InputError(trouble)
            log.warning("%s; until it exists, add no partitions to the other topics", trouble)
    warn_of_added_partitions([name for name in counts if counts[name] > partitions], partitions)
    return min(noted, default=partitions), *raised


def warn_of_added_partitions(topics: Collection[str], partitions: int) -> None:
    if topics:
        log.warning(
            "partitions have been added to %s; sites stay on the first %d, and records that "
            "arrive on the others are moved there, until `stowatt partitions raise`",
            ", ".join(sorted(topics)),
            partitions,
        )


def _numbers_after(prefix: str, names: Iterable[str]) -> list[int]:
    ends = (name.removeprefix(prefix) for name in names if name.startswith(prefix))
    return [int(end) for end in ends if end.isdecimal() and int(end)]


def _partitions_in_use(counts: dict[str, int], noted: list[int], for_new_topics: int) -> int:
    if not noted:
        if len(set(counts.values())) > 1:
            raise InputError(
                f"a site must have the same partition in every topic, but the counts are {counts}"
            )
        return next(iter(counts.values()), for_new_topics)
    partitions = min(noted)
    if too_few := {name: count for name, count in counts.items() if count < partitions}:
        raise InputError(f"sites are on {partitions} partitions, but these have fewer: {too_few}")
    return partitions
