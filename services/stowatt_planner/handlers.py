"""Look at each site that has news, and publish a new schedule where one is due."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Collection
from itertools import islice

from stowatt.base.errors import StowattError
from stowatt.planning import solve_all
from stowatt.problem import Problem
from stowatt.problem.schedule import Schedule
from stowatt_planner.alerts import report, site_findings
from stowatt_planner.background import BackgroundTasks
from stowatt_planner.plugins import Plugins, is_plugin
from stowatt_planner.situation import Outcome, Situation, is_on_course, situations_of
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.events import Prices, Replan, SiteEvent, Telemetry
from stowatt_runtime.events.groups import GroupNews
from stowatt_runtime.observability.metrics import SOLVE_SECONDS
from stowatt_runtime.runtime import SITES_PER_BATCH, Runtime
from stowatt_runtime.store.groups import GroupBook
from stowatt_runtime.store.sites import EVERYTHING, SiteState

PLUGIN_SITES_PER_BATCH = 20


async def spread_price_changes(runtime: Runtime, changes: list[Prices]) -> None:
    for key, tenant in {change.key: change.tenant for change in changes}.items():
        await runtime.fan_out(
            Replan, tenant, await runtime.store.documents.names(f"followers:{key}")
        )


class SitePlanner:
    """Plans built-in strategies at once, queues plugins, and hands members to their group."""

    def __init__(self, runtime: Runtime, plugins: Plugins) -> None:
        self._runtime, self._plugins = runtime, plugins
        self._waiting: dict[str, dict[str, None]] = defaultdict(dict)
        self._background = BackgroundTasks(runtime.settings, self._plan_waiting)

    async def take_news(self, events: list[SiteEvent | Replan]) -> None:
        keys = await self._with_news(events)
        for first in range(0, len(keys), SITES_PER_BATCH):
            await self._look_at(keys[first : first + SITES_PER_BATCH])
        for name in [name for name, waiting in self._waiting.items() if waiting]:
            await self._background.run(name)

    async def close(self) -> None:
        await self._background.cancel()

    async def _with_news(self, events: list[SiteEvent | Replan]) -> list[str]:
        """Most telemetry says that a site is on course, which its schedule alone can tell."""
        others = (event for event in events if not isinstance(event, Telemetry))
        keys = dict.fromkeys(key for event in others for key in event.site_keys)
        if reports := [one for one in events if isinstance(one, Telemetry) and one.key not in keys]:
            now = await self._runtime.clock.now()
            outlines = await self._runtime.store.sites.outlines(one.key for one in reports)
            for seen in reports:
                if not is_on_course(outlines[seen.key], seen, now):
                    keys[seen.key] = None
        return list(keys)

    async def _look_at(self, keys: list[str]) -> None:
        now, built_in = await self._runtime.clock.now(), []
        for state in await self._read_lone_sites(keys):
            if is_plugin(state.site):
                self._waiting[state.site.strategy.name][state.key] = None
            else:
                built_in.append(state)
        if due := await self._due(built_in, now):
            # In a thread, so that a long solve leaves the other services of this process running.
            await self._publish(await asyncio.to_thread(_plan_all, due), now)

    async def _plan_waiting(self, name: str) -> None:
        waiting = self._waiting[name]
        while keys := list(islice(waiting, PLUGIN_SITES_PER_BATCH)):
            for key in keys:
                del waiting[key]
            try:
                await self._plan_plugin_sites(keys)
            except OUTAGES:
                waiting |= dict.fromkeys(keys)
                raise

    async def _plan_plugin_sites(self, keys: list[str]) -> None:
        now = await self._runtime.clock.now()
        states = [state for state in await self._read_lone_sites(keys) if is_plugin(state.site)]
        outcomes = [(one, await self._plugins.plan(one)) for one in await self._due(states, now)]
        # That may have taken long, and a site that has changed since is planned on that news.
        latest = await self._runtime.store.sites.read(keys, ["schedule"])
        await self._publish(
            [
                (one, outcome)
                for one, outcome in outcomes
                if (state := latest.get(one.state.key))
                and state.settings_fingerprint == one.state.settings_fingerprint
                and state.revision("schedule") == one.state.revision("schedule")
            ],
            now,
        )

    async def _read_lone_sites(self, keys: list[str]) -> list[SiteState]:
        """Tell the others' groups. A site that names a group which does not exist is alone."""
        store = self._runtime.store
        states = (await store.sites.read(keys, EVERYTHING)).values()
        groups = {}
        for tenant, name in sorted({(s.tenant, s.site.group) for s in states if s.site.group}):
            record = await GroupBook(store.documents, f"{tenant}/{name}").record()
            if record and record.settings:
                groups[record.key] = GroupNews(tenant=tenant, group=name)
        await self._runtime.emit(groups.values())
        return [s for s in states if not s.site.group or f"{s.tenant}/{s.site.group}" not in groups]

    async def _due(self, states: Collection[SiteState], now: float) -> list[Situation]:
        situations = await situations_of(states, self._runtime.store.prices, now)
        return [situation for situation in situations if situation.needs_plan()]

    async def _publish(self, outcomes: list[tuple[Situation, Outcome]], now: float) -> None:
        await self._runtime.emit(
            one.encode(outcome) for one, outcome in outcomes if isinstance(outcome, Schedule)
        )
        await report(self._runtime, site_findings(outcomes, now), now)


def _plan_all(due: list[Situation]) -> list[tuple[Situation, Outcome]]:
    posed: list[tuple[Situation, Problem]] = []
    failed: list[tuple[Situation, Outcome]] = []
    for situation in due:
        try:
            posed.append((situation, situation.problem()))
        except StowattError as error:
            failed.append((situation, error))
    started = time.perf_counter()
    outcomes = solve_all([problem for _, problem in posed])
    seconds = time.perf_counter() - started
    for _ in posed:
        SOLVE_SECONDS.observe(seconds / len(posed))
    return [*zip((situation for situation, _ in posed), outcomes, strict=True), *failed]
