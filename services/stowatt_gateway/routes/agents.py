"""The edge sites' agents: which are connected, and which have confirmed a stop."""

from collections import defaultdict
from heapq import nsmallest
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query

from stowatt.base.model import Name
from stowatt.base.timeline import to_datetime
from stowatt_gateway.access import Caller, Tenant
from stowatt_gateway.params import After, PageSize
from stowatt_gateway.site_status import sites_under, stops_in_force
from stowatt_runtime.answers import Agent, AgentPage
from stowatt_runtime.events.base import microseconds
from stowatt_runtime.store.agents import Agents, Presence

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
    store = caller.runtime.store
    sites = set(await store.documents.all_names(f"edge-sites:{caller.name}"))
    agents = Agents(store)
    roll = await agents.roll_call(caller.name)
    stops = await _stops(caller, sites)
    stopped = set().union(*stops.values())
    confirmed = set().union(*(own & roll.confirmed[time] for time, own in stops.items()))
    kinds = {
        None: sites,
        "offline": sites - roll.connected,
        "confirmed": confirmed,
        "unconfirmed": stopped - confirmed,
    }
    listed = nsmallest(limit + 1, (site for site in kinds[only] if site > (after or "")))
    presences = await agents.presences(caller.name, listed)
    return AgentPage(
        agents=[_agent(site, presences.get(site), stops) for site in listed[:limit]],
        next=listed[limit - 1] if len(listed) > limit else None,
        total=len(sites),
        offline=len(kinds["offline"]),
        stops_confirmed=len(confirmed),
        stops_unconfirmed=len(kinds["unconfirmed"]),
    )


@router.get("/sites/{site_id}/agent")
async def read_agent(caller: Caller, site_id: Name) -> Agent:
    site = (await caller.site(site_id)).site
    presence = (await Agents(caller.runtime.store).presences(caller.name, [site_id])).get(site_id)
    if site.control != "edge" and not (presence and presence.is_connected):
        raise HTTPException(404, f"site {site_id} has no agent, since its control is central")
    stops = await _stops(caller, {site_id} if site.control == "edge" else set())
    return _agent(site_id, presence, stops)


async def _stops(caller: Tenant, sites: set[str]) -> dict[int, set[str]]:
    """By the time of each stop in force, those of these sites that it covers."""
    stops: dict[int, set[str]] = defaultdict(set)
    for stop in (await stops_in_force(caller)).values():
        stops[microseconds(stop.time)] |= await sites_under(caller, stop, sites)
    return stops


def _agent(site: str, presence: Presence | None, stops: dict[int, set[str]]) -> Agent:
    own = {time for time, covered in stops.items() if site in covered}
    is_confirmed = presence and own.intersection(presence.connection.status.stops)
    return Agent(
        site=site,
        connected=bool(presence and presence.is_connected),
        since=to_datetime(presence.since) if presence else None,
        version=presence.connection.version if presence else None,
        stop="confirmed" if is_confirmed else "unconfirmed" if own else None,
    )
