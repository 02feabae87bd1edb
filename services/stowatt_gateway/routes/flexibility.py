"""Ask what a group can give, call and cancel events, and see what was delivered."""

import secrets
from datetime import datetime
from typing import Literal

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from stowatt.base.errors import InputError
from stowatt.base.model import Name, Positive
from stowatt.base.timeline import to_datetime, to_text
from stowatt.groups import Event, call_event
from stowatt.groups.model import Window
from stowatt_gateway.access import Caller
from stowatt_gateway.group_access import existing_group, group_book
from stowatt_gateway.params import After, PageSize
from stowatt_runtime.events.base import Time, to_array, to_values
from stowatt_runtime.events.groups import EventRecord, Offering, OfferRecord
from stowatt_runtime.history.deliveries import read_delivery
from stowatt_runtime.store.groups import NoPlanError

router = APIRouter(prefix="/groups/{group_id}", tags=["groups"])


class TimeWindow(Window):
    start: Time
    end: Time


class EventCall(TimeWindow):
    id: Name = Field(default_factory=lambda: secrets.token_hex(6))
    """Give your own, and the call is safe to repeat."""
    reduction_kw: Positive
    """Below the group's plan as it stands at the call."""


class EventSummary(BaseModel):
    id: str
    start: datetime
    end: datetime
    reduction_kw: float
    status: Literal["scheduled", "running", "ended", "cancelled"]
    called: datetime
    cancelled: datetime | None
    source: str | None = None
    """The OpenADR program that called it."""


class EventPage(BaseModel):
    events: list[EventSummary]
    next: str | None


class DeliveredInterval(BaseModel):
    start: datetime
    baseline_kw: float
    delivered_kw: float | None
    """Baseline less metered flow; null until every site has settled the interval."""


class EventReport(EventSummary):
    requested_kwh: float
    delivered_kwh: float
    """Both count the settled intervals alone, and none that a cancellation cut short."""
    settled_intervals: int
    minutes: int
    intervals: list[DeliveredInterval]


@router.post("/offers", status_code=202)
async def ask_for_offer(caller: Caller, group_id: Name, window: TimeWindow) -> Offering:
    """Ask how much the group can give in a window, and at what cost. Poll for the answer."""
    await existing_group(caller, group_id)
    now = await caller.runtime.clock.now()
    if window.end.timestamp() <= now:
        raise InputError(f"end: {to_text(window.end.timestamp())} has passed")
    offer_id = f"{window.start:%Y%m%dT%H%M%S}-{window.end:%Y%m%dT%H%M%S}"
    previous = await group_book(caller, group_id).offer(offer_id)
    question = OfferRecord(
        **dict(window),
        tenant=caller.name,
        group=group_id,
        id=offer_id,
        time=to_datetime(now),
        revision=previous.revision + 1 if previous else 1,
    )
    await caller.runtime.emit([question])
    return question


@router.get("/offers/{offer_id}")
async def read_offer(caller: Caller, group_id: Name, offer_id: Name) -> Offering:
    await existing_group(caller, group_id)
    offer = await group_book(caller, group_id).offer(offer_id)
    if offer is None:
        raise HTTPException(404, f"group {group_id} has no offer {offer_id}")
    return offer


@router.post(
    "/events",
    status_code=201,
    responses={409: {"description": "The id is taken, or the group has no current plan."}},
)
async def call_group_event(caller: Caller, group_id: Name, call: EventCall) -> EventSummary:
    """Have the group import `reduction_kw` less than it had planned to."""
    group, event = await existing_group(caller, group_id), Event(**dict(call))
    now = await caller.runtime.clock.now()
    if earlier := await group_book(caller, group_id).event(call.id):
        if not dict(event).items() <= dict(earlier.event).items() or earlier.cancelled:
            raise HTTPException(409, f"id: event {call.id} exists already")
        return _summary(earlier, now)
    if not group.sites:
        raise HTTPException(409, f"group {group_id} has no sites")
    try:
        plan = await group_book(caller, group_id).baseline_plan(now)
    except NoPlanError as error:
        raise HTTPException(409, f"{error}; repeat the call later") from None
    if min(call.end.timestamp(), call.start.timestamp() + plan.timeline.seconds) <= now:
        raise InputError(f"start: {to_text(call.start.timestamp())} has passed")
    record = EventRecord(
        tenant=caller.name,
        group=group_id,
        event=call_event(event, plan.timeline, to_array(plan.grid_kw)),
        sites=plan.sites,
        called=to_datetime(now),
    )
    await caller.runtime.emit([record])
    return _summary(record, now)


@router.get("/events")
async def list_group_events(
    caller: Caller, group_id: Name, after: After = None, limit: PageSize = 100
) -> EventPage:
    """Events in order of their end. A UTC time as `after` passes over those that ended earlier."""
    await existing_group(caller, group_id)
    now = await caller.runtime.clock.now()
    found = await group_book(caller, group_id).events(after, limit + 1)
    return EventPage(
        events=[_summary(record, now) for record in found.values()][:limit],
        next=list(found)[limit - 1] if len(found) > limit else None,
    )


@router.get("/events/{event_id}")
async def read_group_event(caller: Caller, group_id: Name, event_id: Name) -> EventReport:
    """Delivered against requested, from the intervals that have settled."""
    record = await _existing_event(caller, group_id, event_id)
    event, timeline = record.event, record.event.timeline
    result = await read_delivery(caller.runtime, record)
    columns = timeline.starts.tolist(), event.baseline_kw, to_values(result.delivered_kw, 3)
    return EventReport(
        **dict(_summary(record, await caller.runtime.clock.now())),
        requested_kwh=round(result.requested_kwh, 3),
        delivered_kwh=round(result.delivered_kwh, 3),
        settled_intervals=result.measured_intervals,
        minutes=timeline.minutes,
        intervals=[
            DeliveredInterval(start=to_datetime(start), baseline_kw=baseline, delivered_kw=given)
            for start, baseline, given in zip(*columns, strict=True)
        ],
    )


@router.delete(
    "/events/{event_id}", status_code=204, responses={409: {"description": "It has ended."}}
)
async def cancel_group_event(caller: Caller, group_id: Name, event_id: Name) -> None:
    """The event stays on record, with what it had delivered."""
    record = await _existing_event(caller, group_id, event_id)
    now = to_datetime(await caller.runtime.clock.now())
    if record.cancelled:
        return
    if record.event.end <= now:
        raise HTTPException(409, f"event {event_id} has ended already")
    await caller.runtime.emit([record.model_copy(update={"cancelled": now})])


async def _existing_event(caller: Caller, group_id: str, event_id: str) -> EventRecord:
    await existing_group(caller, group_id)
    if record := await group_book(caller, group_id).event(event_id):
        return record
    raise HTTPException(404, f"group {group_id} has no event {event_id}")


def _summary(record: EventRecord, now: float) -> EventSummary:
    event = record.event
    status: Literal["scheduled", "running", "ended", "cancelled"]
    if record.cancelled:
        status = "cancelled"
    elif now < event.start.timestamp():
        status = "scheduled"
    else:
        status = "running" if now < event.end.timestamp() else "ended"
    return EventSummary(
        **event.model_dump(include=set(Event.model_fields)),
        status=status,
        called=record.called,
        cancelled=record.cancelled,
        source=record.source,
    )
