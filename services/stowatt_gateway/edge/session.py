"""One agent's connection, and what it has been told."""

import asyncio
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import orjson
from pydantic_core import to_jsonable_python

from stowatt.site import Site
from stowatt_runtime.edge_protocol import Fields, Pace, Receipt, RefusedError
from stowatt_runtime.events.access import ApiKey
from stowatt_runtime.events.commands import Command, names_for
from stowatt_runtime.store.agents import Connection
from stowatt_runtime.store.sites import SiteState

_NOT_FOR_CONTROL: dict[str, Any] = {
    **dict.fromkeys(("tariff", "strategy", "planning", "economics"), True),
    **dict.fromkeys(("name", "customer_reference", "tags"), True),
    "battery": {"preset", "ageing", "currency"},  # An ageing model is a plugin, which it may lack.
}


class Session:
    def __init__(self, key: ApiKey, connection: Connection, pace: Pace) -> None:
        assert key.site
        self.api_key, self.connection, self._pace = key, connection, pace
        self.tenant, self.site_id, self.key = key.tenant, key.site, f"{key.tenant}/{key.site}"
        self.outbox: asyncio.Queue[str | Receipt | RefusedError] = asyncio.Queue()
        """Text is the JSON of `Orders`."""
        self.is_edge = self.awaits_receipt = False
        self._revisions = (0, 0)
        self._command_names: list[str] = []
        self._commands: list[Command] | None = None
        self._plan: int | None = None

    def end(self, refusal: RefusedError) -> None:
        self.outbox.put_nowait(refusal)

    def brief(self, state: SiteState, commands: Mapping[str, Command], now: float) -> None:
        """Send what has changed in one message, so that a new site comes with its stop."""
        parts: dict[str, Any] = {}
        revisions = state.settings_fingerprint, state.revision("schedule")
        if revisions[0] != self._revisions[0]:
            self._command_names, self.is_edge = names_for(state.site), state.site.control == "edge"
            parts |= {
                "tenant": self.tenant,
                "pace": self._pace,
                "site": settings_for_agent(state.site),
            }
        if revisions[1] != self._revisions[1] and (body := state.json_of("schedule")):
            parts |= self._schedule_parts(state, body)
        self._revisions = revisions
        if parts := parts | self._command_parts(commands):
            self._send_orders(now, parts)

    def command(self, commands: Mapping[str, Command], now: float) -> None:
        if self._commands is not None and (parts := self._command_parts(commands)):
            self._send_orders(now, parts)

    def _send_orders(self, now: float, parts: Fields) -> None:
        orders = {"type": "orders", "time": now, **parts}
        self.outbox.put_nowait(orjson.dumps(orders, default=to_jsonable_python).decode())

    def _command_parts(self, commands: Mapping[str, Command]) -> Fields:
        own = [commands[name] for name in self._command_names if name in commands]
        if own == self._commands:
            return {}
        self._commands = own
        return {"commands": list(map(_fields_of, own))}

    def _schedule_parts(self, state: SiteState, body: bytes) -> Fields:
        """A group near its limit changes its shares twice a minute, so those travel alone."""
        plan = None
        if state.site.group and (schedule := state.schedule):
            plan = hash(schedule.model_dump_json(exclude={"revision", "live_share"}))
            if plan == self._plan and schedule.live_share:
                return {"live_share": schedule.live_share}
        self._plan = plan
        return {"schedule": orjson.Fragment(body)}


def settings_for_agent(site: Site) -> Fields:
    """Only what the control loop needs, which is all that an older agent must understand."""
    tariff: Fields = {"currency": site.tariff.currency, "import_price": 0}
    if (window := site.demand_window_minutes) != site.meter.interval_minutes:
        # A peak target is held over this window, which counts only where demand has a price.
        tariff |= {"demand_rate_per_kw": 1, "demand_window_minutes": window}
    fields = site.model_dump(mode="json", exclude=_NOT_FOR_CONTROL, exclude_defaults=True)
    return fields | {"tariff": tariff}


@lru_cache(maxsize=64)
def _fields_of(command: Command) -> Fields:
    """A fleet's stop is the same for every agent."""
    return command.model_dump(mode="json", exclude_defaults=True)
