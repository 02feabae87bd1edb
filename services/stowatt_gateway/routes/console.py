"""Views that gather what a page of the console shows."""

import asyncio
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
from fastapi import APIRouter, Request
from pydantic import BaseModel, ConfigDict

from stowatt.base.model import Name
from stowatt.base.series import Series
from stowatt.base.timeline import DAY, Timeline, local_date, to_datetime
from stowatt.groups import Event
from stowatt_gateway.access import Caller
from stowatt_gateway.console.chart import SiteChart, chart_timeline, site_chart
from stowatt_gateway.console.explanation import explain
from stowatt_gateway.console.no_plan import reasons_for_no_plan
from stowatt_gateway.console.summed_chart import GroupChart, SummedChart, check_size, summed_chart
from stowatt_gateway.group_access import existing_group, group_book
from stowatt_gateway.long_spans import by_step, finest_step, refuse_if_past, step_means, steps_over
from stowatt_gateway.params import LONGEST_HISTORY_DAYS, After, PageSize, Span
from stowatt_runtime.events.base import to_array, to_values
from stowatt_runtime.events.groups import GroupLoad
from stowatt_runtime.history.intervals import read_past
from stowatt_runtime.history.prices import all_prices
from stowatt_runtime.history.terms import markets_of
from stowatt_runtime.store.prices import MarketCache
from stowatt_runtime.store.sites import EVERYTHING

router = APIRouter(tags=["console"])

_SYNTHETIC_MARKET = "synthetic"
_MOST_POINTS = 3000
_SUMMED_MINUTES = 15
_PRICE_HISTORY_SECONDS = 14 * DAY
"""What an absent price is estimated from."""


class Calendar(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    now: datetime
    """By the platform's clock, which in a demo or a replay is not the wall's."""
    timezone: str
    """That of the first site, which stands for the fleet's."""
    today: date
    synthetic: bool
    """Whether the tenant has the simulator's market."""


class GroupNow(BaseModel):
    id: str
    sites: int
    load: GroupLoad | None
    events: list[Event]
    """Those that are running or still to come."""


class GroupsNow(BaseModel):
    groups: list[GroupNow]
    next: str | None


class Explanation(BaseModel):
    sentence: str
    no_plan: list[str]
    """Why there is no plan for now. Empty if there is one."""


@router.get("/fleet/calendar")
async def read_calendar(caller: Caller) -> Calendar:
    """What "now" and "today" mean for the fleet."""
    store, now = caller.runtime.store, await caller.runtime.clock.now()
    first = await store.documents.names(f"sites:{caller.name}", None, 1)
    states = await store.sites.read(map(caller.key, first))
    zone = next((state.site.zone for state in states.values()), ZoneInfo("UTC"))
    return Calendar(
        now=to_datetime(now),
        timezone=zone.key,
        today=local_date(now, zone),
        synthetic=_SYNTHETIC_MARKET in await store.documents.names(f"markets:{caller.name}"),
    )


@router.get("/fleet/groups")
async def list_group_summaries(
    caller: Caller, after: After = None, limit: PageSize = 100
) -> GroupsNow:
    """Each group's load beside its limits, and its events, in order of their id."""
    documents, now = caller.runtime.store.documents, await caller.runtime.clock.now()
    ids = await documents.names(f"groups:{caller.name}", after, limit + 1)
    groups = []
    for group_id in ids[:limit]:
        book = group_book(caller, group_id)
        groups.append(
            GroupNow(
                id=group_id,
                sites=await documents.count(f"members:{caller.key(group_id)}"),
                load=await book.load(),
                events=[record.event for record in await book.standing_events(now)],
            )
        )
    return GroupsNow(groups=groups, next=ids[limit - 1] if len(ids) > limit else None)


@router.get("/sites/{site_id}/explanation")
async def read_explanation(caller: Caller, site_id: Name) -> Explanation:
    """Why the battery is doing what it is doing, in one sentence, and why it has no plan."""
    state = await caller.site(site_id, EVERYTHING)
    now = await caller.runtime.clock.now()
    return Explanation(
        sentence=explain(state.site, state.telemetry, state.schedule, now),
        no_plan=await reasons_for_no_plan(caller.runtime, state, now),
    )


@router.get("/sites/{site_id}/chart")
async def read_chart(caller: Caller, site_id: Name, request: Request, span: Span) -> SiteChart:
    """Price, load, forecast, and planned beside delivered power and charge.

    It shows a day either way, or else the span asked for, with a coarser step if that is long.
    """
    state = await caller.site(site_id, ["schedule", "forecast-history", "forecast-posted"])
    runtime, now = caller.runtime, await caller.runtime.clock.now()
    usual, own = chart_timeline(state.site, now), state.site.meter.interval_minutes
    start, end = span.seconds(usual.start, usual.end, LONGEST_HISTORY_DAYS)
    shown = steps_over(start, end, own, finest_step(end - start, own, _MOST_POINTS))
    past = await read_past(runtime, state, shown.start, shown.end)
    if np.isnan(past.settled.load_kw).all():
        await refuse_if_past(caller, state, "load", end)
    schedule = state.schedule if end > now - DAY else None
    steps = await request.app.state.past_plans.up_to(schedule) if schedule else []
    prices = MarketCache(all_prices(runtime), shown.start - _PRICE_HISTORY_SECONDS, shown.end)
    markets = await markets_of(state, prices)
    return await asyncio.to_thread(site_chart, state, past, shown, steps, markets, now)


@router.get("/groups/{group_id}/chart")
async def read_group_chart(caller: Caller, group_id: Name, span: Span) -> GroupChart:
    """The summed power of today's members, beside the plan and the limit, a day either way."""
    group = await existing_group(caller, group_id)
    shown = await _summed_steps(caller, span, len(group.sites), DAY)
    plan = await group_book(caller, group_id).plan()
    fine = Timeline.between(shown.start, shown.end, _SUMMED_MINUTES)
    planned_kw = np.full(fine.count, np.nan)
    if plan and group.sites:
        planned_kw = Series.regular(plan.timeline, to_array(plan.grid_kw)).on(fine)
    return GroupChart(
        **dict(await summed_chart(caller, group.sites, shown)),
        planned_kw=to_values(step_means(planned_kw, shown), 3),
        import_limit_kw=to_values(by_step(group.limits_on(fine)[0], shown).min(axis=1), 3),
    )


@router.get("/fleet/chart")
async def read_fleet_chart(caller: Caller, span: Span) -> SummedChart:
    """The summed power of all sites, by default over the last day."""
    documents, index = caller.runtime.store.documents, f"sites:{caller.name}"
    shown = await _summed_steps(caller, span, await documents.count(index), 0)
    return await summed_chart(caller, await documents.names(index), shown)


async def _summed_steps(caller: Caller, span: Span, sites: int, seconds_ahead: int) -> Timeline:
    now = await caller.runtime.clock.now()
    start, end = span.seconds(now - DAY, now + seconds_ahead, LONGEST_HISTORY_DAYS)
    minutes = finest_step(end - start, _SUMMED_MINUTES, _MOST_POINTS)
    shown = steps_over(start, end, _SUMMED_MINUTES, minutes)
    check_size(sites, shown)
    return shown
