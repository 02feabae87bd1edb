"""Check at start-up that Kafka and Redis will keep what they are given.

A fault is logged and the service starts all the same: refusing would bring back no data, and would
leave the batteries without their emergency stop.
"""

import asyncio
import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from kafka.errors import KafkaError
from redis.exceptions import RedisError

from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.kafka.topics import (
    COMPACTION_LAG,
    COMPRESSION,
    event_kinds,
    kafka_admin,
    topic_config,
    topic_name,
)
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.settings import Settings

log = logging.getLogger(__name__)

_RECORD_BYTES = 1_000_000


async def warn_of_unsafe_servers(runtime: Runtime) -> None:
    faults = await asyncio.to_thread(_check_topics, runtime.settings)
    for fault in [*faults, *await _check_redis(runtime)]:
        log.warning("%s", fault)


async def _check_redis(runtime: Runtime) -> list[str]:
    try:  # Hosted servers forbid CONFIG, and mostly allow INFO.
        memory = await runtime.store.redis.requiring(None).info("memory")
    except (RedisError, UnavailableError):
        memory = {}
    policy = memory.get("maxmemory_policy")
    if policy is None:
        log.info("Redis does not tell its maxmemory-policy; see that it is noeviction")
    if policy in (None, "noeviction"):
        return []
    return [
        f"Redis has maxmemory-policy={policy}, so at its memory limit it drops state unnoticed; "
        "set maxmemory-policy=noeviction"
    ]


def _check_topics(settings: Settings) -> list[str]:
    wanted = {topic_name(settings, kind): topic_config(kind) for kind in event_kinds()}
    faults, found = [], {}
    with suppress(KafkaError, UnavailableError), kafka_admin(settings) as admin:
        resources = [ConfigResource("TOPIC", name) for name in wanted]
        found = admin.describe_configs(resources, config_filter="all").get("topic", {})
        for name, entries in found.items():
            actual = {key: entry["value"] for key, entry in entries.items() if entry["value"]}
            inherited = {
                key
                for key, entry in entries.items()
                if entry.get("config_source") not in (None, "DYNAMIC_TOPIC_CONFIG")
            }
            actual |= _alter(admin, name, _lacking(wanted[name], actual, inherited))
            faults += [f"topic {name} has {one}" for one in _faults_in(actual, wanted[name])]
    if untold := [name for name in wanted if not found.get(name)]:
        log.info("Kafka does not tell the retention of %d topics, so it is unchecked", len(untold))
    return faults


def _lacking(
    wanted: Mapping[str, str], actual: Mapping[str, str], inherited: set[str]
) -> dict[str, str]:
    """The settings that release 0.1.0 made its topics without. A topic's own are left alone."""
    lacks = {
        COMPACTION_LAG: int(actual.get(COMPACTION_LAG, 0)) < int(wanted.get(COMPACTION_LAG, 0)),
        COMPRESSION: COMPRESSION in wanted and actual.get(COMPRESSION) == "producer",
    }
    return {key: wanted[key] for key in inherited if lacks.get(key)}


def _alter(admin: KafkaAdminClient, name: str, change: dict[str, str]) -> dict[str, str]:
    """Returns what was changed."""
    if not change:
        return {}
    with suppress(KafkaError, ValueError):
        answer = admin.alter_configs([ConfigResource("TOPIC", name, change)], incremental=True)
        if answer["topic"][name] == "OK":
            return change
    return {}


def _faults_in(actual: Mapping[str, str], wanted: Mapping[str, str]) -> Iterator[str]:
    def fault(key: str, harm: str) -> str:
        return f"{key}={actual[key]}, so {harm}; set {key}={wanted.get(key, _RECORD_BYTES)}"

    def is_below(key: str, least: float) -> bool:
        return 0 <= int(actual.get(key, -1)) < least

    policies = {one.strip() for one in actual.get("cleanup.policy", "").split(",")}
    if wanted["cleanup.policy"] == "delete":
        if "compact" in policies:
            yield fault("cleanup.policy", "it keeps only each key's last record")
        ms = int(wanted["retention.ms"])
        if "delete" in policies and is_below("retention.ms", ms if ms > 0 else float("inf")):
            yield fault("retention.ms", "it drops records that are still needed")
        if "delete" in policies and is_below("retention.bytes", float("inf")):
            yield fault("retention.bytes", "it may drop records that are still needed")
    else:
        if "delete" in policies and any(
            is_below(key, float("inf")) for key in ("retention.ms", "retention.bytes")
        ):
            yield fault("cleanup.policy", "it drops records that still stand")
        if "compact" in policies and is_below(COMPACTION_LAG, int(wanted[COMPACTION_LAG])):
            yield fault(COMPACTION_LAG, "an older record that comes last may replace a newer")
    if is_below("max.message.bytes", _RECORD_BYTES):
        yield fault("max.message.bytes", "it refuses large records")
