"""A stop is given while Kafka or Redis is away, on the wall clock.

`stowatt up` drives one simulated battery, and an edge agent another. The agent and the operator
use a second gateway, so that the stop must cross from one process to another.
"""

import asyncio
import json
import os
import signal
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime, timedelta
from typing import NamedTuple

import httpx
from redis import Redis

from stowatt_edge.agent import running_agent
from stowatt_edge.clock import Machine
from stowatt_edge.settings import EdgeSettings
from stowatt_runtime.kafka.topics import partition_of
from stowatt_runtime.local.apache_kafka import apache_kafka
from stowatt_runtime.local.embedded import valkey
from stowatt_runtime.local.process import LOOPBACK, Process, free_port
from stowatt_runtime.runtime import connect
from stowatt_runtime.store.staging import replacing
from tests.builders import site_fields
from tests.deployment import STOWATT, Deployment, run_stowatt
from tests.faults import servers
from tests.faults.cluster import until
from tests.faults.run import Outcome
from tests.faults.sentinels import watched_redis
from tests.integration.calls import ok
from tests.integration.workbench import workbench

SITES = ("central", "edge")
WORKING_KW = 2
TENANT, GROUP, EACH_SITE = (
    ["/v1/stop"],
    ["/v1/groups/street/stop"],
    [f"/v1/sites/{site}/stop" for site in SITES],
)


class Outage(NamedTuple):
    name: str
    during: Callable
    """Makes a context, given the rig."""
    warning: str
    paths: list[str]
    restarts: tuple[str, ...] = ()
    seconds: float = 0
    """For which the stop is watched before the store comes back."""


class Rig:
    def __init__(self, deployment, broker, redis, http):
        self.deployment, self.broker, self.redis, self.http = deployment, broker, redis, http
        self.plants, self.agent = {}, None

    async def call(self, method, path, body=None):
        return ok(await self.http.request(method, path, json=body))

    async def status_of(self, path, secret):
        headers = {"Authorization": f"Bearer {secret}"}
        return (await self.http.put(path, headers=headers)).status_code

    def are_at(self, battery_kw, sites=SITES):
        self.agent.line.redial()  # Its pauses grow to a minute.
        setpoints = [self.plants[site].setpoint_kw for site in sites]
        return all(kw is not None and abs(kw - battery_kw) < 0.05 for kw in setpoints)

    async def is_whole(self):
        """The gateway is ready, and serves the agent fully."""
        self.agent.line.redial()
        answers = [await self.http.get(path) for path in ("/readyz", "/v1/sites/edge/agent")]
        return all(one.is_success for one in answers) and answers[1].json()["connected"]


@asynccontextmanager
async def _killed(server):
    server.stop(kill=True)
    try:
        yield
    finally:
        await asyncio.to_thread(server.start)


@asynccontextmanager
async def _frozen(server):
    os.kill(server.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(server.pid, signal.SIGCONT)


@asynccontextmanager
async def _full(rig):
    with servers.memory_full(rig.deployment.settings.redis):
        yield


@asynccontextmanager
async def _read_only(rig):
    with Redis.from_url(rig.deployment.settings.redis) as redis:
        redis.replicaof(LOOPBACK, free_port())
        try:
            yield
        finally:
            redis.replicaof("NO", "ONE")


@asynccontextmanager
async def _being_rebuilt(rig):
    """By a rebuild that has begun, and is then overtaken by one that ends."""
    async with connect(rig.deployment.settings) as runtime:
        try:
            async with replacing(runtime.store):
                yield
                raise InterruptedError
        except InterruptedError:
            await _stowatt(rig, "rebuild", "--force")


@asynccontextmanager
async def _wiped(rig):
    with Redis.from_url(rig.deployment.settings.redis) as redis:
        redis.flushall()
    yield
    await _stowatt(rig, "rebuild")


@asynccontextmanager
async def _failing_over(rig):
    await asyncio.to_thread(rig.redis.await_replica)
    async with _killed(old := rig.redis.primary):
        yield
        await until(lambda: rig.redis.primary is not old, "the replica is promoted")


@asynccontextmanager
async def _redis_killed_after_a_raise(rig):
    deployment = rig.deployment
    for process in deployment.processes.values():
        await asyncio.to_thread(process.stop)
    count = 4 * deployment.settings.partitions
    await _stowatt(rig, "partitions", "raise", count)
    deployment.settings = deployment.settings.model_copy(update={"partitions": count})
    rig.plants["central"].setpoint_kw = None  # As its revert timer would leave it.
    for process in deployment.processes.values():
        await asyncio.to_thread(process.start)
    await until(rig.is_whole, "the gateway is ready again")
    await until(lambda: rig.are_at(WORKING_KW), "both batteries work on the new partitions")
    async with _killed(rig.redis):
        yield


async def _stowatt(rig, *arguments):
    return await asyncio.to_thread(run_stowatt, *arguments, environment=rig.deployment.environment)


def _kafka_killed(rig):
    return _killed(rig.broker)


def _kafka_frozen(rig):
    return _frozen(rig.broker)


def _redis_killed(rig):
    return _killed(rig.redis)


def _redis_frozen(rig):
    return _frozen(rig.redis)


_NO_KAFKA, _NO_REDIS = "is in Redis alone", "is in Kafka alone"
_GATEWAY, _BOTH = ("gateway",), ("gateway", "up")

SHORT = [
    Outage("stop: Redis killed, the gateway restarts", _redis_killed, _NO_REDIS, GROUP, _GATEWAY),
    Outage("stop: Redis at its memory limit", _full, _NO_REDIS, EACH_SITE),
    Outage("stop: Kafka killed, the gateway restarts", _kafka_killed, _NO_KAFKA, TENANT, _GATEWAY),
]
OUTAGES = [
    *SHORT,
    Outage("stop: Redis killed", _redis_killed, _NO_REDIS, TENANT, seconds=90),
    Outage("stop: Redis frozen", _redis_frozen, _NO_REDIS, EACH_SITE, seconds=20),
    Outage("stop: Redis read-only", _read_only, _NO_REDIS, GROUP, seconds=10),
    Outage("stop: Redis being rebuilt", _being_rebuilt, _NO_REDIS, TENANT, seconds=10),
    Outage("stop: Redis wiped", _wiped, _NO_REDIS, EACH_SITE, seconds=10),
    Outage("stop: Kafka killed", _kafka_killed, _NO_KAFKA, EACH_SITE, seconds=90),
    Outage("stop: Kafka frozen", _kafka_frozen, _NO_KAFKA, GROUP, seconds=60),
    Outage("stop: Redis killed, everything restarts", _redis_killed, _NO_REDIS, TENANT, _BOTH),
    Outage("stop: Kafka killed, everything restarts", _kafka_killed, _NO_KAFKA, TENANT, _BOTH),
    Outage("stop: partitions raised, Redis killed", _redis_killed_after_a_raise, _NO_REDIS, GROUP),
]
FAILOVERS = [Outage("stop: Sentinel fails over", _failing_over, _NO_REDIS, TENANT, seconds=10)]


async def run_outages(folder, outages):
    """Yields an outcome for each, on a broker and a Redis of its own."""
    (folder := folder / "outages").mkdir()
    with valkey(folder, durable=True) as redis:
        async with _rig(folder, redis, f"redis://{LOOPBACK}:{redis.port}/0") as rig:
            for outage in outages:
                yield await _outcome(rig, outage)


async def run_failovers(folder, outages):
    (folder := folder / "failovers").mkdir()
    with watched_redis(folder, 3) as redis:
        async with _rig(folder, redis, redis.url, **redis.settings) as rig:
            for outage in outages:
                yield await _outcome(rig, outage)


@asynccontextmanager
async def _rig(folder, redis, url, **settings):
    async with AsyncExitStack() as stack:
        broker, port = stack.enter_context(apache_kafka(folder)), free_port()
        kafka = f"{LOOPBACK}:{broker.port}"
        deployment = stack.enter_context(
            Deployment(folder, kafka, url, control_seconds=1, **settings)
        )
        command = [*STOWATT, "serve", "gateway", "--port", str(port)]
        second = Process(command, folder / "gateway.log", port, deployment.environment)
        deployment.processes["gateway"] = second
        with deployment.client("acme") as first:
            await asyncio.gather(
                *map(asyncio.to_thread, (second.start, lambda: deployment.start("up")))
            )
            options = {"headers": first.headers, "timeout": 120, "trust_env": False}
        http = httpx.AsyncClient(base_url=f"http://{LOOPBACK}:{port}", **options)
        rig = Rig(deployment, broker, redis, await stack.enter_async_context(http))
        battery = {"capacity_kwh": 100}
        for site in SITES:
            bench = await stack.enter_async_context(workbench(battery=battery, clock=time.time))
            rig.plants[site] = bench.plant
            fields = {"id": site, "control": site, "group": "street", "device": bench.choice}
            await rig.call("POST", "/v1/sites", site_fields(battery=battery, **fields))
            override = {"battery_kw": WORKING_KW, "minutes": 600}
            await rig.call("PUT", f"/v1/sites/{site}/override", override)
        key = await rig.call("POST", "/v1/keys", {"role": "edge", "site": "edge"})
        given = EdgeSettings(url=str(http.base_url), key=key["secret"], allowed_devices=LOOPBACK)
        agent = running_agent(given, folder / "agent", Machine.real())
        rig.agent = await stack.enter_async_context(agent)
        stack.callback(asyncio.create_task(rig.agent.control_forever()).cancel)
        await until(lambda: rig.are_at(WORKING_KW), "both batteries work")
        yield rig


async def _outcome(rig, outage):
    began, processes = time.monotonic(), rig.deployment.processes
    revoked, viewer = [
        await rig.call("POST", "/v1/keys", {"role": role}) for role in ("operator", "viewer")
    ]
    await rig.call("DELETE", f"/v1/keys/{revoked['id']}")
    # A dispatch worker that starts in an outage gets no lease, and so drives nothing until it ends.
    reachable = ("edge",) if "up" in outage.restarts else SITES
    async with outage.during(rig):
        for name in outage.restarts:
            processes[name].stop(kill=True)
            await asyncio.to_thread(processes[name].start)
        refusals = await asyncio.gather(
            rig.status_of(outage.paths[0], revoked["secret"]),
            rig.status_of(outage.paths[0], viewer["secret"]),
            rig.status_of("/v1/sites/misspelt/stop", rig.http.headers["authorization"].split()[1]),
        )
        wrong = [] if refusals == [401, 403, 404] else [f"the refusals were {refusals}"]
        if not rig.are_at(WORKING_KW, reachable):
            wrong.append("the batteries were not working before the stop")
        given_at, reason = time.monotonic(), {"reason": outage.name}
        stops = await asyncio.gather(*(rig.call("PUT", path, reason) for path in outage.paths))
        wrong += [
            f"it answered {one}" for one in stops if outage.warning not in one.pop("warning", "")
        ]
        await until(lambda: rig.are_at(0, reachable), "the batteries have stopped")
        done = f"answered and obeyed within {time.monotonic() - given_at:.1f} s"
        wrong += await _movements(rig, reachable, outage.seconds)
    await until(rig.is_whole, "the gateway is ready again")
    for path, stop in zip(outage.paths, stops, strict=True):
        await _await_in_both_stores(rig, path, stop)
    await until(lambda: rig.are_at(0), "both batteries are stopped")
    wrong += await _movements(rig, SITES, 0.5)
    for path in outage.paths:
        await rig.call("DELETE", path)
    await until(lambda: rig.are_at(WORKING_KW), "both batteries work again")
    wrong += [f"{name} ended" for name, one in processes.items() if one.exit_code is not None]
    lines = rig.deployment.log_lines("up")
    wrong += [line["message"] for line in lines if "has failed, and restarts" in line["message"]]
    return Outcome(outage.name, done, time.monotonic() - began, wrong)


async def _movements(rig, sites, seconds):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if not rig.are_at(0, sites):
            return [f"the stop did not hold: { {s: rig.plants[s].setpoint_kw for s in sites} }"]
        await asyncio.sleep(0.05)
    return []


async def _await_in_both_stores(rig, path, stop):
    """With its audit entry, and though an older clearing reaches the topic after it."""
    deployment, entry = (
        rig.deployment,
        {"path": path, "status": 200, "body": {"reason": stop["reason"]}},
    )
    key = "/".join(filter(None, ("acme/stop", stop["scope"], stop["subject"]))).encode()
    home = partition_of(key.decode(), deployment.settings.partitions)

    async def is_in_redis():
        entries = (await rig.call("GET", "/v1/audit"))["entries"]
        is_audited = any(entry.items() <= one.items() for one in entries)
        return is_audited and (await rig.http.get(path)).json() == stop

    async def is_last_on_topic():
        records = await asyncio.to_thread(servers.records_of, deployment, "commands", home)
        return json.loads(dict(records).get(key, "null")) == stop

    async def is_audited_on_topic():
        records = await asyncio.to_thread(servers.records_of, deployment, "audit")
        return any(entry.items() <= json.loads(value).items() for _, value in records)

    await until(is_last_on_topic, "Kafka has the stop")
    earlier = datetime.fromisoformat(stop["time"]) - timedelta(microseconds=1)
    clearing = json.dumps(stop | {"active": False, "time": earlier.isoformat()})
    await asyncio.to_thread(servers.produce, deployment, "commands", key, clearing)
    await until(is_last_on_topic, "the stop is the last record again")
    await until(is_audited_on_topic, "Kafka has the audit entry")
    await until(is_in_redis, "Redis has the stop and its audit entry")
