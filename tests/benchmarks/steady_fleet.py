"""A whole platform on a stepped clock, with a fleet of edge sites that can be grown.

The fleet is synthetic. A few pattern sites send five weeks of a measured load through the
services. Every other site starts from a copy of one's state, with its own battery and tariff.
"""

import asyncio
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

import numpy as np

from stowatt.base.plugins import PluginChoice
from stowatt.base.series import Series
from stowatt.base.timeline import DAY, Timeline, to_datetime
from stowatt_cli.platform import build_services
from stowatt_planner.watch import Watch, WatchSettings
from stowatt_runtime.access.keys import create_key
from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.events import MeterReadings, PriceUpload, Reading, SiteRecord, Telemetry
from stowatt_runtime.events.history import Backfill
from stowatt_runtime.events.meters import HISTORY_DAYS, readings_of
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.kafka.topics import topic_name
from stowatt_runtime.local.process import free_port
from stowatt_runtime.recovery.checkpointer import find_reached, write_checkpoint
from tests.benchmarks.bench_fleet import NOW, TENANT
from tests.benchmarks.edge_fleet import INTERVAL_SECONDS, Agents, LoadGenerator, Plant
from tests.benchmarks.fleet import LOADS, load_kw, prices, site_for

WORKERS = ("prices", "metering", "planner", "accounting")
PATTERNS, PATTERN_TENANT = 10, "patterns"
AGENTS_A_GATEWAY = 10_000
REPORT_SECONDS, LATE_SECONDS = 300, 2
"""An agent reports at its first control step after each five minutes of the clock."""
_PAST = Timeline.between(NOW - HISTORY_DAYS * DAY, NOW - NOW % DAY, 15)


def _pattern(number):
    name = LOADS[number % len(LOADS)]
    site = site_for(name, demand_rate=15 if "office" in name or "steel" in name else 0)
    device = PluginChoice(name="sunspec", host="192.168.1.20")
    meter = site.meter.model_copy(update={"source": "device"})
    fields = {"id": f"site-{number}", "control": "edge", "device": device, "meter": meter}
    own_kw = load_kw(name)[52 + 96 * 7 * (number // len(LOADS)) :][: _PAST.count + 2 * 96]
    ratings = site.battery.power_kw, site.battery.capacity_kwh
    return site.model_copy(update=fields), Plant(own_kw, _PAST.start, _PAST.end, *ratings)


def _variant(site, number):
    size, adder = np.random.default_rng(number).uniform([0.7, 0.1], [1.3, 0.2]).round(6).tolist()
    battery = site.battery.resized(size * site.battery.capacity_kwh, size * site.battery.power_kw)
    price = site.tariff.import_price.model_copy(update={"adder_per_kwh": adder})
    tariff = site.tariff.model_copy(update={"import_price": price})
    return site.model_copy(update={"id": f"site-{number}", "battery": battery, "tariff": tariff})


class SteadyFleet:
    def __init__(self, deployment, runtime):
        self.deployment, self.runtime = deployment, runtime
        self.now, self.size = NOW - REPORT_SECONDS + LATE_SECONDS, 0
        self.generators, self._urls = [], []
        self._patterns = [_pattern(number) for number in range(PATTERNS)]
        self._subscriptions = [
            (service.name, topic_name(runtime.settings, kind))
            for service in build_services(runtime, WORKERS)
            for kind in service.handlers
        ]

    async def start(self):
        runtime = self.runtime
        await runtime.clock.set(self.now)
        self.deployment.start(*WORKERS)
        await self.checkpoint()  # So metering's own is not due for an hour.
        for tenant in (TENANT, PATTERN_TENANT):
            known = prices().between(_PAST.start - DAY, NOW + 2 * DAY)
            await runtime.emit(PriceUpload.split(tenant, "spot", known))
        await self._add_sites(PATTERN_TENANT, [site for site, _ in self._patterns])
        await self.settle()
        for site, plant in self._patterns:
            past = Series.regular(_PAST, plant.load_kw[: _PAST.count])
            await runtime.emit(MeterReadings.split(PATTERN_TENANT, site.id, readings_of(past)))
        await self._report_patterns(range(_PAST.end + LATE_SECONDS, self.now + 1, REPORT_SECONDS))
        await self.settle()
        await self.archive()

    async def grow_to(self, size):
        """New sites join before the last report of an interval, which brings their first plans."""
        if self.size:
            await self._report_within_interval()
        numbers = range(self.size, size)
        for gateway, share in groupby(numbers, lambda number: number // AGENTS_A_GATEWAY):
            if gateway == len(self.generators):
                self._add_gateway()
            own, plants = list(share), {}
            for first in range(0, len(own), 500):
                plants |= await self._copy_patterns(own[first : first + 500])
            self.deployment.await_ready()
            await self.generators[gateway].order(Agents.connect, self._urls[gateway], plants)
        self.size = size
        await self.settle()
        await self._open_interval()

    async def run_intervals(self, count):
        """Each from one interval's new schedules to the next one's, without the waits between."""
        for _ in range(count):
            await self._report_within_interval()
            await self._open_interval()

    async def watch(self):
        """The planner's round in search of silent meters, in this process."""
        watch = Watch(self.runtime, WatchSettings())
        watch.partitions = frozenset(range(self.runtime.partitions))
        await watch.go_round()

    async def checkpoint(self):
        """Metering's hourly round, in this process."""
        found = await find_reached(self.runtime, range(self.runtime.partitions))
        for partition, reached in found.items():
            await write_checkpoint(self.runtime, partition, reached)

    async def order(self, method, *arguments):
        await asyncio.gather(*(one.order(method, *arguments) for one in self.generators))

    async def settle(self):
        for _ in range(10):  # A slow run outlasts one wait.
            with suppress(UnavailableError):
                return await self.runtime.clock.settled(self._subscriptions)
        raise TimeoutError("the services have not caught up")

    async def archive(self):
        """Have accounting write the history now. Any backfill does, even one for no site."""
        nothing = {"meter_kw": [], "estimated": [], "driven_since": None, "minutes": 15}
        start = to_datetime(self.now)
        await self.runtime.emit([Backfill(tenant=TENANT, site="none", start=start, **nothing)])
        keys = [f"{PATTERN_TENANT}/site-0"]
        keys += [f"{TENANT}/site-{n}" for n in range(0, self.size, 100)]
        async with asyncio.timeout(600):
            for work in ("intervals", "ledger"):
                while await Backlog(self.runtime, work).waiting(keys):  # noqa: ASYNC110
                    await asyncio.sleep(0.5)

    async def _report_within_interval(self):
        for _ in range(INTERVAL_SECONDS // REPORT_SECONDS - 1):
            await self._report()

    async def _open_interval(self):
        await self._report()
        await self.runtime.clock.set(now := self.now + 30)
        await self.order(Agents.follow_schedules, now)
        await self.settle()
        await self.archive()

    async def _report(self):
        self.now += REPORT_SECONDS
        await self.runtime.clock.set(self.now)
        await self._report_patterns([self.now])
        await self.order(Agents.report, self.now)
        await self.settle()

    async def _report_patterns(self, times):
        for site, plant in self._patterns:
            address = {"tenant": PATTERN_TENANT, "site": site.id}
            looks, readings = zip(*map(plant.run_until, times), strict=True)
            events = [Telemetry(**address, **look) for look in looks]
            events.append(MeterReadings(**address, readings=[Reading(**one) for one in readings]))
            await self.runtime.emit(events)

    def _add_gateway(self):
        port = free_port() if self._urls else self.deployment.settings.port
        self.deployment.environment["STOWATT_PORT"] = str(port)
        self.deployment.start("gateway", label=f"-{len(self._urls) + 1}")
        self._urls.append(f"http://127.0.0.1:{port}")
        self.generators.append(LoadGenerator())

    async def _add_sites(self, tenant, sites):
        time = to_datetime(_PAST.start)
        await self.runtime.emit(SiteRecord.after(None, tenant, site, time) for site in sites)

    async def _copy_patterns(self, numbers):
        """Returns each new site's plant, by its agent's secret."""
        store, sites, plants = self.runtime.store, [], []
        copies = store.redis.pipeline(transaction=False)
        for number in numbers:
            pattern, plant = self._patterns[number % PATTERNS]
            sites.append(site := _variant(pattern, number))
            battery = site.battery
            plants.append(
                replace(plant, power_kw=battery.power_kw, capacity_kwh=battery.capacity_kwh)
            )
            for kind in (f"{store.prefix}:{one}" for one in ("history", "readings", "ledger")):
                copies.copy(f"{kind}:{PATTERN_TENANT}/{pattern.id}", f"{kind}:{TENANT}/{site.id}")
        await self._add_sites(TENANT, sites)
        assert all(await copies.execute())
        secrets = (create_key(self.runtime, TENANT, "edge", site=site.id) for site in sites)
        return dict(zip(await asyncio.gather(*secrets), plants, strict=True))
