"""A small synthetic fleet and its traffic, which is the same in every run."""

import asyncio
from collections import defaultdict
from contextlib import aclosing, asynccontextmanager, suppress

import httpx
import numpy as np

from stowatt.base.series import Series
from stowatt.base.timeline import DAY, HOUR, Timeline, to_datetime, to_text
from stowatt.site import Site
from stowatt_cli.platform import build_services
from stowatt_runtime.access.keys import create_key
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.events import Tick
from stowatt_runtime.events.meters import readings_of
from stowatt_runtime.kafka.archive import open_archive
from stowatt_runtime.kafka.compaction import COMPACTED
from stowatt_runtime.kafka.topics import topic_name
from stowatt_runtime.observability.outages import outlast_outages
from stowatt_runtime.runtime import connect
from stowatt_runtime.store.layout import CHECKED
from stowatt_simulator import synthetic
from stowatt_simulator.world import World
from tests.builders import at, make_site
from tests.faults.cluster import until

TENANT = "acme"
STEP = 900
MIDNIGHT = at("2024-01-09T00:00:00+01:00")
LATE, CORRECTED, STOPPED, PLUGGED = "late", "corrected", "stopped", "plugged"
GROUP, MEMBERS = {"id": "street", "import_limit_kw": 11}, ("left", "right")


def _shrunk(site, load):
    """Until the registers hold its power to the watt."""
    fields, scale = site.model_dump(mode="json"), min(25 / site.grid.import_limit_kw, 1)
    for part, name in (
        ("battery", "capacity_kwh"),
        ("battery", "power_kw"),
        ("grid", "import_limit_kw"),
    ):
        fields[part][name] = round(scale * fields[part][name], 1)
    fields |= {"group": None, "planning": {"horizon_hours": 12}}
    return Site.model_validate(fields), lambda span: (scale * load(span)).round(3)


def deliver_whole_watts(plant):
    """Or dispatch would see the load with a rounding error that depends on the battery's power.

    A control step that is repeated would then move the setpoint a little, and the runs drift apart.
    """
    command = plant.command
    plant.command = lambda power_kw, seconds: command(power_kw and round(power_kw, 3), seconds)


def _sites():
    """One of each synthetic kind, four that each have something to lose, and a group of two."""
    for site, load in synthetic.fleet(5):
        yield _shrunk(site, load)
    tariff = {"import_price": {"market": synthetic.MARKET}, "demand_rate_per_kw": 1}
    for name in (LATE, CORRECTED, STOPPED, PLUGGED, *MEMBERS):
        site = make_site(
            id=name,
            timezone=synthetic.ZONE.key,
            battery={"capacity_kwh": 40, "power_kw": 20, "initial_soc": 0.3},
            grid={"import_limit_kw": 9, "export_limit_kw": 0},
            tariff=tariff,
            planning={"horizon_hours": 6 if name in MEMBERS else 12},
            strategy="clockwork" if name == PLUGGED else "optimal",
            group=GROUP["id"] if name in MEMBERS else None,
        )
        yield site, lambda span: 4.5 + 2 * np.sin(span.starts / 1000.0).round(3)


@asynccontextmanager
async def fleet_on(cluster, intervals, kind=None):
    """For a run of about so many intervals, half of them on each side of midnight."""
    start = MIDNIGHT - intervals // 2 * STEP
    async with (
        connect(cluster.settings) as runtime,
        aclosing(World(runtime, TENANT, start)) as world,
        httpx.AsyncClient(base_url=cluster.url, timeout=60, trust_env=False) as http,
    ):
        http.headers["Authorization"] = f"Bearer {await create_key(runtime, TENANT)}"
        fleet = (kind or Fleet)(cluster, world, http)
        await fleet.open()
        yield fleet


class Fleet:
    def __init__(self, cluster, world, http):
        self.cluster, self.world, self.runtime, self.http = cluster, world, world.runtime, http
        self.start, self.count = int(world.now), 0
        self.subscriptions = [
            (service.name, topic_name(cluster.settings, kind))
            for service in build_services(self.runtime)
            for kind in service.handlers
        ]
        self.undisturbed = asyncio.Event()
        """A fault clears it for as long as the clock cannot tell what the services have done."""
        self.undisturbed.set()
        self.metered = defaultdict(list)
        """What each simulated meter has seen."""
        self.undriven = []
        """The numbers of the intervals at whose end dispatch was away."""
        self.prices = {}
        """The last that was sent for each hour."""
        self._held_back = []

    async def open(self):
        await self.runtime.clock.set(self.start)
        curve = synthetic.prices(MIDNIGHT - 4 * DAY, MIDNIGHT + 2 * DAY)
        await self._send_prices(dict(zip(curve.starts.tolist(), curve.values, strict=True)))
        await self.settle()
        await self.call("POST", "/v1/groups", GROUP)
        past = Timeline.between(self.start - 2 * DAY, self.start, STEP // 60)
        for index, (site, load) in enumerate(_sites()):
            meter = site.meter.model_copy(update={"accounted_from": to_datetime(self.start)})
            if meter.source == "device":  # Nobody reads its meter while dispatch is away.
                meter = meter.model_copy(update={"max_gap_minutes": 120})
            reports = "registers" if index in (1, 2) else "power"
            site = await self.world.add_site(
                site.model_copy(update={"meter": meter}), load, reports
            )
            deliver_whole_watts(plant := self.world.sites[-1].device.plant)
            await self.call("POST", "/v1/sites", site.model_dump(mode="json"))
            readings = _as_json(readings_of(Series.regular(past, load(past))))
            if reports == "registers":
                opening = {"import_kwh": plant.imported_kwh, "export_kwh": plant.exported_kwh}
                readings.append({"time": to_text(self.start), **opening})
            await self._send_readings(site.id, readings)
        await self.call("DELETE", f"/v1/sites/{STOPPED}/stop")  # An older record, to arrive late.
        await self.call("PUT", f"/v1/sites/{STOPPED}/stop", {})
        self.revoked_key = await self.call("POST", "/v1/keys", {"role": "viewer"})
        await self.call("DELETE", f"/v1/keys/{self.revoked_key['id']}")
        await self.settle()
        await self.control()

    async def interval(self, *, is_driven=True, seconds=STEP):
        """Live through one interval, measure it, and set the power for the next `seconds`."""
        self.count += 1
        self.world.advance(self.start + self.count * STEP)
        await self.runtime.clock.set(self.world.now)
        if is_driven:
            await self.control()
        else:
            self.undriven.append(self.count - 1)
        await self._read_meters()
        await self.settle()
        hour = int(self.world.now - HOUR) // HOUR * HOUR
        await self._send_prices({hour: self.prices[hour] + 0.01})
        await self.settle()
        if is_driven:
            await self.control(seconds)

    async def send_what_is_late(self):
        held_back, self._held_back = self._held_back, []
        for site, readings in held_back:
            await self._send_readings(site, readings)
        await self.settle()

    async def control(self, seconds=STEP):
        names, time = [one.site.id for one in self.world.sites], to_datetime(self.world.now)
        await outlast_outages(
            lambda: self.runtime.fan_out(Tick, TENANT, names, time=time, seconds=seconds)
        )
        await self.settle()

    async def settle(self):
        async def is_settled():
            await self.undisturbed.wait()
            with suppress(TimeoutError, *OUTAGES):
                async with asyncio.timeout(2):
                    await self.runtime.clock.settled(self.subscriptions)
                    return self.undisturbed.is_set()
            assert not self.cluster.ended(), f"{self.cluster.ended()} ended unasked"
            return False

        await until(is_settled, "the services have settled")

    async def await_compaction_check(self):
        """Until the services have seen the compacted topics' last records, and acted on them."""
        store = self.runtime.store

        async def is_checked():
            ends = await archive.ends(COMPACTED, self.runtime.partitions)
            checked = await store.redis.hgetall(f"{store.prefix}:{CHECKED}")
            return all(
                int(checked.get(f"{kind.topic}:{partition}".encode(), 0)) == end
                for (kind, partition), end in ends.items()
            )

        async with open_archive(self.cluster.settings) as archive:
            await until(is_checked, "the compacted topics have been checked")
        await self.settle()

    async def call(self, method, path, body=None):
        """As a careful client does: again, until the gateway gives a real answer."""
        answers = []

        async def is_answered():
            assert not self.cluster.ended(), f"{self.cluster.ended()} ended unasked"
            with suppress(httpx.TransportError):
                answers.append(await self.http.request(method, path, json=body))
            return answers and answers[-1].status_code != 503

        await until(is_answered, f"{method} {path} is answered")
        assert answers[-1].is_success, answers[-1].text
        return answers[-1].content and answers[-1].json()

    async def ledger(self):
        return {
            (one.site.id, day.pop("day")): day
            for one in self.world.sites
            for day in (await self.call("GET", f"/v1/sites/{one.site.id}/ledger"))["days"]
        }

    async def _read_meters(self):
        """One meter is up to three intervals late, and another is wrong at first."""
        if self.count % 3 == 0:
            await self.send_what_is_late()
        for one in self.world.sites:
            name = one.site.id
            self.metered[name] += one.device.plant.ended
            readings = _as_json(one.take_readings())
            if name in (LATE, CORRECTED):
                self._held_back.append((name, readings))
            if name == CORRECTED:
                readings = [reading | {"power_kw": 1.5} for reading in readings]
            if readings and name != LATE:
                await self._send_readings(name, readings)

    async def _send_readings(self, site, readings):
        await self.call("POST", f"/v1/sites/{site}/readings", readings)

    async def _send_prices(self, prices):
        self.prices |= prices
        intervals = [
            {"start": to_text(start), "minutes": 60, "price_per_kwh": price}
            for start, price in prices.items()
        ]
        body = {"currency": "EUR", "intervals": intervals}
        await self.call("POST", f"/v1/prices/{synthetic.MARKET}", body)


def _as_json(readings):
    return [reading.model_dump(mode="json", exclude_none=True) for reading in readings]
