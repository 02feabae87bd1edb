"""The groups on this worker's partitions. It alone issues their members' schedules."""

import asyncio
from collections import defaultdict
from math import inf

from stowatt.base.errors import InputError
from stowatt.base.timeline import to_datetime
from stowatt_planner.alerts import Finding, report
from stowatt_planner.background import BackgroundTasks
from stowatt_planner.groups.members import Members, members_of
from stowatt_planner.groups.planning import Planned, answer, blindness, plan_members
from stowatt_planner.groups.roster import Roster, read_roster
from stowatt_planner.groups.sharing import share_limits
from stowatt_planner.plugins import Plugins
from stowatt_planner.sandbox import cause_of
from stowatt_runtime.events import Replan
from stowatt_runtime.events.groups import GroupEvent, OfferRecord
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.groups import GroupBook

ALERT_CODES = (
    "group-blind",
    "group-failed",
    "group-limit",
    "group-overload",
    "event-short",
    "event-missed",
)


class GroupOwner:
    """Sharing, planning and offers are tasks of their own, so sharing never waits for a solve."""

    def __init__(self, runtime: Runtime, plugins: Plugins) -> None:
        self._runtime, self._plugins = runtime, plugins
        self._sharing = BackgroundTasks(runtime.settings, self._share)
        self._planning = BackgroundTasks(runtime.settings, self._plan)
        self._offering = BackgroundTasks(runtime.settings, self._answer)
        self._issuing: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def take_news(self, events: list[GroupEvent]) -> None:
        for key in dict.fromkeys(event.key for event in events):
            await self._sharing.run(key)

    async def take_questions(self, offers: list[OfferRecord]) -> None:
        for key in dict.fromkeys(offer.key for offer in offers if offer.status == "pending"):
            await self._offering.run(key)

    async def own(self, partitions: frozenset[int]) -> None:
        """Look at every group, since its last owner may have left a task undone."""
        for tasks in (self._sharing, self._planning, self._offering):
            await tasks.cancel()
        for key in await self._runtime.store.documents.names("groups") if partitions else []:
            if self._runtime.partition(key) in partitions:
                self._sharing.run_later(key, 0)
                self._offering.run_later(key, 0)

    async def _share(self, key: str) -> None:
        async with self._issuing[key]:
            roster = await read_roster(self._runtime, key)
            if roster is None:
                await self._disband(key)
                return
            await self._issue(roster)
        wait = roster.seconds_until_plan()
        if wait == 0:
            await self._planning.run(key)
        elif wait < inf:
            self._sharing.run_later(key, wait)

    async def _plan(self, key: str) -> None:
        roster = await read_roster(self._runtime, key)
        if roster is None or roster.seconds_until_plan():
            return
        members = await members_of(roster, self._runtime.store.history, self._plugins)
        planned, trouble = None, None
        try:
            if members.problems:
                planned = await asyncio.to_thread(plan_members, roster, members)
        except Exception as error:
            trouble = f"The last schedules stand, since planning failed: {cause_of(error)}"
        async with self._issuing[key]:
            latest = await read_roster(self._runtime, key)
            if latest is None:
                return
            if planned:
                await self._issue(latest, planned.for_those_in(latest))
            failure = Finding(roster.tenant, roster.group.id, "group-failed", trouble)
            await report(self._runtime, [blindness(roster, members), failure], latest.now)

    async def _issue(self, roster: Roster, planned: Planned | None = None) -> None:
        plan, new = (planned.plan, planned.schedules) if planned else (roster.plan, {})
        shared = share_limits(roster, plan, new, self._runtime.settings)
        await self._runtime.emit([*shared.schedules.values(), shared.load])
        await report(self._runtime, shared.findings, roster.now)
        if planned:
            await report(self._runtime, planned.findings, roster.now)
            await self._runtime.emit([planned.plan])  # Last, since it says that the rest is done.

    async def _disband(self, key: str) -> None:
        runtime, (tenant, name) = self._runtime, key.split("/")
        await runtime.fan_out(Replan, tenant, await self._book(key).members())
        over = (Finding(tenant, name, code, None) for code in ALERT_CODES)
        await report(runtime, over, await runtime.clock.now())

    async def _answer(self, key: str) -> None:
        for question in await self._book(key).open_offers():
            roster, members = await read_roster(self._runtime, key), Members()
            if roster:
                members = await members_of(roster, self._runtime.store.history, self._plugins)
            try:
                if roster is None or not members.problems:
                    raise InputError("the group has no site whose load is known")
                fields = await asyncio.to_thread(answer, roster, members, question)
            except Exception as error:  # Or the question would stay open for ever.
                fields = {"status": "failed", "error": cause_of(error)}
            time = to_datetime(await self._runtime.clock.now())
            fields |= {"revision": question.revision + 1, "time": time}
            await self._runtime.emit([question.model_copy(update=fields)])

    def _book(self, key: str) -> GroupBook:
        return GroupBook(self._runtime.store.documents, key)
