"""All that is known of one group now, and whether its plan still fits that."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from math import inf

from stowatt.groups import CalledEvent, Group
from stowatt_planner.alerts import Finding
from stowatt_planner.situation import Situation, situations_of
from stowatt_runtime.events.groups import GroupPlanned
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.groups import GroupBook
from stowatt_runtime.store.sites import EVERYTHING, SiteState

GATHER_SECONDS = 120
"""How far into an interval a group waits for all its members' forecasts, to plan on them once."""

REST_SECONDS = 60
"""How long a plan stands against news of the load. The live shares deal with that meanwhile."""


@dataclass(frozen=True)
class Roster:
    tenant: str
    group: Group
    revision: int
    events: list[CalledEvent]
    plan: GroupPlanned | None
    states: dict[str, SiteState]
    situations: dict[str, Situation]
    """Both by site id. Only the members that can be planned have a situation."""
    weak: frozenset[str]
    """The members whose device does not deliver what it is told to."""
    now: float
    cut_off: frozenset[str] = frozenset()
    """Those whose agent is offline. They keep their last schedule, since no other reaches them."""

    @cached_property
    def basis(self) -> int:
        members = [(name, state.settings_fingerprint) for name, state in self.states.items()]
        prices = [(name, one.basis["prices"]) for name, one in self.situations.items()]
        events = [event.id for event in self.events]
        return zlib.crc32(f"{self.revision} {events} {members} {prices}".encode())

    def seconds_until_plan(self) -> float:
        """Zero if a new plan is due now, and infinite if nothing calls for one."""
        plan, now = self.plan, self.now
        if plan is None or plan.basis != self.basis or plan.timeline.index_at(now) is None:
            return 0.0
        if not any(one.needs_plan(self.group.id) for one in self.situations.values()):
            return inf
        made, length = plan.time.timestamp(), plan.timeline.seconds
        # While a stepped clock stands still all news counts, so that its order cannot matter.
        due = made + REST_SECONDS if now > made else now
        opening = now // length * length
        if opening - length <= made < opening and self._awaits_forecasts():
            due = max(due, opening + GATHER_SECONDS)
        return max(due - now, 0.0)

    def _awaits_forecasts(self) -> bool:
        """Metering's forecast starts with the present interval, once the last one has settled."""
        return any(
            one.forecast.source == "history" and one.forecast.timeline.index_at(self.now) != 0
            for one in self.situations.values()
        )


async def read_roster(runtime: Runtime, key: str) -> Roster | None:
    """None if there is no such group."""
    store, now = runtime.store, await runtime.clock.now()
    book, tenant = GroupBook(store.documents, key), key.partition("/")[0]
    record, group = await book.record(), await book.settings()
    if record is None or group is None:
        return None
    states = (await store.sites.read((f"{tenant}/{s}" for s in group.sites), EVERYTHING)).values()
    shortfalls = [Finding(tenant, name, "device-shortfall", None) for name in group.sites]
    absences = [Finding(tenant, name, "agent-offline", None) for name in group.sites]
    cut_off = frozenset(compress(group.sites, await store.documents.are_active(absences)))
    reachable = [state for state in states if state.site.id not in cut_off]
    return Roster(
        tenant,
        group,
        record.revision,
        [called.event for called in await book.standing_events(now)],
        await book.plan(),
        {state.site.id: state for state in states},
        {one.state.site.id: one for one in await situations_of(reachable, store.prices, now)},
        frozenset(compress(group.sites, await store.documents.are_active(shortfalls))),
        now,
        cut_off,
    )
