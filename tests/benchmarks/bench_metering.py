"""Metering's intake through Apache Kafka, and what a site with 35 days of history takes in Redis.

The load is the real office's, moved by whole weeks to the present of a stepped clock. Within an
interval it is synthetic: the interval's mean, with 1 kW of noise.
"""

import asyncio
import os
from functools import partial
from statistics import harmonic_mean

import numpy as np
import psutil

import stowatt
from stowatt.backtest.loop import simulate
from stowatt.base.timeline import DAY, Timeline, to_datetime
from stowatt_cli.platform import build_services, running
from stowatt_runtime.events import MeterReadings, PriceUpload, Reading, SiteRecord, Telemetry
from stowatt_runtime.events.meters import HISTORY_DAYS, readings_of
from stowatt_runtime.kafka.topics import topic_name
from stowatt_runtime.runtime import connect
from tests.benchmarks.harness import DATA, Figure
from tests.benchmarks.stack import servers
from tests.builders import at, make_site
from tests.deployment import Deployment

SITES = int(os.environ.get("BENCH_METERS", 400))
ROUNDS = 5
"""Of a record for each site. One takes under a second, so a figure is their median."""
NOW = at("2024-03-20T12:00:00Z")
PAST = Timeline.between(NOW - HISTORY_DAYS * DAY, NOW, 15)
SITE = make_site(
    timezone="Europe/Berlin",
    battery={"capacity_kwh": 140, "power_kw": 70, "charge_efficiency": 0.95, "initial_soc": 0.5},
    tariff={"import_price": {"market": "spot", "adder_per_kwh": 0.15}, "demand_rate_per_kw": 15},
)


def run():
    office = stowatt.read_load(DATA / "loads" / "us_ucsd_office_2017.csv")
    load = stowatt.Series(office.starts + 365 * 7 * DAY, office.minutes, office.values)
    with servers() as addresses:
        with Deployment(*addresses, clock="stepped") as deployment:
            deployment.start("metering")
            yield from asyncio.run(_intake(deployment, load))
        yield from asyncio.run(_memory(Deployment(*addresses, clock="stepped").settings, load))


async def _add_sites(runtime, count):
    sites = [SITE.model_copy(update={"id": f"site-{number}"}) for number in range(count)]
    await runtime.emit(SiteRecord.after(None, "bench", site, to_datetime(NOW)) for site in sites)
    return [site.id for site in sites]


async def _settle(runtime, services):
    await runtime.clock.settled(
        [
            (one.name, topic_name(runtime.settings, kind))
            for one in services
            for kind in one.handlers
        ]
    )


async def _intake(deployment, load):
    """CPU time of the metering process: consuming, settling, storing, forecasting, publishing."""
    worker = psutil.Process(deployment.processes["metering"].pid)
    noise = np.random.default_rng(1)

    def means(start, seconds):
        return readings_of(load.between(start, start + seconds))

    def samples(start, seconds):
        level = load.on(Timeline(start, 15, 1))[0]
        return [
            Reading(time=to_datetime(time), power_kw=round(level + noise.normal(), 3))
            for time in range(start + seconds, start + 901, seconds)
        ]

    def register(time):
        return [Reading(time=to_datetime(time), import_kwh=round((time - PAST.start) / 36, 3))]

    async with connect(deployment.settings) as runtime:
        services, names = build_services(runtime, ["metering"]), await _add_sites(runtime, SITES)

        async def rate(now, readings):
            await runtime.clock.set(now)
            before = sum(worker.cpu_times()[:2])
            for first in range(0, SITES, 100):
                await runtime.emit(
                    MeterReadings(tenant="bench", site=name, readings=readings)
                    for name in names[first : first + 100]
                )
            await _settle(runtime, services)
            return SITES * len(readings) / (sum(worker.cpu_times()[:2]) - before)

        await rate(NOW, readings_of(load.between(PAST.start, PAST.end)))
        now = NOW

        async def usual_rate(seconds, readings_from, unmeasured=0):
            nonlocal now
            found = []
            for _ in range(unmeasured + ROUNDS):
                now += seconds
                found.append(await rate(now, readings_from(now - seconds)))
            return np.median(found[unmeasured:])

        rates = {"a day of 15-minute means": await usual_rate(DAY, partial(means, seconds=DAY))}
        for seconds in (10, 1):  # After four rounds, an hour of full detail is kept behind each.
            found = await usual_rate(900, partial(samples, seconds=seconds), unmeasured=4)
            rates[f"15 minutes of {seconds} s samples"] = found
        lone = await usual_rate(900, partial(means, seconds=900), unmeasured=4)
        # A whole interval, since only its last reading settles it.
        by_minute = [await rate(time, register(time)) for time in range(now, now + 901, 60)][1:]
    singly = {"one 15-minute mean": lone, "one minute's register": harmonic_mean(by_minute)}
    return [
        *(
            Figure(f"Metering intake, {batch} a record", value, "readings/CPU-s", at_least=50_000)
            for batch, value in rates.items()
        ),
        *(
            Figure(f"Metering intake, {reading} a record", value, "records/CPU-s", at_least=3000)
            for reading, value in singly.items()
        ),
    ]


def _meters(grid_kw):
    """What each kind of meter sends of the same flow, to the watt or the watt-hour."""
    times = np.arange(PAST.start, PAST.end + 1, 10)
    power_kw = grid_kw.repeat(90) + np.random.default_rng(2).normal(size=len(times) - 1)
    flows_kw = np.maximum([power_kw, -power_kw], 0)
    counts = 250_000 + np.pad(flows_kw.cumsum(axis=1) / 360, [(0, 0), (1, 0)])

    def registers(first, seconds):
        read = np.arange(PAST.start + first, PAST.end, seconds)
        columns = (np.interp(read, times, count).round(3).tolist() for count in counts)
        return [
            Reading(time=to_datetime(time), import_kwh=kwh_in, export_kwh=kwh_out)
            for time, kwh_in, kwh_out in zip(read.tolist(), *columns, strict=True)
        ]

    return {
        "15-minute means": readings_of(stowatt.Series.regular(PAST, grid_kw.round(3))),
        "registers on each minute": registers(0, 60),
        "registers 23 s past each minute": registers(23, 60),
        "registers 7 minutes into each interval": registers(420, 900),
        "10 s samples": [
            Reading(time=to_datetime(time), power_kw=kw)
            for time, kw in zip(times[:-1].tolist(), power_kw.round(3).tolist(), strict=True)
        ],
    }


async def _memory(settings, load):
    """Each site's meter and battery report a backtest's flows, through three real services."""
    prices = stowatt.read_prices(DATA / "prices" / "de_lu_2024.csv")
    flows = simulate(SITE, {"spot": prices}, load, PAST)
    meters = _meters(flows.grid_kw)
    charged, discharged = (np.maximum(sign * flows.battery_kw, 0).cumsum() / 4 for sign in (1, -1))
    reports = [
        {"time": to_datetime(end), "soc": round(soc, 4)}
        | {"charged_kwh": round(kwh_in, 3), "discharged_kwh": round(kwh_out, 3)}
        for end, soc, kwh_in, kwh_out in zip(
            (PAST.starts + 900).tolist(), flows.soc.clip(0, 1), charged, discharged, strict=True
        )
    ]
    async with connect(settings) as runtime:
        services = build_services(runtime, ["prices", "metering", "planner", "accounting"])
        await runtime.clock.set(PAST.start)
        async with running(runtime, services, gateway=None):
            names = await _add_sites(runtime, len(meters))
            known = prices.between(PAST.start, NOW + 2 * DAY)
            await runtime.emit(PriceUpload.split("bench", "spot", known))
            for day in range(HISTORY_DAYS):
                await runtime.clock.set(PAST.start + (day + 1) * DAY)
                for name, readings in zip(names, meters.values(), strict=True):
                    await runtime.emit(
                        Telemetry(tenant="bench", site=name, **report)
                        for report in _share(reports, day)
                    )
                    await runtime.emit(MeterReadings.split("bench", name, _share(readings, day)))
                await _settle(runtime, services)
        return [
            await _size(runtime.store, name, meter)
            for name, meter in zip(names, meters, strict=True)
        ]


def _share(items, day):
    count = len(items) // HISTORY_DAYS
    return items[day * count : (day + 1) * count]


async def _size(store, name, meter):
    settled = await store.history.read(f"bench/{name}", PAST.start, PAST.end, PAST.minutes)
    assert not np.isnan(settled.load_kw[1:-1]).any(), f"{meter} left intervals unsettled"
    sizes = {
        key.decode().split(":")[1]: await store.redis.memory_usage(key, samples=0) / 1000
        for key in await store.redis.keys(f"{store.prefix}:*:bench/{name}")
    }
    parts = ", ".join(f"{kind} {size:.1f}" for kind, size in sorted(sizes.items()))
    what = f"Redis a site, with 35 days of {meter} ({parts})"
    return Figure(what, sum(sizes.values()), "kB", at_most=100)
