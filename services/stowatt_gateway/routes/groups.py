"""Groups of sites under a shared limit: their settings, their plan and their present load."""

from datetime import datetime

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from stowatt.base.errors import InputError
from stowatt.base.model import Name
from stowatt.base.timeline import to_datetime
from stowatt.groups import Group
from stowatt_gateway.access import Caller
from stowatt_gateway.group_access import existing_group, group_book
from stowatt_gateway.params import After, PageSize
from stowatt_runtime.events.groups import GroupLoad, GroupRecord
from stowatt_runtime.store.commands import clearings
from stowatt_runtime.store.locks import locked

router = APIRouter(prefix="/groups", tags=["groups"])


class GroupPage(BaseModel):
    groups: list[Group]
    total: int
    next: str | None


class GroupInterval(BaseModel):
    """A null limit is none."""

    start: datetime
    grid_kw: float
    import_limit_kw: float | None
    export_limit_kw: float | None
    event_limit_kw: float | None


class GroupSchedule(BaseModel):
    revision: int
    time: datetime
    minutes: int
    intervals: list[GroupInterval]


@router.get("")
async def list_groups(caller: Caller, after: After = None, limit: PageSize = 100) -> GroupPage:
    """Groups in order of their id."""
    documents, index = caller.runtime.store.documents, f"groups:{caller.name}"
    ids = await documents.names(index, after, limit + 1)
    groups = [await group_book(caller, one).settings() for one in ids[:limit]]
    return GroupPage(
        groups=[group for group in groups if group],
        total=await documents.count(index),
        next=ids[limit - 1] if len(ids) > limit else None,
    )


@router.post("", status_code=201, responses={409: {"description": "The id is taken."}})
async def create_group(caller: Caller, group: Group) -> Group:
    """Leave `sites` out: a site joins by naming the group in its own `group`."""
    previous = await group_book(caller, group.id).record()
    if previous and previous.settings:
        raise HTTPException(409, f"id: group {group.id} exists already")
    if previous:
        await _clear_commands(caller, group.id)
    return await _save(caller, group)


@router.get("/{group_id}")
async def read_group(caller: Caller, group_id: Name) -> Group:
    return await existing_group(caller, group_id)


@router.put("/{group_id}")
async def replace_group(caller: Caller, group_id: Name, group: Group) -> Group:
    """Dated limits with a `source` are that OpenADR program's, and stay as they are."""
    await existing_group(caller, group_id)
    if group.id != group_id:
        raise InputError(f"id: {group.id} differs from {group_id}, and an id cannot change")
    return await _save(caller, group)


@router.delete("/{group_id}", status_code=204)
async def delete_group(caller: Caller, group_id: Name) -> None:
    """Its events are cancelled, and its sites are planned on their own again."""
    await existing_group(caller, group_id)
    book, now = group_book(caller, group_id), await caller.runtime.clock.now()
    async with locked(caller.runtime.store, [book.lock]):
        events = await book.standing_events(now)
        cancelled = [one.model_copy(update={"cancelled": to_datetime(now)}) for one in events]
        await caller.runtime.emit([await _next_record(caller, group_id, None), *cancelled])
    await _clear_commands(caller, group_id)


@router.get("/{group_id}/schedule")
async def read_group_schedule(caller: Caller, group_id: Name) -> GroupSchedule:
    """The sum of the members' plans, beside the limits."""
    group = await existing_group(caller, group_id)
    plan = await group_book(caller, group_id).plan()
    if plan is None or not group.sites:
        raise HTTPException(404, f"group {group_id} has no plan yet; it needs a site's forecast")
    intervals = [
        GroupInterval(
            start=to_datetime(plan.timeline.time_at(index)),
            grid_kw=grid_kw,
            import_limit_kw=plan.import_limit_kw[index],
            export_limit_kw=plan.export_limit_kw[index],
            event_limit_kw=plan.event_limit_kw[index],
        )
        for index, grid_kw in enumerate(plan.grid_kw)
    ]
    return GroupSchedule(
        revision=plan.revision, time=plan.time, minutes=plan.minutes, intervals=intervals
    )


@router.get("/{group_id}/load")
async def read_group_load(caller: Caller, group_id: Name) -> GroupLoad:
    """The group's flow beside its limits, as of its members' latest news."""
    await existing_group(caller, group_id)
    load = await group_book(caller, group_id).load()
    if load is None:
        raise HTTPException(404, f"the planner has not yet looked at group {group_id}")
    return load


async def _save(caller: Caller, group: Group) -> Group:
    book = group_book(caller, group.id)
    members = tuple(await book.members())
    if group.sites and set(group.sites) != set(members):
        stray = min(set(group.sites) ^ set(members))
        raise InputError(f"sites: {stray} joins or leaves a group through its own `group` field")
    async with locked(caller.runtime.store, [book.lock]):
        stored = await book.settings()
        own = [limit for limit in group.dated if not limit.source]
        imposed = [limit for limit in stored.dated if limit.source] if stored else []
        settings = group.model_copy(update={"sites": (), "dated": (*own, *imposed)})
        await caller.runtime.emit([await _next_record(caller, group.id, settings)])
    return settings.model_copy(update={"sites": members})


async def _clear_commands(caller: Caller, group_id: str) -> None:
    """Those of a deleted group. While a site still names it, they hold for that site."""
    if not await group_book(caller, group_id).members():
        runtime, now = caller.runtime, to_datetime(await caller.runtime.clock.now())
        await runtime.emit(await clearings(runtime.store, caller.name, "group", [group_id], now))


async def _next_record(caller: Caller, group_id: str, settings: Group | None) -> GroupRecord:
    previous = await group_book(caller, group_id).record()
    return GroupRecord(
        tenant=caller.name,
        group=group_id,
        revision=previous.revision + 1 if previous else 1,
        time=to_datetime(await caller.runtime.clock.now()),
        settings=settings,
    )
