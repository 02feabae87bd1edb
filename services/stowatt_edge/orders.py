"""The last that the platform said: settings, schedule and commands."""

import logging
import secrets
from collections.abc import Callable
from typing import Any

from pydantic import ValidationError

from stowatt.base.errors import describe
from stowatt.site import Grid, Site
from stowatt_edge.clock import SiteClock
from stowatt_edge.state import State
from stowatt_runtime.edge_protocol import Fields, Orders, Pace
from stowatt_runtime.events import ScheduleIssued
from stowatt_runtime.events.base import Body
from stowatt_runtime.events.commands import Command, commands_for, latest_of, names_for

log = logging.getLogger(__name__)


class Identity(Body):
    instance: str
    tenant: str | None = None
    site: str | None = None
    pace: Pace = Pace(control_seconds=5, sample_seconds=30, report_seconds=300)
    is_key_refused: bool = False


class _Commands(Body):
    by_name: dict[str, Command] = {}


class StandingOrders:
    """Each change is put in the state, for its next `save`."""

    def __init__(self, state: State, clock: SiteClock) -> None:
        self._state, self._clock = state, clock
        self.identity = state.get("identity", Identity) or Identity(instance=secrets.token_hex(8))
        self.site = state.get("site", Site)
        self._schedule = state.get("schedule", ScheduleIssued)
        self._commands = (state.get("commands", _Commands) or _Commands()).by_name
        self._unreadable: dict[str, str] = {}
        state.put("identity", self.identity)

    @property
    def trouble(self) -> str | None:
        causes = "; ".join(f"{part}: {cause}" for part, cause in self._unreadable.items())
        return f"The agent keeps what it had, since it cannot read {causes}." if causes else None

    @property
    def schedule(self) -> ScheduleIssued | None:
        """The one to follow."""
        return None if self._is_cautious else self._schedule

    def at(self, tenant: str, site: Site, now: float) -> list[Command]:
        """Those in force, the weightiest first."""
        in_force = commands_for(site, self._commands, now)
        return [one for one in in_force if not (self._is_cautious and one.kind == "override")]

    def site_at(self, now: float) -> Site | None:
        """Where no schedule is followed, the group's last share narrows the site's own limits."""
        site, last = self.site, self._schedule
        if not (site and last and site.group and last.group == site.group):
            return site
        if self.schedule and last.timeline.index_at(now) is not None:
            return site
        then = min(max(now, last.timeline.start), last.timeline.end - 1)
        # A negative share asked for a flow the other way, which no battery can keep up for ever.
        limits = {name: kw and max(kw, 0) for name, kw in last.limits_at(then, site.grid)}
        return site.model_copy(update={"grid": Grid(**limits)})

    def take(self, orders: Orders) -> None:
        self._change_identity(is_key_refused=False, pace=orders.pace or self.identity.pace)
        self._read("its settings", self._take_site, orders.site)
        if self.site and orders.tenant:
            self._change_identity(tenant=orders.tenant, site=self.site.id)
        self._read("its commands", self._take_commands, orders.commands)
        self._read("its schedule", self._take_schedule, orders.schedule)
        if orders.live_share and self._schedule:
            self._schedule = self._schedule.model_copy(update={"live_share": orders.live_share})
            self._state.put("schedule", self._schedule)

    def note_key_refused(self) -> None:
        self._change_identity(is_key_refused=True)

    def forget(self, *, is_deleted: bool) -> None:
        """The device is no longer this agent's to drive, after a restart either."""
        self.site = self._schedule = None
        for name in ("site", "schedule"):
            self._state.put(name, None)
        # A copy of this folder may be the other agent, and must not be taken for this one again.
        self._change_identity(instance=secrets.token_hex(8))
        if is_deleted:
            self._commands = {}
            self._state.put("commands", None)
            self._change_identity(tenant=None, site=None)

    @property
    def _is_cautious(self) -> bool:
        """Without the time it cannot follow a plan, and without a key it could not be stopped."""
        return self._clock.trust == "unknown" or self.identity.is_key_refused

    def _read(self, part: str, take: Callable[[Any], None], fields: object) -> None:
        """Each part by itself, so that settings from a newer release cannot keep a stop out."""
        if fields is None:
            return
        try:
            take(fields)
            self._unreadable.pop(part, None)
        except ValidationError as error:
            self._unreadable[part] = describe(error)
            log.error("%s", self.trouble)

    def _take_site(self, fields: Fields) -> None:
        self.site = Site.model_validate(fields)
        self._state.put("site", self.site)

    def _take_schedule(self, fields: Fields) -> None:
        self._schedule = ScheduleIssued.model_validate(fields)
        self._state.put("schedule", self._schedule)

    def _take_commands(self, sent: list[Fields]) -> None:
        heard = [Command.model_validate(fields, extra="ignore") for fields in sent]
        wanted = {*(names_for(self.site) if self.site else ()), *(one.name for one in heard)}
        latest = latest_of(self._commands, heard)
        self._commands = {name: one for name, one in latest.items() if name in wanted}
        self._state.put("commands", _Commands(by_name=self._commands))

    def _change_identity(self, **changes: object) -> None:
        self.identity = self.identity.model_copy(update=changes)
        self._state.put("identity", self.identity)
