"""One word for how a site is doing, the same in the table, in its filter and on its page."""

from collections.abc import Iterable, Mapping
from typing import cast

from stowatt_gateway.access import Tenant
from stowatt_runtime.answers import SiteStatus
from stowatt_runtime.events.commands import Command, names_for
from stowatt_runtime.store.commands import read_commands
from stowatt_runtime.store.sites import SiteState

STALE_SECONDS = 20 * 60
_UNMOVED_BY_A_STOP = ("offline", "stopped", "shadow")


def status_of(activity: str, age_seconds: float, *, has_stop: bool) -> SiteStatus:
    if activity != "offline" and age_seconds > STALE_SECONDS:
        return "silent"
    if has_stop and activity not in _UNMOVED_BY_A_STOP:
        return "stopping"
    return cast(SiteStatus, activity)


def site_status(state: SiteState, stops: Mapping[str, Command], now: float) -> SiteStatus:
    if (seen := state.telemetry) is None:
        return "no-telemetry"
    has_stop = not stops.keys().isdisjoint(names_for(state.site))
    return status_of(seen.activity, now - seen.time.timestamp(), has_stop=has_stop)


async def stops_in_force(caller: Tenant) -> dict[str, Command]:
    commands = await read_commands(caller.runtime.store, caller.name)
    return {name: one for name, one in commands.items() if one.kind == "stop" and one.active}


async def sites_under(caller: Tenant, stop: Command, among: set[str]) -> set[str]:
    """Without reading their settings."""
    covered: Iterable[str] = [stop.subject] if stop.subject else among
    if stop.subject and stop.scope == "group":
        members = f"members:{caller.key(stop.subject)}"
        covered = await caller.runtime.store.documents.all_names(members)
    return among.intersection(covered)
