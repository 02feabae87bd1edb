"""Find the edge agents that have stayed away, which no gateway can be relied on to tell."""

import time

from stowatt.base.timeline import to_datetime, to_text
from stowatt_planner.alerts import Finding, report
from stowatt_runtime.events import Telemetry
from stowatt_runtime.events.operations import AGENT_ALERTS, SECOND_AGENT
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.agents import Agents, Presence
from stowatt_runtime.store.sites import SiteState

OFFLINE_SECONDS = 120
"""Longer than a fleet takes to come back after its gateway has restarted."""
RIVAL_SECONDS = 600
"""Longer than a refused agent waits between its attempts."""


async def watch_agents(runtime: Runtime, tenant: str, states: list[SiteState], now: float) -> None:
    """`states` must have their telemetry."""
    edge = {one.site.id: one for one in states if one.site.control == "edge" and one.site.device}
    presences = await Agents(runtime.store).presences(tenant, list(edge))
    findings = [
        Finding(tenant, one.site.id, code, None)
        for one in states
        if one.site.id not in edge
        for code in AGENT_ALERTS
    ]
    silent = []
    for site, state in edge.items():
        presence = presences.get(site)
        absence = _absence(presence)
        has_rival = presence and time.time() - (presence.rival_at or 0) < RIVAL_SECONDS
        findings += [
            Finding(tenant, site, "agent-offline", absence),
            Finding(tenant, site, "agent-duplicate", SECOND_AGENT if has_rival else None),
        ]
        if absence and state.telemetry and state.telemetry.online:
            silent.append(site)
    await report(runtime, findings, now)
    # Or their last telemetry would count in the fleet's totals for ever.
    offline = {"time": to_datetime(now), "online": False, "error": "the site's agent is offline"}
    await runtime.emit(Telemetry(tenant=tenant, site=site, **offline) for site in silent)


def _absence(presence: Presence | None) -> str | None:
    if presence is None:
        return "No agent has connected yet, so the site is not driven."
    if presence.is_connected or time.time() - presence.since < OFFLINE_SECONDS:
        return None
    return (
        f"The agent has been offline since {to_text(int(presence.since))}. "
        "No new schedule, command or stop reaches the site."
    )
