"""Sites as they are now: in a list, one by one, and as live streams."""

import asyncio
import contextlib
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Mapping
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Depends, HTTPException
from fastapi.sse import EventSourceResponse

from stowatt.base.errors import InputError
from stowatt.base.model import Name
from stowatt.base.timeline import local_date
from stowatt_gateway.access import Caller
from stowatt_gateway.params import EndDay, FirstDay
from stowatt_gateway.routes.fleet import read_fleet
from stowatt_gateway.search import Found
from stowatt_gateway.site_status import site_status, stops_in_force
from stowatt_gateway.streams import LOOK_SECONDS
from stowatt_runtime.answers import Fleet, SiteSummary, SummaryPage
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.events import LedgerDay, Telemetry
from stowatt_runtime.events.commands import Command
from stowatt_runtime.store.sites import SiteState

router = APIRouter(tags=["live"])

ViewT = TypeVar("ViewT")


class SiteNow(SiteSummary):
    telemetry: Telemetry | None
    today: LedgerDay | None
    planned_kw: float | None
    schedule_revision: int
    settings_revision: int
    """When either revision changes, there is a new schedule or site to fetch."""


@router.get("/fleet/sites")
async def list_site_summaries(caller: Caller, found: Found) -> SummaryPage:
    """A line for each site, by default in order of their id."""
    now, keys = await caller.runtime.clock.now(), map(caller.key, found.ids)
    states = await caller.runtime.store.sites.read(keys, ["telemetry", "ledger"])
    stops = await stops_in_force(caller)
    sites = [SiteSummary(**_summary(state, stops, now)) for state in states.values()]
    return SummaryPage(sites=sites, total=found.total, next=found.next)


@router.get("/sites/{site_id}/state")
async def read_site_state(caller: Caller, site_id: Name) -> SiteNow:
    state = await caller.site(site_id, ["telemetry", "ledger", "schedule"])
    now = await caller.runtime.clock.now()
    target = state.schedule.target_at(now) if state.schedule else None
    return SiteNow(
        **_summary(state, await stops_in_force(caller), now),
        telemetry=state.telemetry,
        today=_today(state, now),
        planned_kw=target.battery_kw if target else None,
        schedule_revision=state.revision("schedule"),
        settings_revision=state.record.revision,
    )


# Each stream takes its first look as a dependency, while a refusal can still have its status.
@router.get("/fleet/stream", response_class=EventSourceResponse)
async def stream_fleet(
    caller: Caller,
    first: Annotated[Fleet, Depends(read_fleet)],
    start: FirstDay = None,
    end: EndDay = None,
) -> AsyncIterable[Fleet]:
    """What `GET /v1/fleet` answers, at once and then whenever it changes."""
    async for fleet in _changes(first, lambda: read_fleet(caller, start, end)):
        yield fleet


@router.get("/sites/{site_id}/stream", response_class=EventSourceResponse)
async def stream_site(
    caller: Caller, site_id: Name, first: Annotated[SiteNow, Depends(read_site_state)]
) -> AsyncIterable[SiteNow]:
    """The site's state, at once and then whenever it changes, until the site is deleted."""
    async for state in _changes(first, lambda: read_site_state(caller, site_id)):
        yield state


async def _changes(view: ViewT, look: Callable[[], Awaitable[ViewT]]) -> AsyncIterator[ViewT]:
    yield view
    with contextlib.suppress(HTTPException, InputError, *OUTAGES):
        while True:
            await asyncio.sleep(LOOK_SECONDS)
            if (latest := await look()) != view:
                yield (view := latest)


def _summary(state: SiteState, stops: Mapping[str, Command], now: float) -> dict[str, Any]:
    site, telemetry, today = state.site, state.telemetry, _today(state, now)
    measured = ("online", "battery_kw", "grid_kw", "soc")
    return {
        **site.model_dump(include={"id", "name", "customer_reference", "tags"}),
        "status": site_status(state, stops, now),
        "strategy": site.strategy.name,
        "group": site.group,
        "capacity_kwh": site.battery and site.battery.capacity_kwh,
        "power_kw": site.battery and site.battery.power_kw,
        "seen": telemetry and telemetry.time,
        **{name: telemetry and getattr(telemetry, name) for name in measured},
        "currency": site.tariff.currency,
        "saving_today": today and today.saving,
    }


def _today(state: SiteState, now: float) -> LedgerDay | None:
    latest = state.latest_ledger
    return latest if latest and latest.day == local_date(now, state.site.zone) else None
