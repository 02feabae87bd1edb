"""The OpenADR programs that a tenant follows, and what has come of them."""

import hashlib
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from stowatt.base.model import Name
from stowatt.openadr.terms import Status, Terms
from stowatt_runtime.events.base import Body, Event, Place, Time, microseconds
from stowatt_runtime.feeds import check_allowed, check_base_url
from stowatt_runtime.settings import Settings

_Url = Annotated[str, Field(max_length=500), AfterValidator(check_base_url)]
_Credential = Annotated[str, Field(min_length=1, max_length=4096)]


class Program(Terms):
    """One program on a utility's server, which OpenADR calls a VTN."""

    url: _Url
    """The address that `/events` is below."""
    token_url: _Url | None = None
    """Left out, it is `/auth/token` below `url`."""
    client_id: _Credential | None = None
    """Left out for a server that asks for no login."""
    client_secret: _Credential | None = Field(default=None, repr=False)
    scope: _Credential | None = None
    poll_seconds: int = Field(default=60, ge=5, le=3600)

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if bool(self.client_id) != bool(self.client_secret):
            raise ValueError("client_id and client_secret must be given together")
        return self

    @property
    def origin(self) -> str:
        """While this stays the same, so does the meaning of an event's id."""
        return hashlib.sha256(f"{self.url.rstrip('/')} {self.program_id}".encode()).hexdigest()[:16]

    def check_addresses(self, settings: Settings, tenant: str) -> None:
        for url in filter(None, (self.url, self.token_url)):
            check_allowed(url, settings.allowed_openadr, "STOWATT_ALLOWED_OPENADR", tenant)


class _ProgramEvent(Event):
    program: Name
    revision: int
    time: Time

    @property
    def key(self) -> str:
        return f"{self.tenant}/{self.program}"


class ProgramRecord(_ProgramEvent):
    """A program was set up, changed or removed. The record holds its client secret."""

    topic = "openadr-programs"
    retention = "latest per key"

    settings: Program | None
    """Null once it is removed."""
    former_groups: list[Name] = []
    """Those that it has named before, and that must be freed of its limits and events."""

    def places(self) -> tuple[Place, ...]:
        listed = ((f"programs:{self.tenant}", self.program),) if self.settings else ()
        return (Place(self.topic, self.key, self.revision, (("programs", self.key), *listed)),)


class ProgramHealth(Body):
    last_success: Time | None = None
    last_error: str | None = None
    """It stays after a recovery."""
    last_error_time: Time | None = None
    failures: int = 0
    """Polls that have failed in a row."""
    next_poll: Time | None = None


class ProgramStatus(_ProgramEvent):
    """How the polls of a program's server are going, under the set-up with this revision."""

    topic = "openadr-status"
    retention = "latest per key"

    health: ProgramHealth = ProgramHealth()

    def places(self) -> tuple[Place, ...]:
        return (Place(self.topic, self.key, microseconds(self.time)),)


class Outcome(Body):
    """What became of one of the server's events."""

    id: str
    name: str | None = None
    start: Time | None = None
    end: Time | None = None
    """Null if it has no end. Both are null if it has no time, or cannot be read."""
    priority: int | None = None
    status: Status
    reason: str
    group_events: list[str] = []
    """The latest of those that were called for it."""
    reports_sent: int = 0
    report_error: str | None = None
    first_seen: Time
    deleted: Time | None = None
    """When the server was found to list it no longer."""


class TrackedOutcome(Outcome):
    anchor: int | None = None
    """The time that "now" stands for, if it starts "now"."""
    reported_until: dict[str, int] = {}
    """For each report that it asks for."""


class ProgramOutcomes(_ProgramEvent):
    """What became of a program's events, latest first."""

    topic = "openadr-events"
    retention = "latest per key"

    origin: str
    events: list[TrackedOutcome] = []

    def places(self) -> tuple[Place, ...]:
        return (Place(self.topic, self.key, self.revision),)
