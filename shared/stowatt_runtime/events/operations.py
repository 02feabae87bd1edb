"""Events about the platform's own work."""

import hashlib
from datetime import datetime
from typing import Literal, Self

from pydantic import Field

from stowatt.base.model import Name
from stowatt_runtime.events.base import Event, Place, SiteEvent, Time, microseconds

DEVICE_ALERTS = ("device-offline", "device-blind", "device-shortfall", "device-taken", "safe-mode")
"""The codes that end when a site gives up its device."""
AGENT_ALERTS = ("agent-offline", "agent-duplicate", "agent-storage", "agent-outdated")
"""The codes that end when a site no longer needs an edge agent."""
SECOND_AGENT = "A second agent has tried to connect for this site, and was turned away."
SITE_ALERTS = (
    *DEVICE_ALERTS,
    *AGENT_ALERTS,
    "plan-failed",
    "import-limit",
    "ledger-behind",
    "meter-silent",
    "no-readings",
    "register-falling",
    "backfill-unbilled",
)
"""The codes whose subject is a site, and which end when it is deleted."""


class Alert(Event):
    """Something needs attention. The same alert is published again, inactive, once it is over."""

    topic = "alerts"
    retention = 40

    subject: Name
    """A site, a group, a market or a service, as the code tells."""
    code: Name
    active: bool = True
    message: str
    time: Time

    @classmethod
    def about(cls, event: SiteEvent, code: str, trouble: str | None, time: datetime) -> Self:
        return cls.of(event.tenant, event.site, code, trouble, time)

    @classmethod
    def of(cls, tenant: str, subject: str, code: str, trouble: str | None, time: datetime) -> Self:
        """Active with `trouble` as its message, or else over."""
        return cls(
            tenant=tenant,
            subject=subject,
            code=code,
            active=trouble is not None,
            message=trouble or "It is over.",
            time=time,
        )

    @property
    def key(self) -> str:
        return f"{self.tenant}/{self.subject}"

    def places(self) -> tuple[Place, ...]:
        field = f"{self.subject}/{self.code}"
        indexes = ((f"active-alerts:{self.tenant}", field),) if self.active else ()
        return (Place(f"alerts:{self.tenant}", field, microseconds(self.time), indexes),)


class DeadLetter(Event):
    """A record that a service could not handle, kept whole, with the reason."""

    topic = "dead-letters"
    retention = "forever"

    service: str
    reason: str
    time: Time
    source_topic: str
    source_partition: int
    source_offset: int
    source_key: str | None
    body: str
    """The record's value: as it was, or in Base64 if it was not plain UTF-8 text."""
    body_is_base64: bool = False
    body_is_cut: bool = False
    """Too long for one record; the whole is still at the source's offset."""
    partial: bool = False
    """The body holds only the part of the record that was refused. The rest was handled."""
    closed: Literal["replayed", "discarded"] | None = None
    """Set in a second record, without the body, once an operator has dealt with the letter."""

    @property
    def source(self) -> tuple[str, int, int]:
        return self.source_topic, self.source_partition, self.source_offset

    @property
    def id(self) -> str:
        """The same however often the service fails at that record."""
        return hashlib.sha256(repr((self.service, *self.source)).encode()).hexdigest()[:16]

    @property
    def key(self) -> str:
        return f"{self.tenant}/{self.service}"


class SiteBatch(Event):
    """Work for many sites of one partition, so that a change to a market reaches every worker."""

    sites: list[Name] = Field(min_length=1)

    @property
    def key(self) -> str:
        return f"{self.tenant}/{self.sites[0]}"

    @property
    def site_keys(self) -> list[str]:
        return [f"{self.tenant}/{site}" for site in self.sites]


class Replan(SiteBatch):
    topic = "replans"


class Restate(SiteBatch):
    topic = "restatements"

    since: Time


class Tick(SiteBatch):
    """Under a stepped clock, the call for one control step that must last `seconds`."""

    topic = "ticks"
    retention = 1

    time: Time
    seconds: float
