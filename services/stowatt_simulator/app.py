"""Run the synthetic fleet as the tenant `demo`."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from stowatt.base.series import Series
from stowatt.base.timeline import DAY, Timeline, to_datetime
from stowatt_runtime.events import MeterReadings, SiteRecord
from stowatt_runtime.events.groups import GroupRecord
from stowatt_runtime.events.meters import readings_of
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.groups import GroupBook
from stowatt_simulator import synthetic
from stowatt_simulator.world import World

TENANT = "demo"
INTERVAL_SECONDS = 900
_HISTORY_DAYS = 8


@asynccontextmanager
async def synthetic_world(runtime: Runtime, now: float) -> AsyncIterator[World]:
    """Start the devices, and publish their sites with a little history to forecast from."""
    world = World(runtime, TENANT, now)
    opening = int(now // INTERVAL_SECONDS) * INTERVAL_SECONDS
    past = Timeline.between(opening - _HISTORY_DAYS * DAY, opening, INTERVAL_SECONDS // 60)
    try:
        world.add_markets(
            {synthetic.MARKET: synthetic.prices}, synthetic.ZONE, past.start // DAY * DAY
        )
        await world.publish_prices()
        await _add_groups(runtime, now)
        for index, (site, load) in enumerate(synthetic.fleet(runtime.settings.simulator_sites)):
            site = await world.add_site(site, load, "registers" if index % 2 else "power")
            previous = await runtime.store.sites.record(f"{TENANT}/{site.id}")
            await runtime.emit([SiteRecord.after(previous, TENANT, site, to_datetime(now))])
            if previous is None:
                history = readings_of(Series.regular(past, load(past)))
                await runtime.emit(MeterReadings.split(TENANT, site.id, history))
        yield world
    finally:
        await world.aclose()


async def _add_groups(runtime: Runtime, now: float) -> None:
    """A group that exists keeps whatever an operator has made of it."""
    for group in synthetic.groups(runtime.settings.simulator_sites):
        record = GroupRecord(
            tenant=TENANT, group=group.id, revision=1, time=to_datetime(now), settings=group
        )
        if await GroupBook(runtime.store.documents, record.key).record() is None:
            await runtime.emit([record])


async def run(runtime: Runtime) -> None:
    """Run in real time, until cancelled."""
    async with synthetic_world(runtime, time.time()) as world:
        while True:
            await asyncio.sleep(INTERVAL_SECONDS - time.time() % INTERVAL_SECONDS)
            world.advance(time.time())
            await world.publish_readings()
            await world.publish_prices()
