"""The whole platform's CPU and memory for each site, in the steady state on the edge path.

Every site reports, and is settled, forecast, planned, sent its schedule, accounted and archived.
Agents report together, on each five minutes of the clock, and the platform is idle in between.
So the clock skips those waits, and what they cost is measured apart and added: the processes' idle
CPU under the agents' pings, and the rounds that services make by the wall clock.

STOWATT_BENCH_SITES sets the sizes, and STOWATT_BENCH_INTERVALS how many intervals are measured at
10,000 sites. Other sizes get one. An interval in which the fleet has grown is not measured.
"""

import asyncio
import os
import statistics
import time
from dataclasses import dataclass
from typing import NamedTuple

import psutil

from stowatt.base.timeline import DAY, to_datetime
from stowatt_planner.watch import pause_seconds
from stowatt_runtime.history.schemas import INTERVALS
from stowatt_runtime.history.table import Selection
from stowatt_runtime.history.tables import Tables
from stowatt_runtime.kafka.topics import event_kinds
from stowatt_runtime.recovery.checkpointer import CHECKPOINT_SECONDS
from stowatt_runtime.runtime import connect
from tests.benchmarks.bench_fleet import TENANT
from tests.benchmarks.edge_fleet import INTERVAL_SECONDS, Agents
from tests.benchmarks.harness import Figure, cpu_seconds
from tests.benchmarks.stack import servers
from tests.benchmarks.steady_fleet import SteadyFleet
from tests.deployment import Deployment

SIZES = sorted(map(int, os.environ.get("STOWATT_BENCH_SITES", "2000,10000,20000").split(",")))
TARGET_SITES, TARGET_INTERVALS = 10_000, int(os.environ.get("STOWATT_BENCH_INTERVALS", 3))
IDLE_SECONDS, IDLE_SPANS = 6, 3
"""The median span counts, since one may hold a round that is counted already."""
_SERVERS = {"java": "Kafka", "valkey-server": "Redis"}


class Spent(NamedTuple):
    seconds: float
    cpu_seconds: dict[str, float]
    own_cpu_seconds: float
    """Of the benchmark's process."""
    kept_bytes: float
    """What Kafka would hold, if this were written each second and kept for its topics' time."""


@dataclass(frozen=True)
class Cost:
    """Of one site."""

    work_ms: dict[str, float]
    """CPU in an interval, by process or by round."""
    idle_ms: float
    memory_bytes: float
    redis_bytes: float
    kafka_bytes: float

    @property
    def cpu_ms(self):
        return sum(self.work_ms.values()) + self.idle_ms


def run():
    settings = {"clock": "stepped", "partitions": 8, "history_seconds": DAY}
    with servers(durable=True) as where, Deployment(*where, **settings) as deployment:
        costs = asyncio.run(measure_all(deployment))
    for sites, cost in costs.items():
        yield from figures(sites, cost)
    if len(SIZES) > 1:
        yield from growth(costs)


def figures(sites, cost):
    of, most_ms = f"{sites:,} sites", 15 if sites == TARGET_SITES else None
    yield Figure(f"CPU a site and quarter-hour, {of}", cost.cpu_ms, "ms", most_ms)
    yield from (Figure(f"… {name}", ms, "ms") for name, ms in cost.work_ms.items())
    yield Figure("… idle", cost.idle_ms, "ms")
    yield Figure(f"Memory of all processes, {of}", cost.memory_bytes / 1e3, "kB a site")
    yield Figure("… data in Redis", cost.redis_bytes / 1e3, "kB a site")
    yield Figure(
        f"Kafka's topics that expire, once full, {of}", cost.kafka_bytes / 1e6, "MB a site"
    )


def growth(costs):
    (few, small), *_, (many, large) = costs.items()
    what = f"from {few:,} to {many:,} sites"
    yield Figure(f"Growth of the CPU a site {what}", large.cpu_ms / small.cpu_ms, "×", 1.1)
    work = (large.cpu_ms - large.idle_ms) / (small.cpu_ms - small.idle_ms)
    yield Figure("… without the idle time", work, "×", 1.1)
    memory = large.memory_bytes / small.memory_bytes
    yield Figure(f"Growth of the memory a site {what}", memory, "×", 1.1)
    for name, field, unit, scale in (
        ("CPU", "cpu_ms", "ms", 1),
        ("Memory", "memory_bytes", "kB", 1e3),
    ):
        added = getattr(large, field) * many - getattr(small, field) * few
        yield Figure(f"{name} for each further site", added / (many - few) / scale, unit)


async def measure_all(deployment):
    costs = {}
    async with connect(deployment.settings) as runtime:
        fleet = SteadyFleet(deployment, runtime)
        await fleet.start()
        for sites in SIZES:
            await fleet.grow_to(sites)
            costs[sites] = await measure(fleet, TARGET_INTERVALS if sites == TARGET_SITES else 1)
        for generator in fleet.generators:
            generator.process.kill()
    return costs


async def measure(fleet, intervals):
    opening = fleet.now - fleet.now % INTERVAL_SECONDS
    busy = await spent_on(fleet, fleet.run_intervals(intervals))
    memory = sum(one.memory_info().rss for own in processes(fleet).values() for one in own)
    await check_history(fleet, opening, intervals)
    cpu = {name: seconds / intervals for name, seconds in busy.cpu_seconds.items()}
    kept_bytes = busy.kept_bytes / intervals / INTERVAL_SECONDS

    for name, make_round, pause in (
        ("looking for silent meters", fleet.watch, pause_seconds(fleet.size)),
        ("checkpoints", fleet.checkpoint, CHECKPOINT_SECONDS),
    ):
        spent = await spent_on(fleet, make_round())
        seconds = spent.own_cpu_seconds + sum(spent.cpu_seconds[one] for one in _SERVERS.values())
        cpu[name] = seconds * INTERVAL_SECONDS / pause
        kept_bytes += spent.kept_bytes / pause

    spans = [
        await spent_on(fleet, fleet.order(Agents.idle, IDLE_SECONDS)) for _ in range(IDLE_SPANS)
    ]
    idle_cores = statistics.median(sum(one.cpu_seconds.values()) / one.seconds for one in spans)
    skipped_seconds = INTERVAL_SECONDS - busy.seconds / intervals
    return Cost(
        work_ms={name: 1e3 * seconds / fleet.size for name, seconds in cpu.items()},
        idle_ms=1e3 * idle_cores * skipped_seconds / fleet.size,
        memory_bytes=memory / fleet.size,
        redis_bytes=(await fleet.runtime.store.redis.info("memory"))["used_memory"] / fleet.size,
        kafka_bytes=kept_bytes / fleet.size,
    )


async def spent_on(fleet, work):
    parts, kept = processes(fleet), bytes_by_retention(fleet.deployment)
    before = {name: cpu_seconds(own) for name, own in parts.items()}
    began, own_began = time.perf_counter(), time.process_time()
    await work
    return Spent(
        time.perf_counter() - began,
        {name: cpu_seconds(own) - before[name] for name, own in parts.items()},
        time.process_time() - own_began,
        bytes_by_retention(fleet.deployment) - kept,
    )


def processes(fleet):
    """The platform's, by service or server."""
    found = {}
    for name, process in fleet.deployment.processes.items():
        found.setdefault(name.partition("-")[0], []).append(psutil.Process(process.pid))
    children = {one.name(): one for one in psutil.Process().children()}
    return found | {name: [children[program]] for program, name in _SERVERS.items()}


def bytes_by_retention(deployment):
    return sum(
        log.stat().st_size * kind.retention * DAY
        for kind in event_kinds()
        if isinstance(kind.retention, int)
        for log in deployment.folder.glob(f"records/{deployment.topic(kind.topic)}-*/*.log")
    )


async def check_history(fleet, opening, intervals):
    """The history is the last step, so every step has been taken if it has every interval."""
    table = await Tables(fleet.runtime).open(INTERVALS)
    rows = table.read(Selection(TENANT, first=to_datetime(opening)))
    whole = rows.drop_nulls(["load_kw", "battery_kw", "soc", "import_per_kwh"])
    assert len(whole) == fleet.size * intervals, f"the history has {len(whole)} whole intervals"
