"""The faults. Each lives through some intervals, and returns what it did and saw."""

import asyncio
import json
import os
import signal
from collections import Counter
from collections.abc import Callable
from contextlib import asynccontextmanager
from functools import partial
from typing import NamedTuple

from stowatt.base.timeline import DAY, to_text
from stowatt_cli.platform import WORKERS
from stowatt_runtime.observability.outages import outlast_outages
from tests.builders import site_fields
from tests.faults import plugin, servers
from tests.faults.cluster import until
from tests.faults.fleet import CORRECTED, PLUGGED, STEP, STOPPED, TENANT
from tests.faults.tripwire import (
    BEFORE_ACKNOWLEDGING,
    BEFORE_PUBLISHING,
    BEFORE_STORING,
    BEFORE_WRITING,
)

AWAY_INTERVALS = 6
"""Longer than a site's usual `max_gap_minutes`."""


class Fault(NamedTuple):
    name: str
    run: Callable
    intervals: int = 1


@asynccontextmanager
async def held(fleet, name, point):
    """Live through an interval. The block runs while that process is held at that point."""
    wire = fleet.cluster.wire(name)
    wire.lay(point)
    async with asyncio.TaskGroup() as tasks:
        interval = tasks.create_task(fleet.interval())
        await until(lambda: wire.is_tripped() or interval.done(), f"{name} is held")
        assert wire.is_tripped(), f"{name} never came to the point {point}"
        yield wire
        wire.release()


def kill(name, point):
    async def run(fleet):
        async with held(fleet, name, point):
            fleet.cluster.processes[name].stop(kill=True)
            fleet.cluster.start(name)
        return point

    return Fault(f"kill -9 {name}", run)


async def _join(fleet, names=WORKERS):
    cluster = fleet.cluster

    def has_logged(text):
        lines = ([line["message"] for line in cluster.log_lines(f"{name}2")] for name in names)
        return all(any(text in message for message in messages) for messages in lines)

    async with held(fleet, "metering", BEFORE_PUBLISHING):
        cluster.start(*names, label="2")
        await until(partial(has_logged, "running"), "the second workers run")
    await until(partial(has_logged, "owns partitions ["), "the second workers have joined")
    return f"of {len(names)} services, during a batch"


async def _leave(fleet):
    processes = fleet.cluster.processes
    async with held(fleet, "metering2", BEFORE_PUBLISHING):
        leaving = [processes.pop(name) for name in [*processes] if name.endswith("2")]
        for process in leaving:
            os.kill(process.pid, signal.SIGTERM)
    for process in leaving:
        await asyncio.to_thread(process.stop)
    assert {process.exit_code for process in leaving} == {0}
    return "SIGTERM during a batch; each exited with 0"


async def _freeze(fleet):
    async with held(fleet, "metering", BEFORE_WRITING):
        pass
    await fleet.interval()
    os.kill(fleet.cluster.processes["metering"].pid, signal.SIGCONT)

    async def is_back():
        answer = await asyncio.to_thread(fleet.cluster.operations, "metering", "/readyz")
        return answer.is_success and len(fleet.cluster.log_lines("metering")) > lines

    lines = len(fleet.cluster.log_lines("metering"))
    await until(is_back, "metering is back")
    await fleet.interval()
    return f"{BEFORE_WRITING}, while its successor settled two intervals"


async def _restart_broker(fleet):
    broker, http = fleet.cluster.broker, fleet.http
    reading = {"time": to_text(fleet.start - DAY), "power_kw": 1}
    await fleet.call("POST", "/v1/sites", site_fields(id="bystander"))
    async with held(fleet, "metering", BEFORE_PUBLISHING):
        broker.stop(kill=True)
        answers = await asyncio.gather(
            http.post("/v1/sites/bystander/readings", json=reading),
            http.post("/v1/sites", json=site_fields(id="refused")),
            http.put("/v1/shadow", json={}),
            http.get("/readyz"),
        )
        assert [answer.status_code for answer in answers] == [503] * 4
        await asyncio.to_thread(broker.start)
    assert (await http.get("/v1/sites/refused")).status_code == 404
    return "kill -9 during a batch; the gateway answered 503 to each write"


async def _restart_redis(fleet):
    async with held(fleet, "accounting", BEFORE_STORING):
        fleet.cluster.redis.stop(kill=True)
        assert (await fleet.http.get("/v1/fleet")).status_code == 503
        await asyncio.to_thread(fleet.cluster.redis.start)
    return "kill -9 during a batch"


async def _fail_over(fleet):
    """There and back, so that the later faults meet the server that they can restart."""
    cluster = fleet.cluster
    with servers.with_replica(cluster.folder, cluster.redis.port) as pair:
        for name, point in (("accounting", BEFORE_STORING), ("metering", BEFORE_PUBLISHING)):
            async with held(fleet, name, point):
                await asyncio.to_thread(pair.fail_over)
                await outlast_outages(fleet.runtime.check)  # This process must follow too.
            await asyncio.to_thread(cluster.await_ready)
            await fleet.call("PUT", f"/v1/sites/{STOPPED}/stop", {})
    return "twice during a batch; the demoted primary kept its connections open"


async def _fill_redis(fleet):
    cluster = fleet.cluster

    async def all_say_so():
        asked = (asyncio.to_thread(cluster.operations, one, "/readyz") for one in cluster.processes)
        return all("memory limit" in answer.text for answer in await asyncio.gather(*asked))

    async with held(fleet, "accounting", BEFORE_STORING) as wire:
        with servers.memory_full(cluster.settings.redis):
            wire.release()
            await until(all_say_so, "every process says that Redis is full")
            assert "memory limit" in (await fleet.http.get("/readyz")).json()["detail"]
    await asyncio.to_thread(cluster.await_ready)
    return f"during a batch; /readyz of all {len(cluster.processes)} processes named the cause"


async def _compact(fleet):
    cluster, topics = fleet.cluster, ("commands", "keys", "sites", "groups")

    def send_the_oldest_again():
        for name in topics:
            for key, value in dict(reversed(servers.records_of(cluster, name))).items():
                if b'"time"' in value:  # Poison would only become another dead letter.
                    servers.produce(cluster, name, key, value)

    await asyncio.to_thread(send_the_oldest_again)
    await fleet.await_compaction_check()
    await cluster.drain(fleet.subscriptions)
    removed = await asyncio.to_thread(servers.compact, cluster, *topics)
    await _wipe_redis(fleet)
    return f"old records came last, Kafka's cleaner removed {removed}, and Redis was wiped"


async def _wipe_redis(fleet):
    cluster, redis = fleet.cluster, fleet.runtime.store.redis.requiring(None)
    async with asyncio.TaskGroup() as tasks:
        (wire := cluster.wire("metering")).lay(BEFORE_PUBLISHING)
        tasks.create_task(fleet.interval())
        await until(wire.is_tripped, "metering is held")
        fleet.undisturbed.clear()
        await redis.flushall()
        await fleet.runtime.clock.set(fleet.world.now)  # A real clock would not have stopped.
        wire.release()
        assert (await fleet.http.get("/v1/fleet")).status_code == 503
        report = json.loads(await cluster.stowatt("rebuild", "--json"))
        await _resume(fleet)
    return f"during a batch, with services running; {sum(report['records'].values()):,} records"


async def _resume(fleet):
    """Wait by Kafka's word, and then have the clock start its count afresh."""
    await fleet.cluster.drain(fleet.subscriptions)
    prefix = fleet.runtime.store.prefix
    await fleet.runtime.store.redis.delete(f"{prefix}:clock:published", f"{prefix}:clock:handled")
    fleet.undisturbed.set()


async def _deliver_twice(fleet):
    files = [fleet.cluster.wire(name).twice for name in WORKERS]
    for file in files:
        file.touch()
    for _ in range(3):
        await fleet.interval()
    counts = [sum(map(int, file.read_text().split())) for file in files]
    assert all(counts)
    for file in files:
        file.unlink()
    return f"{sum(counts):,} records"


async def _rewind(fleet):
    cluster = fleet.cluster
    await asyncio.gather(*(asyncio.to_thread(cluster.processes[name].stop) for name in WORKERS))
    await asyncio.to_thread(cluster.forget_offsets, WORKERS)
    cluster.start(*WORKERS)
    await _resume(fleet)
    await fleet.interval()
    return "every service read its topics again from the start"


async def _poison(fleet):
    cluster, key = fleet.cluster, f"{TENANT}/{CORRECTED}"
    junk = [b"\xff\x00\xfe", b"", b"[1, 2", json.dumps({"tenant": TENANT, "site": 7}).encode()]
    expected = Counter({one: len(junk) for one in fleet.subscriptions})
    records = [(topic, value) for topic in {topic for _, topic in expected} for value in junk]
    sound = {"time": to_text(fleet.start), "minutes": 15, "power_kw": 999}
    for site, readings in {
        "nowhere": [sound],
        # Both are faulty, since a sound reading beside them would count.
        CORRECTED: [sound | {"power_kw": None}, sound | {"time": to_text(fleet.start + 9 * DAY)}],
    }.items():
        body = {"tenant": TENANT, "site": site, "readings": readings}
        records.append((cluster.topic("meter-readings"), json.dumps(body).encode()))
        expected["metering", records[-1][0]] += 1
    for topic, value in records:
        await fleet.runtime.producer.send_and_wait(topic, value, key.encode())
    await fleet.await_compaction_check()
    await fleet.interval()
    await cluster.drain(fleet.subscriptions)
    letters = (await fleet.call("GET", "/v1/dead-letters?limit=1000"))["letters"]
    assert Counter((letter["service"], letter["topic"]) for letter in letters) == expected
    await fleet.call("POST", "/v1/dead-letters/discard", {})
    return f"{len(records)} records became {len(letters)} dead letters"


def plugin_that(fault, cause):
    async def run(fleet):
        (order := fleet.cluster.folder / plugin.ORDER).write_text(fault)
        await fleet.interval()
        order.unlink()
        alerts = (await fleet.call("GET", "/v1/alerts"))["alerts"]
        [alert] = [one for one in alerts if one["code"] == "plan-failed"]
        assert alert["subject"] == PLUGGED
        assert cause in alert["message"], alert["message"]
        await fleet.interval()
        return "an alert named the cause, and the last schedule stood"

    return Fault(f"a plugin that {fault}", run, 2)


async def dispatch_away(fleet):
    """The one fault that changes what batteries do: they go back to rest by their own timers."""
    await fleet.interval(seconds=fleet.cluster.settings.control_seconds)
    plants = [one.device.plant for one in fleet.world.sites]
    moving = sum(bool(plant.battery_kw) for plant in plants)
    assert moving, "there is nothing for the outage to change"
    fleet.cluster.processes.pop("dispatch").stop(kill=True)
    everyone = fleet.subscriptions
    fleet.subscriptions = [one for one in everyone if one[0] != "dispatch"]
    for _ in range(AWAY_INTERVALS - 1):
        await fleet.interval(is_driven=False)
    assert {plant.setpoint_kw for plant in plants} == {None}
    fleet.cluster.start("dispatch")
    fleet.subscriptions = everyone
    await fleet.interval()
    return f"for {AWAY_INTERVALS * STEP // 60} minutes; {moving} working batteries went to rest"


_POINTS = (BEFORE_PUBLISHING, BEFORE_STORING, BEFORE_ACKNOWLEDGING)
_TWICE = Fault("every message twice", _deliver_twice, 3)
_POISON = Fault("poison messages", _poison)
_REDIS_RESTART = Fault("Redis restarts", _restart_redis)
_WIPE = Fault("Redis wiped, and rebuilt", _wipe_redis)
_RAISES = plugin_that("raises", "no such tariff")

SHORT = [_TWICE, _POISON, _WIPE, kill("metering", BEFORE_PUBLISHING), _REDIS_RESTART, _RAISES]
FULL = [
    _TWICE,
    _POISON,
    _RAISES,
    plugin_that("returns an infeasible plan", "exceeds the battery's"),
    plugin_that("hangs", "no answer"),
    _REDIS_RESTART,
    Fault("Redis fails over", _fail_over, 2),
    Fault("Redis at its memory limit", _fill_redis),
    Fault("a rebuild after compaction", _compact),
    _WIPE,  # Before the kills, so that each successor has only what was rebuilt.
    *(kill(name, point) for name in WORKERS for point in _POINTS),
    *(kill("gateway", point) for point in _POINTS[:2]),
    Fault("second workers join", _join),
    Fault("a metering worker freezes", _freeze, 3),
    Fault("second workers leave", _leave),
    Fault("the broker restarts", _restart_broker),
    Fault("all offsets are lost", _rewind),
]
