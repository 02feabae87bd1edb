"""Follow a utility's OpenADR 3 programs, and see what became of their events."""

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from stowatt.base.errors import InputError
from stowatt.base.model import Name
from stowatt.base.timeline import to_datetime
from stowatt_gateway.access import Caller
from stowatt_gateway.group_access import existing_group
from stowatt_runtime.access.passwords import HIDDEN
from stowatt_runtime.events.openadr import Outcome, Program, ProgramHealth, ProgramRecord
from stowatt_runtime.store import feeds
from stowatt_runtime.store.locks import locked
from stowatt_runtime.store.openadr import (
    program_feeding,
    read_health,
    read_outcomes,
    read_record,
    read_records,
)
from stowatt_runtime.store.prices import check_currency

router = APIRouter(prefix="/openadr/programs", tags=["openadr"])


class FollowedProgram(Program):
    name: str
    status: ProgramHealth


class ProgramList(BaseModel):
    programs: list[FollowedProgram]


class OutcomeList(BaseModel):
    events: list[Outcome]


@router.get("")
async def list_programs(caller: Caller) -> ProgramList:
    records = await read_records(caller.runtime.store.documents, caller.name)
    return ProgramList(
        programs=[await _describe(caller, one, one.settings) for one in records if one.settings]
    )


@router.put("/{program}", responses={409: {"description": "A market has another source."}})
async def set_program(caller: Caller, program: Name, settings: Program) -> FollowedProgram:
    """Poll this program from now on. A `client_secret` of `(hidden)` keeps the stored one."""
    store = caller.runtime.store
    settings.check_addresses(caller.runtime.settings, caller.name)
    if settings.group:
        await existing_group(caller, settings.group)
    async with locked(store, [f"programs:{caller.name}"]):
        for market in settings.markets:
            await _check_market(caller, program, market, settings.currency)
        previous = await read_record(store.documents, caller.key(program))
        settings = _with_secret(settings, previous.settings if previous else None)
        return await _describe(caller, await _save(caller, program, settings, previous), settings)


@router.get("/{program}")
async def read_program(caller: Caller, program: Name) -> FollowedProgram:
    return await _describe(caller, *await _existing(caller, program))


@router.delete("/{program}", status_code=204)
async def delete_program(caller: Caller, program: Name) -> None:
    """Its limits are lifted and its group events cancelled. Its markets keep their prices."""
    async with locked(caller.runtime.store, [f"programs:{caller.name}"]):
        record, _ = await _existing(caller, program)
        await _save(caller, program, None, record)


@router.get("/{program}/events")
async def list_program_events(caller: Caller, program: Name) -> OutcomeList:
    """Each event as applied, waiting, passed over or cancelled, with the reason. Latest first."""
    found = await read_outcomes(caller.runtime.store.documents, *await _existing(caller, program))
    return OutcomeList(events=[*found.events])


async def _existing(caller: Caller, program: str) -> tuple[ProgramRecord, Program]:
    record = await read_record(caller.runtime.store.documents, caller.key(program))
    if not record or not record.settings:
        raise HTTPException(404, f"there is no OpenADR program {program}")
    return record, record.settings


async def _check_market(caller: Caller, program: str, market: str, currency: str | None) -> None:
    """Two sources of the same rank would overwrite each other at every poll."""
    store = caller.runtime.store
    known = await store.prices.read(caller.name, market, 0, 0)
    check_currency(market, known.prices.currency, currency)
    if (fed := await feeds.read_record(store.documents, caller.key(market))) and fed.feed:
        raise HTTPException(409, f"market {market} has a feed; remove that first")
    if (other := await program_feeding(store.documents, caller.name, market)) not in (
        None,
        program,
    ):
        raise HTTPException(409, f"market {market} is fed by OpenADR program {other}")


def _with_secret(new: Program, old: Program | None) -> Program:
    """A stored secret is never sent to another address than the one that it was given for."""
    if new.client_secret != HIDDEN:
        return new
    recipient = {"url", "token_url", "client_id"}
    if not old or old.model_dump(include=recipient) != new.model_dump(include=recipient):
        raise InputError(
            "client_secret: give the secret itself, since none is stored for this server and client"
        )
    return new.model_copy(update={"client_secret": old.client_secret})


async def _save(
    caller: Caller, program: str, settings: Program | None, previous: ProgramRecord | None
) -> ProgramRecord:
    groups = {*previous.former_groups} if previous else set()
    if previous and previous.settings and previous.settings.group:
        groups.add(previous.settings.group)
    record = ProgramRecord(
        tenant=caller.name,
        program=program,
        revision=previous.revision + 1 if previous else 1,
        time=to_datetime(await caller.runtime.clock.now()),
        settings=settings,
        former_groups=sorted(groups - {settings and settings.group}),
    )
    await caller.runtime.emit([record])
    return record


async def _describe(caller: Caller, record: ProgramRecord, settings: Program) -> FollowedProgram:
    fields = dict(settings) | {"client_secret": settings.client_secret and HIDDEN}
    health = await read_health(caller.runtime.store.documents, record)
    return FollowedProgram(**fields, name=record.program, status=health)
