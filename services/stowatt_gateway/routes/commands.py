"""Set, read and clear overrides, emergency stops and shadow mode."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from fastapi import APIRouter, Depends, HTTPException, Request
from pydantic import Field, model_validator

from stowatt.base.errors import InputError
from stowatt.base.model import Model, Name
from stowatt.base.timeline import to_datetime
from stowatt_gateway.access import Caller, Tenant
from stowatt_gateway.stops import Directory, RedisDirectory, StopWriter
from stowatt_runtime.answers import Commands, GivenCommand
from stowatt_runtime.events.base import Kilowatts, Time
from stowatt_runtime.events.commands import (
    LONGEST_OVERRIDE_HOURS,
    Command,
    Kind,
    Scope,
    command_name,
    commands_for,
)
from stowatt_runtime.store.commands import read_commands

router = APIRouter(tags=["commands"])


class Reason(Model):
    reason: str | None = Field(default=None, max_length=200)


class Override(Reason):
    battery_kw: Kilowatts
    """Positive charges. The grid limits and the battery's range still hold."""
    minutes: float | None = Field(default=None, gt=0, le=LONGEST_OVERRIDE_HOURS * 60)
    until: Time | None = None

    @model_validator(mode="after")
    def _check_expiry(self) -> Self:
        if (self.minutes is None) == (self.until is None):
            raise ValueError("an override must expire: give either minutes or until")
        return self


@dataclass(frozen=True)
class _Slot:
    """Where one of a tenant's commands is kept."""

    caller: Tenant
    kind: Kind
    scope: Scope
    subject: str | None
    stop_writer: StopWriter | None = None
    """The gate's, for a request that gives a stop."""

    async def set(self, **fields: Any) -> Command:
        await self._check_subject()
        return await self._publish(**fields)

    async def read(self) -> Command:
        command = await self._latest()
        if command and command.is_in_force(await self.caller.runtime.clock.now()):
            return command
        raise HTTPException(404, f"no {self.kind} is set on this {self.scope}")

    async def clear(self) -> None:
        if await self._latest() is None:  # Otherwise it may have outlived its site or group.
            await self._check_subject()
        await self._publish(active=False)

    async def _check_subject(self) -> None:
        """A misspelt name must not look like a stop that worked."""
        tenant, subject = self.caller.name, self.subject or ""
        if self.scope == "site" and not await self._directory.has_site(tenant, subject):
            raise HTTPException(404, f"there is no site {subject}")
        if self.scope == "group" and not await self._directory.has_group(tenant, subject):
            raise HTTPException(404, f"no site is in a group {subject}")

    @property
    def _directory(self) -> Directory:
        writer = self.stop_writer
        return writer.directory if writer else RedisDirectory(self.caller.runtime)

    async def _latest(self) -> Command | None:
        name = command_name(self.kind, self.scope, self.subject)
        return await self._directory.command(self.caller.name, name)

    async def _publish(self, **fields: Any) -> Command:
        time = to_datetime(await self.caller.runtime.clock.now())
        if previous := await self._latest():
            time = previous.time_of_next(time)
        command = Command(
            tenant=self.caller.name,
            kind=self.kind,
            scope=self.scope,
            subject=self.subject,
            time=time,
            **fields,
        )
        if self.stop_writer:
            await self.stop_writer.write(command)
        else:
            await self.caller.runtime.emit([command])
        return command


@router.get("/commands")
async def list_commands(caller: Caller) -> Commands:
    """Every override, stop and shadow mode that is in force."""
    now = await caller.runtime.clock.now()
    commands = sorted((await read_commands(caller.runtime.store, caller.name)).items())
    return Commands(commands=[command for _, command in commands if command.is_in_force(now)])


@router.get("/sites/{site_id}/commands")
async def list_site_commands(caller: Caller, site_id: Name) -> Commands:
    """Those in force at a site, its group's and its tenant's included. The first is obeyed."""
    site = (await caller.site(site_id)).site
    commands = await read_commands(caller.runtime.store, caller.name)
    return Commands(commands=list(commands_for(site, commands, await caller.runtime.clock.now())))


@router.put("/sites/{site_id}/override")
async def set_override(caller: Caller, site_id: Name, override: Override) -> Command:
    """Run the battery at this power, in place of its schedule, until the override expires."""
    battery = (await caller.site(site_id)).site.require_battery()
    rated_kw = battery.charge_kw if override.battery_kw > 0 else battery.discharge_kw
    if abs(override.battery_kw) > rated_kw:
        raise InputError(f"battery_kw: the battery is rated for {rated_kw:g} kW")
    now = await caller.runtime.clock.now()
    return await _Slot(caller, "override", "site", site_id).set(
        battery_kw=override.battery_kw,
        until=override.until or to_datetime(now + 60 * (override.minutes or 0)),
        reason=override.reason,
    )


@router.get("/sites/{site_id}/override")
async def read_override(caller: Caller, site_id: Name) -> Command:
    return await _Slot(caller, "override", "site", site_id).read()


@router.delete("/sites/{site_id}/override", status_code=204)
async def clear_override(caller: Caller, site_id: Name) -> None:
    await _Slot(caller, "override", "site", site_id).clear()


def _add_switch(kind: Kind, description: str) -> None:
    """Serve PUT, GET and DELETE for the tenant, a group and a site."""

    async def of_tenant(caller: Caller) -> _Slot:
        return _Slot(caller, kind, "tenant", None)

    async def of_group(caller: Caller, group_id: Name) -> _Slot:
        return _Slot(caller, kind, "group", group_id)

    async def of_site(caller: Caller, site_id: Name) -> _Slot:
        return _Slot(caller, kind, "site", site_id)

    for scope, prefix, find in (
        ("tenant", "", of_tenant),
        ("group", "/groups/{group_id}", of_group),
        ("site", "/sites/{site_id}", of_site),
    ):
        path, name, found = f"{prefix}/{kind}", f"{scope}_{kind}", Depends(find)

        @router.put(path, name=f"set_{name}", description=description)
        async def switch_on(
            request: Request, slot: Annotated[_Slot, found], body: Reason | None = None
        ) -> GivenCommand:
            writer: StopWriter | None = request.state.stop_writer
            command = await replace(slot, stop_writer=writer).set(reason=body and body.reason)
            return GivenCommand(**dict(command), warning=writer.warning if writer else None)

        @router.get(path, name=f"read_{name}")
        async def read(slot: Annotated[_Slot, found]) -> Command:
            return await slot.read()

        @router.delete(path, name=f"clear_{name}", status_code=204)
        async def switch_off(slot: Annotated[_Slot, found]) -> None:
            await slot.clear()


_add_switch(
    "stop",
    "Hold the batteries at 0 kW until this is cleared. It needs only one of Kafka and Redis.",
)
_add_switch("shadow", "Plan, measure and account, but write nothing to the devices.")
