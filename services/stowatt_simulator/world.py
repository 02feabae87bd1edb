"""All that lies outside the platform: the devices, their meters' integrator, and the markets."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from math import isnan
from typing import Literal
from zoneinfo import ZoneInfo

from stowatt.backtest.foresight import prices_known_until
from stowatt.base.plugins import PluginChoice
from stowatt.base.series import PriceSeries
from stowatt.base.timeline import to_datetime
from stowatt.site import Site
from stowatt_runtime.events import Event, MeterReadings, PriceUpload, Reading
from stowatt_runtime.local.process import LOOPBACK
from stowatt_runtime.observability.outages import outlast_outages
from stowatt_runtime.runtime import Runtime
from stowatt_simulator.device import METER_UNIT, SOLAR_UNIT, SimulatedDevice
from stowatt_simulator.plant import LoadCurve, Plant, Solar

PriceCurve = Callable[[int, int], PriceSeries]
"""A market's prices from a start to an end."""


@dataclass
class SimulatedSite:
    site: Site
    """With the address of its device."""
    device: SimulatedDevice
    reports: Literal["power", "registers"]

    def take_readings(self) -> list[Reading]:
        """What the meter has to send for the intervals that have ended since the last call."""
        plant = self.device.plant
        ended, plant.ended = plant.ended, []
        if self.site.meter.source == "device":
            return []
        if self.reports == "registers":
            return [
                Reading(time=to_datetime(one.end), import_kwh=one.imported, export_kwh=one.exported)
                for one in ended
            ]
        length = plant.minutes * 60
        return [
            Reading(time=to_datetime(one.end - length), minutes=plant.minutes, power_kw=one.mean_kw)
            for one in ended
            if not isnan(one.mean_kw)
        ]


class World:
    """One tenant's. It follows the wall clock, or stands still between calls of `advance`."""

    def __init__(self, runtime: Runtime, tenant: str, now: float) -> None:
        self.runtime, self.tenant, self.now = runtime, tenant, now
        self.sites: list[SimulatedSite] = []
        self._markets: Mapping[str, PriceCurve] = {}

    async def add_site(
        self,
        site: Site,
        load: LoadCurve,
        reports: Literal["power", "registers"] = "power",
        solar: Solar | None = None,
    ) -> Site:
        """Start a device for `site` on a free port, and return the site wired to it."""
        is_stepped = self.runtime.settings.clock == "stepped"
        plant = Plant(site.require_battery(), load, site.meter.interval_minutes, self.now, solar)
        device = SimulatedDevice(site.id, plant, (lambda: self.now) if is_stepped else time.time)
        host = LOOPBACK if is_stepped else self.runtime.settings.simulator_host
        address: dict[str, object] = {"host": host, "port": await device.listen(host)}
        if solar:
            address["solar"] = {"unit": SOLAR_UNIT, "reports_available": True}
        choice = PluginChoice.model_validate(
            {"name": "sunspec", "meter_unit": METER_UNIT} | address
        )
        site = site.model_copy(update={"device": choice})
        self.sites.append(SimulatedSite(site, device, reports))
        return site

    def add_markets(self, markets: Mapping[str, PriceCurve], zone: ZoneInfo, since: int) -> None:
        self._markets, self._zone, self._prices_until = markets, zone, since

    def advance(self, now: float) -> None:
        self.now = now
        for one in self.sites:
            one.device.plant.advance(now)

    async def publish_readings(self) -> None:
        await self._publish(
            record
            for one in self.sites
            for record in MeterReadings.split(self.tenant, one.site.id, one.take_readings())
        )

    async def publish_prices(self, until: int | None = None) -> None:
        """Publish what the markets have made known by now, or all up to `until`."""
        until = until or prices_known_until(self.now, self._zone)
        if until > self._prices_until:
            for market, curve in self._markets.items():
                prices = curve(self._prices_until, until)
                await self._publish(PriceUpload.split(self.tenant, market, prices))
            self._prices_until = until

    async def aclose(self) -> None:
        for one in self.sites:
            await one.device.close()

    async def _publish(self, events: Iterable[Event]) -> None:
        await outlast_outages(partial(self.runtime.emit, list(events)))
