"""Wire the prices service."""

import asyncio
from functools import partial

from stowatt_prices.openadr.poll import ProgramPollers
from stowatt_prices.pollers import Pollers
from stowatt_prices.uploads import take_uploads
from stowatt_runtime.events import Event, PriceUpload
from stowatt_runtime.events.feeds import FeedRecord
from stowatt_runtime.events.openadr import ProgramRecord
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Handler, Service


def build(runtime: Runtime) -> Service:
    handlers: dict[type[Event], Handler] = {PriceUpload: partial(take_uploads, runtime)}
    if runtime.settings.clock == "stepped":
        return Service("prices", handlers)  # A provider knows only the real time.
    feeds, programs = Pollers(runtime), ProgramPollers(runtime)
    handlers |= {FeedRecord: feeds.take_changes, ProgramRecord: programs.take_changes}

    async def run() -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(feeds.run())
            tasks.create_task(programs.run())

    async def own(partitions: frozenset[int]) -> None:
        await feeds.own(partitions)
        await programs.own(partitions)

    return Service("prices", handlers, background=run, on_assignment=own)
