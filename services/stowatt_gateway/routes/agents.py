"""The edge sites' agents: which are connected, and which have confirmed a stop."""

from collections import defaultdict
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query

from stowatt.base.model import Name
from stowatt.base.timeline import to_datetime
from stowatt_gateway.access import Caller, Tenant
from stowatt_gateway.params import After, PageSize
from stowatt_runtime.answers import Agent, AgentPage
from stowatt_runtime.events.base import microseconds
from stowatt_runtime.store.agents import Agents, Presence
from stowatt_runtime.store.commands import read_commands

router = APIRouter(tags=["edge"])

Only = Annotated[
    Literal["offline", "unconfirmed", "confirmed"] | None,
    Query(description="List only these. The counts are still of all."),
]


@router.get("/agents")
async def list_agents(
    caller: Caller, only: Only = None, after: After = None, limit: PageSize = 100
) -> AgentPage:
    """An entry for each site with `control: edge`, in order of their id."""
    sites = await caller.runtime.store.documents.names(f"edge-sites:{caller.name}")
    presences = await Agents(caller.runtime.store).presences(caller.name, sites)
    stops = await _stops(caller, sites)
    kinds: dict[str | None, list[str]] = defaultdict(list)
    for site in sites:
        presence = presences.get(site)
        if stop := _stop_state(presence, stops[site]):
            kinds[stop].append(site)
        if not (presence and presence.is_connected):
            kinds["offline"].append(site)
    listed = [site for site in (kinds[only] if only else sites) if site > (after or "")]
    return AgentPage(
        agents=[_agent(site, presences.get(site), stops[site]) for site in listed[:limit]],
        next=listed[limit - 1] if len(listed) > limit else None,
        total=len(sites),
        offline=len(kinds["offline"]),
        stops_confirmed=len(kinds["confirmed"]),
        stops_unconfirmed=len(kinds["unconfirmed"]),
    )


@router.get("/sites/{site_id}/agent")
async def read_agent(caller: Caller, site_id: Name) -> Agent:
    site = (await caller.site(site_id)).site
    presence = (await Agents(caller.runtime.store).presences(caller.name, [site_id])).get(site_id)
    if site.control != "edge" and not (presence and presence.is_connected):
        raise HTTPException(404, f"site {site_id} has no agent, since its control is central")
    stops = await _stops(caller, [site_id] if site.control == "edge" else [])
    return _agent(site_id, presence, stops[site_id])


async def _stops(caller: Tenant, sites: list[str]) -> defaultdict[str, set[int]]:
    """The times of the stops in force at each of these sites, without reading their settings."""
    store, stops = caller.runtime.store, defaultdict(set)
    wanted = set(sites)
    for stop in (await read_commands(store, caller.name)).values():
        if stop.kind == "stop" and stop.active:
            covered = [stop.subject] if stop.subject else sites
            if stop.scope == "group":
                covered = await store.documents.names(f"members:{caller.name}/{stop.subject}")
            time = microseconds(stop.time)
            for site in wanted.intersection(covered):
                stops[site].add(time)
    return stops


def _stop_state(
    presence: Presence | None, stops: set[int]
) -> Literal["confirmed", "unconfirmed"] | None:
    if not stops:
        return None
    is_confirmed = presence and stops.intersection(presence.connection.status.stops)
    return "confirmed" if is_confirmed else "unconfirmed"


def _agent(site: str, presence: Presence | None, stops: set[int]) -> Agent:
    return Agent(
        site=site,
        connected=bool(presence and presence.is_connected),
        since=to_datetime(presence.since) if presence else None,
        version=presence.connection.version if presence else None,
        stop=_stop_state(presence, stops),
    )
