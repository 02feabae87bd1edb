"""Raise the alerts that no event brings about, since their cause is that none comes."""

import asyncio
import logging
from collections.abc import Iterable

import numpy as np
from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from stowatt.base.timeline import DAY, HOUR, to_datetime, to_text
from stowatt_planner.agent_watch import watch_agents
from stowatt_planner.alerts import Finding, report
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.events.meters import HISTORY_DAYS
from stowatt_runtime.events.operations import DEVICE_ALERTS, SITE_ALERTS
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.alerts import site_alert_endings
from stowatt_runtime.store.history import METER_KW, Settled
from stowatt_runtime.store.sites import Part, SiteState

log = logging.getLogger(__name__)

SHORTEST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 5, 600
PAUSE_SECONDS_PER_SITE = 0.05
"""So a small fleet is looked at often, and a large one is not slowed."""
_SITES_AT_ONCE = 100
_PARTS: tuple[Part, ...] = ("forecast-history", "forecast-posted", "telemetry")


class WatchSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="STOWATT_", env_ignore_empty=True)

    silent_meter_hours: float = Field(default=24, ge=1, le=24 * 30)
    """How old a meter's latest settled interval may be before it has an alert."""


def pause_seconds(sites: int) -> float:
    pause = max(sites * PAUSE_SECONDS_PER_SITE, SHORTEST_PAUSE_SECONDS)
    return min(pause, LONGEST_PAUSE_SECONDS)


class Watch:
    """Goes round the sites on this worker's partitions."""

    def __init__(self, runtime: Runtime, settings: WatchSettings) -> None:
        self._runtime, self._patience = runtime, settings.silent_meter_hours * HOUR
        self.partitions: frozenset[int] = frozenset()

    async def run(self) -> None:
        sites = 0
        while True:
            await asyncio.sleep(pause_seconds(sites))
            try:
                sites = await self.go_round()
            except OUTAGES:
                continue  # The handlers report it.
            except Exception:
                log.exception("the look for silent meters failed")

    async def go_round(self) -> int:
        """Returns how many sites it looked at."""
        count = 0
        runtime, store = self._runtime, self._runtime.store
        for tenant in await store.sites.tenants() if self.partitions else ():
            # A worker that lags may raise an alert after its site has been deleted.
            active = await store.documents.names(f"active-alerts:{tenant}")
            alerts = (name.split("/") for name in active)
            names = {subject for subject, code in alerts if code in SITE_ALERTS}
            names.update(await store.documents.names(f"sites:{tenant}"))
            mine = [one for one in names if runtime.partition(f"{tenant}/{one}") in self.partitions]
            for first in range(0, len(mine), _SITES_AT_ONCE):
                await self._look_at(tenant, mine[first : first + _SITES_AT_ONCE])
            count += len(mine)
        return count

    async def _look_at(self, tenant: str, names: list[str]) -> None:
        runtime, now = self._runtime, await self._runtime.clock.now()
        states = await runtime.store.sites.read((f"{tenant}/{name}" for name in names), _PARTS)
        findings = [
            Finding(tenant, state.site.id, "no-readings", _lack_of_readings(state, now))
            for state in states.values()
        ]
        undriven = [state.site.id for state in states.values() if not state.site.device]
        findings += [Finding(tenant, one, code, None) for one in undriven for code in DEVICE_ALERTS]
        await report(runtime, findings + await self._silences(list(states.values()), now), now)
        await watch_agents(runtime, tenant, list(states.values()), now)
        gone = [name for name in names if f"{tenant}/{name}" not in states]
        await runtime.emit(await site_alert_endings(runtime.store, tenant, gone, to_datetime(now)))

    async def _silences(self, states: list[SiteState], now: float) -> list[Finding]:
        """The long past is read only to begin an alert, which then stands until a reading comes."""
        recent = await self._last_heard(states, now - self._patience, now)
        findings = [Finding(one.tenant, one.site.id, "meter-silent", None) for one in states]
        are_active = await self._runtime.store.documents.are_active(findings)
        quiet = [
            state
            for state, is_active in zip(states, are_active, strict=True)
            if state.key not in recent and not is_active
        ]
        earlier = await self._last_heard(quiet, now - HISTORY_DAYS * DAY, now)
        findings = [one for one in findings if f"{one.tenant}/{one.subject}" in recent]
        for state in quiet:
            if state.key in earlier or state.revision("forecast-history"):
                last = earlier.get(state.key)
                span = f"since {to_text(last)}" if last else f"for over {HISTORY_DAYS} days"
                trouble = f"The meter has been silent {span}, so nothing is billed from then on."
                findings.append(Finding(state.tenant, state.site.id, "meter-silent", trouble))
        return findings

    async def _last_heard(
        self, states: list[SiteState], start: float, now: float
    ) -> dict[str, int]:
        """The end of each meter's latest settled interval, if that is after `start`."""
        wanted = []
        for state in states:
            minutes = state.site.meter.interval_minutes
            wanted.append((state.key, int(start) - 60 * minutes + 1, int(now) + 1, minutes))
        histories = await self._runtime.store.history.read_many(wanted)
        # In a thread, since unpacking may have to wait for the compiler.
        return await asyncio.to_thread(_latest_ends, states, histories)


def _latest_ends(states: list[SiteState], histories: Iterable[Settled]) -> dict[str, int]:
    return {
        state.key: settled.timeline.time_at(int(known[-1]) + 1)
        for state, settled in zip(states, histories, strict=True)
        if len(known := np.flatnonzero(~np.isnan(settled.table[METER_KW])))
    }


def _lack_of_readings(state: SiteState, now: float) -> str | None:
    """Why a site that is meant to be driven has nothing to be planned on."""
    site, reads_device = state.site, state.site.meter.source == "device"
    if not (site.device or reads_device) or state.revision("forecast-history"):
        return None
    if state.forecast_at(now):
        return None
    if not reads_device:
        cause = "no readings have been settled. Send some, or set meter.source to device"
    elif not site.device:
        cause = "meter.source is device, but it has no device"
    elif (seen := state.telemetry) and seen.online and seen.grid_kw is None:
        cause = "meter.source is device, but the device reports no grid meter"
    else:
        return None  # Its first interval is under way, or dispatch has an alert of its own.
    return f"The site cannot be planned: {cause}."
