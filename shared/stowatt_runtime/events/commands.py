"""What operators tell dispatch, over the head of the schedule."""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from typing import Literal, Protocol, Self, get_args

from pydantic import ConfigDict, model_validator

from stowatt.base.model import Name
from stowatt.site import Site
from stowatt_runtime.events.base import Event, Kilowatts, Place, Time, microseconds

Kind = Literal["shadow", "stop", "override"]
Scope = Literal["tenant", "group", "site"]

LONGEST_OVERRIDE_HOURS = 24
_BY_PRECEDENCE: tuple[Kind, ...] = get_args(Kind)


def command_name(kind: Kind, scope: Scope, subject: str | None) -> str:
    return f"{kind}/{scope}/{subject}" if subject else f"{kind}/{scope}"


class Command(Event):
    """A state, not an action: of those with one kind, scope and subject, the latest `time` stands.

    So a record that is delivered again, however late, changes nothing.
    """

    model_config = ConfigDict(extra="forbid")  # A misspelt `active` must not be passed over.
    topic = "commands"
    retention = "latest per key"

    kind: Kind
    scope: Scope
    subject: Name | None = None
    """The site or the group. Null for the whole tenant."""
    time: Time
    active: bool = True
    """False clears it."""
    battery_kw: Kilowatts | None = None
    until: Time | None = None
    """With `battery_kw`, for an override only."""
    reason: str | None = None

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if (self.scope == "tenant") != (self.subject is None):
            raise ValueError("subject names the site or the group, and is null for a tenant")
        if self.kind != "override":
            if self.battery_kw is not None or self.until:
                raise ValueError("battery_kw and until belong to an override")
        elif self.scope != "site":
            raise ValueError("an override is for one site")
        elif self.active:
            if self.battery_kw is None or self.until is None:
                raise ValueError("an override needs battery_kw and until")
            if not timedelta() < self.until - self.time <= timedelta(hours=LONGEST_OVERRIDE_HOURS):
                raise ValueError(f"until must lie within the next {LONGEST_OVERRIDE_HOURS} hours")
        return self

    @property
    def name(self) -> str:
        return command_name(self.kind, self.scope, self.subject)

    @property
    def key(self) -> str:
        return f"{self.tenant}/{self.name}"

    def time_of_next(self, now: datetime) -> datetime:
        """For a command that is to replace this one, whose gateway's clock may be ahead."""
        return max(now, self.time + timedelta(microseconds=1))

    @property
    def stops(self) -> bool:
        return self.kind == "stop" and self.active

    def is_in_force(self, now: float) -> bool:
        return self.active and (self.until is None or now < self.until.timestamp())

    def places(self) -> tuple[Place, ...]:
        # The sum of the checksums tells every worker, in one read, whose commands have changed.
        checksum = zlib.crc32(self.model_dump_json().encode()) / 1e6
        totals = (("totals:commands", self.tenant, checksum),)
        return (Place(f"commands:{self.tenant}", self.name, microseconds(self.time), (), totals),)


class Member(Protocol):
    """All of a site that decides which commands apply to it."""

    @property
    def id(self) -> str: ...
    @property
    def group(self) -> str | None: ...


def names_for(site: Member) -> list[str]:
    """Of the commands that can apply to a site, the weightiest first."""
    scopes: list[tuple[Scope, str | None]] = [("tenant", None), ("site", site.id)]
    if site.group:
        scopes.insert(1, ("group", site.group))
    return [command_name(kind, *scope) for kind in _BY_PRECEDENCE for scope in scopes]


def commands_for(site: Site, commands: Mapping[str, Command], now: float) -> Iterator[Command]:
    """Those in force at a site. The first is the one that is obeyed."""
    for name in names_for(site):
        if (command := commands.get(name)) and command.is_in_force(now):
            yield command


def latest_of(known: Mapping[str, Command], heard: Iterable[Command]) -> dict[str, Command]:
    """By name. Only a later command replaces one, so a stop stands even if Redis loses it."""
    return {
        **known,
        **{one.name: one for one in heard if one.time >= known.get(one.name, one).time},
    }
