"""New prices to a whole fleet's schedules, through Apache Kafka and Redis.

Two planner workers and the prices service run as processes. Each site has settings, a forecast
with a band, telemetry, a ledger day and a schedule already, and two in five pay a demand charge.
The fleet is synthetic: measured loads on other days, rescaled. The clock stands at 13:00 on a day
of 2024, when DE-LU's prices for the next day arrive. STOWATT_BENCH_SITES sets the sizes.
"""

import asyncio
import contextlib
import json
import os
import time
from dataclasses import dataclass
from datetime import date
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import psutil
from kafka import KafkaConsumer, TopicPartition

from stowatt.base.series import Series
from stowatt.base.timeline import DAY, HOUR, Timeline, midnight, to_datetime
from stowatt.costs import Carry
from stowatt.forecast.load import HISTORY_DAYS, forecast_load
from stowatt.problem.forecast import Forecast, Outlook
from stowatt.rolling import horizon
from stowatt_cli.platform import build_services
from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.events import ForecastIssued, Ledger, PriceUpload, SiteRecord, Telemetry
from stowatt_runtime.kafka.topics import topic_name
from stowatt_runtime.runtime import connect, connect_redis
from tests.benchmarks.fleet import LOADS, load_kw, prices, site_for
from tests.benchmarks.harness import Figure, cpu_seconds
from tests.benchmarks.stack import servers
from tests.deployment import Deployment, eventually

SIZES = [int(size) for size in os.environ.get("STOWATT_BENCH_SITES", "10000,100000").split(",")]
TARGET_SITES = 100_000
TENANT, TODAY = "utility", date(2024, 3, 13)
MIDNIGHT = midnight(TODAY, ZoneInfo("Europe/Berlin"))
NOW = MIDNIGHT + 13 * HOUR
PATTERNS = 200
WORKERS = ("planner", "planner2")


@cache
def pattern(number):
    """A site, and the platform's own forecast from five weeks of one of the measured loads."""
    name = LOADS[number % len(LOADS)]
    site = site_for(name, demand_rate=15 if "office" in name or "steel" in name else 0)
    past = Timeline(NOW - HISTORY_DAYS * DAY, 15, HISTORY_DAYS * 96)
    first = 52 + 96 * 7 * (number // len(LOADS))
    past_kw = load_kw(name).take(np.arange(first, first + past.count), mode="wrap")
    forecast = forecast_load(site, Series.regular(past, past_kw), horizon(site, NOW, 15))
    return site, forecast, float(past_kw[-12 * 96 :].max())


def site_state(number):
    """The events that leave one site's state. No two sites share a battery, tariff or load."""
    site, usual, peak_kw = pattern(number % PATTERNS)
    random = np.random.default_rng(number)
    scale, size, soc, adder = random.uniform([0.5, 0.7, 0.2, 0.1], [1.5, 1.3, 0.8, 0.2]).tolist()
    power_kw = round(scale * size * site.battery.power_kw, 3)
    battery = site.battery.model_copy(update={"power_kw": power_kw, "capacity_kwh": 2 * power_kw})
    price = site.tariff.import_price.model_copy(update={"adder_per_kwh": round(adder, 6)})
    tariff = site.tariff.model_copy(update={"import_price": price})
    site = site.model_copy(update={"id": f"site-{number}", "battery": battery, "tariff": tariff})

    factors = scale * random.uniform(0.95, 1.05, usual.timeline.count)
    outlook = usual.outlook and Outlook(
        hard_day_kw=(scale * np.array(usual.outlook.hard_day_kw)).round(3).tolist()
    )
    columns = (factors * column for column in (usual.load_kw, usual.low_kw, usual.high_kw))
    forecast = Forecast(usual.timeline, *columns, outlook)
    usage = {"peaks_kw": {"2024-03/demand": 0.85 * scale * peak_kw} if outlook else {}}
    address, now = {"tenant": TENANT, "site": site.id}, to_datetime(NOW)
    required = [name for name, field in Ledger.model_fields.items() if field.is_required()]
    day = dict.fromkeys(required, 1) | address | {"day": TODAY, "currency": "EUR"}
    return [
        SiteRecord.after(None, TENANT, site, now),
        ForecastIssued.of(forecast, **address, revision=1, source="history"),
        Telemetry(**address, time=now, soc=round(soc, 3), battery_kw=0, grid_kw=scale),
        Ledger.model_validate(day | {"carry": Carry(actual=usage, baseline=usage)}),
    ]


@dataclass(frozen=True)
class Run:
    seconds: float
    planner_cpu_seconds: float
    other_cpu_seconds: float
    planner_bytes: int
    stored_bytes: float
    distinct: int


async def measure(deployment, sites):
    async with connect_redis(deployment.settings) as redis:
        await redis.flushall()
    async with connect(deployment.settings) as runtime:
        await runtime.clock.set(NOW)
        deployment.start("prices", "planner")
        deployment.start("planner", label="2")
        for first in range(0, sites, 500):
            numbers = range(first, min(first + 500, sites))
            await runtime.store.documents.apply(e for one in numbers for e in site_state(one))
        subscriptions = [
            (service.name, topic_name(runtime.settings, kind))
            for service in build_services(runtime, ["prices", "planner"])
            for kind in service.handlers
        ]

        async def publish(start, end):
            await runtime.emit(PriceUpload.split(TENANT, "spot", prices().between(start, end)))
            with contextlib.suppress(UnavailableError):  # A slow run outlasts one wait.
                await runtime.clock.settled(subscriptions)
            await runtime.clock.settled(subscriptions)

        for name in deployment.processes:
            eventually(lambda name=name: deployment.operations(name, "/readyz").is_success)
        await publish(MIDNIGHT - 17 * DAY, MIDNIGHT + DAY)
        planners = [psutil.Process(deployment.processes[name].pid) for name in WORKERS]
        others = [one for one in psutil.Process().children(recursive=True) if one not in planners]
        before = cpu_seconds(planners), cpu_seconds(others), time.perf_counter()
        peak = asyncio.create_task(watch_memory(planners, peaks := []))
        await publish(MIDNIGHT + DAY, MIDNIGHT + 2 * DAY)
        seconds = time.perf_counter() - before[2]
        spent = cpu_seconds(planners) - before[0], cpu_seconds(others) - before[1]
        peak.cancel()
        stored = [
            await runtime.store.redis.hstrlen(
                f"{runtime.store.prefix}:site:{TENANT}/site-{n}", part
            )
            for n in range(min(sites, PATTERNS))
            for part in ("schedule", "forecast-history")
        ]
    return Run(seconds, *spent, max(peaks), 2 * np.mean(stored), count_distinct(deployment))


async def watch_memory(processes, peaks):
    while True:
        peaks.append(sum(process.memory_info().rss for process in processes))
        await asyncio.sleep(0.1)


def count_distinct(deployment):
    """The distinct schedules on the topic that were made for the new prices."""
    consumer = KafkaConsumer(
        bootstrap_servers=deployment.settings.servers, auto_offset_reset="earliest"
    )
    partitions = range(deployment.settings.partitions)
    places = [TopicPartition(deployment.topic("schedules"), number) for number in partitions]
    consumer.assign(places)
    ends, seen = consumer.end_offsets(places), set()
    while any(consumer.position(place) < end for place, end in ends.items()):
        for records in consumer.poll(timeout_ms=1000).values():
            bodies = (json.loads(record.value) for record in records)
            seen |= {
                hash((*body["battery_kw"], *body["load_kw"]))
                for body in bodies
                if body["basis"]["prices"] == 2
            }
    consumer.close()
    return len(seen)


def run():
    runs = {}
    with servers() as (folder, kafka, redis):
        for sites in SIZES:
            with Deployment(folder, kafka, redis, clock="stepped", partitions=8) as deployment:
                runs[sites] = one = asyncio.run(measure(deployment, sites))
            yield from figures(sites, one)
    if len(SIZES) > 1:
        small, large = runs[min(SIZES)], runs[max(SIZES)]
        what, most = f"from {min(SIZES):,} to {max(SIZES):,} sites", 1.1 * max(SIZES) / min(SIZES)
        yield Figure(f"Growth of the time {what}", large.seconds / small.seconds, "×", most)
        growth = large.planner_bytes / small.planner_bytes
        yield Figure(f"Growth of the planners' memory {what}", growth, "×", most)


def figures(sites, one):
    of = f"{sites:,} sites"
    targets = {"at_most": 60, "speed_up": 1.5} if sites == TARGET_SITES else {}
    yield Figure(f"New prices to schedules, {of}", one.seconds, "s", **targets)
    yield Figure(f"Distinct schedules on the topic, {of}", one.distinct, "", at_least=sites)
    yield Figure(f"Both planners' memory at its peak, {of}", one.planner_bytes / 1e6, "MB", 2000)
    yield Figure(f"Planners' CPU a site, {of}", 1e3 * one.planner_cpu_seconds / sites, "ms")
    yield Figure(f"Other processes' CPU a site, {of}", 1e3 * one.other_cpu_seconds / sites, "ms")
    yield Figure(f"Schedule and forecast in Redis, {of}", one.stored_bytes / 1e3, "kB a site", 5)
