"""The whole platform's CPU and memory for each site, in the steady state on the edge path.

Every site reports, and is settled, forecast, planned, sent its schedule, accounted and archived.
Agents report together, on each five minutes of the clock, and the platform is idle in between.
So the clock skips those waits, and their cost is measured apart and added: the processes' idle CPU
with the agents' pings, and the planner's rounds in search of silent meters.

STOWATT_BENCH_SITES sets the sizes, and STOWATT_BENCH_INTERVALS how many intervals are measured at
10,000 sites. Other sizes get one. An interval in which the fleet has grown is not measured.
"""

import asyncio
import os
import time
from collections import Counter
from dataclasses import dataclass

import psutil

from stowatt.base.timeline import to_datetime
from stowatt_planner.watch import Watch, WatchSettings, pause_seconds
from stowatt_runtime.history.schemas import INTERVALS
from stowatt_runtime.history.table import Selection
from stowatt_runtime.history.tables import Tables
from stowatt_runtime.runtime import connect
from tests.benchmarks.bench_fleet import TENANT
from tests.benchmarks.edge_fleet import INTERVAL_SECONDS, Agents
from tests.benchmarks.harness import Figure, cpu_seconds
from tests.benchmarks.stack import servers
from tests.benchmarks.steady_fleet import SteadyFleet
from tests.deployment import Deployment

SIZES = sorted(map(int, os.environ.get("STOWATT_BENCH_SITES", "2000,10000,20000").split(",")))
TARGET_SITES, TARGET_INTERVALS = 10_000, int(os.environ.get("STOWATT_BENCH_INTERVALS", 3))
IDLE_SECONDS = 10


@dataclass(frozen=True)
class Cost:
    """Of one site: CPU in ms an interval, and bytes."""

    busy_ms: dict[str, float]
    idle_ms: float
    watch_ms: float
    memory: float
    in_redis: float
    to_kafka: float

    @property
    def cpu_ms(self):
        return sum(self.busy_ms.values()) + self.idle_ms + self.watch_ms


def run():
    settings = {"clock": "stepped", "partitions": 8, "history_seconds": 86_400}
    with servers(durable=True) as where, Deployment(*where, **settings) as deployment:
        costs = asyncio.run(measure_all(deployment))
    for sites, cost in costs.items():
        yield from figures(sites, cost)
    if len(SIZES) > 1:
        small, large = costs[SIZES[0]], costs[SIZES[-1]]
        what = f"from {SIZES[0]:,} to {SIZES[-1]:,} sites"
        yield Figure(f"Growth of the CPU a site {what}", large.cpu_ms / small.cpu_ms, "×", 1.1)
        growth = sum(large.busy_ms.values()) / sum(small.busy_ms.values())
        yield Figure("… of its work alone, without the idle time", growth, "×", 1.1)
        yield Figure(f"Growth of the memory a site {what}", large.memory / small.memory, "×", 1.1)
        added = (large.memory * SIZES[-1] - small.memory * SIZES[0]) / (SIZES[-1] - SIZES[0])
        yield Figure("Memory for each further site", added / 1e3, "kB")


def figures(sites, cost):
    of, most_ms = f"{sites:,} sites", 15 if sites == TARGET_SITES else None
    yield Figure(f"CPU a site and quarter-hour, {of}", cost.cpu_ms, "ms", most_ms)
    parts = cost.busy_ms | {"looking for silent meters": cost.watch_ms, "idle": cost.idle_ms}
    yield from (Figure(f"… {name}", ms, "ms") for name, ms in parts.items())
    yield Figure(f"Memory of all processes, {of}", cost.memory / 1e3, "kB a site")
    yield Figure("… data in Redis", cost.in_redis / 1e3, "kB a site")
    yield Figure(f"Written to Kafka, {of}", cost.to_kafka / 1e3, "kB a site and quarter-hour")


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
    processes, opening = platform_processes(fleet), fleet.now - fleet.now % INTERVAL_SECONDS

    async def spent_on(work):
        """Each part's CPU in ms a site, and the seconds that have passed."""
        before, began = {name: cpu_seconds(own) for name, own in processes.items()}, time.time()
        await work
        spent = {name: cpu_seconds(own) - before[name] for name, own in processes.items()}
        return Counter(
            {name: 1e3 * s / fleet.size for name, s in spent.items()}
        ), time.time() - began

    async def run_intervals():
        for _ in range(intervals):
            await fleet.run_interval()

    written = kafka_bytes(fleet)
    busy, busy_seconds = await spent_on(run_intervals())
    written = kafka_bytes(fleet) - written
    memory = sum(one.memory_info().rss for own in processes.values() for one in own)
    await check_history(fleet, opening, intervals)

    watch, own_seconds = Watch(fleet.runtime, WatchSettings()), time.process_time()
    watch.partitions = frozenset(range(fleet.runtime.partitions))
    watching, _ = await spent_on(watch.go_round())
    round_ms = watching["Redis"] + 1e3 * (time.process_time() - own_seconds) / fleet.size

    idle, idle_seconds = await spent_on(fleet.order(Agents.idle, IDLE_SECONDS))
    skipped_seconds = INTERVAL_SECONDS - busy_seconds / intervals
    return Cost(
        busy_ms={name: ms / intervals for name, ms in busy.items()},
        idle_ms=idle.total() / idle_seconds * skipped_seconds,
        watch_ms=round_ms * INTERVAL_SECONDS / pause_seconds(fleet.size),
        memory=memory / fleet.size,
        in_redis=(await fleet.runtime.store.redis.info("memory"))["used_memory"] / fleet.size,
        to_kafka=written / intervals / fleet.size,
    )


def platform_processes(fleet):
    servers = {"java": "Kafka", "valkey-server": "Redis"}
    found = {}
    for name, process in fleet.deployment.processes.items():
        found.setdefault(name.partition("-")[0], []).append(psutil.Process(process.pid))
    found |= {
        servers[one.name()]: [one] for one in psutil.Process().children() if one.name() in servers
    }
    assert found.keys() >= set(servers.values())
    return found


def kafka_bytes(fleet):
    return sum(path.stat().st_size for path in fleet.deployment.folder.glob("records/test*/*.log"))


async def check_history(fleet, opening, intervals):
    """The history is the last step, so every step has been taken if it has every interval."""
    table = await Tables(fleet.runtime).open(INTERVALS)
    rows = table.read(Selection(TENANT, first=to_datetime(opening)))
    whole = rows.drop_nulls(["load_kw", "battery_kw", "soc", "import_per_kwh"])
    assert len(whole) == fleet.size * intervals, f"the history has {len(whole)} whole intervals"
