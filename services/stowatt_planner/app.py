"""Wire the planner service."""

import asyncio
from functools import partial

from pydantic import ValidationError

from stowatt.base.errors import InputError, describe
from stowatt_planner.groups.owner import GroupOwner
from stowatt_planner.handlers import SitePlanner, spread_price_changes
from stowatt_planner.plugins import Plugins, PluginSettings
from stowatt_planner.watch import Watch, WatchSettings
from stowatt_runtime.events import (
    Event,
    ForecastIssued,
    Ledger,
    Prices,
    Replan,
    SiteRecord,
    Telemetry,
)
from stowatt_runtime.events.groups import EventRecord, GroupNews, GroupRecord, OfferRecord
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Handler, Service


def build(runtime: Runtime) -> Service:
    try:
        plugins = Plugins(PluginSettings().plugin_seconds)
        watch = Watch(runtime, WatchSettings())
    except ValidationError as error:
        raise InputError(f"bad STOWATT_ setting: {describe(error)}") from error
    sites, groups = SitePlanner(runtime, plugins), GroupOwner(runtime, plugins)
    handlers: dict[type[Event], Handler] = {
        **dict.fromkeys((SiteRecord, ForecastIssued, Telemetry, Ledger, Replan), sites.take_news),
        **dict.fromkeys((GroupRecord, EventRecord, GroupNews), groups.take_news),
        OfferRecord: groups.take_questions,
        Prices: partial(spread_price_changes, runtime),
    }

    async def live() -> None:
        try:
            # A replay has its readings from a file, and nobody to read an alert.
            await (asyncio.Event().wait() if runtime.settings.replay_tenant else watch.run())
        finally:
            await groups.own(frozenset())
            await sites.close()
            await plugins.close()

    async def own(partitions: frozenset[int]) -> None:
        watch.partitions = partitions
        await groups.own(partitions)

    return Service("planner", handlers, live, own)
