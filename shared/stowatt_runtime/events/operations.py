"""Events about the platform's own work."""

import hashlib
from datetime import datetime
from typing import Any, Literal, Self, get_args

from pydantic import Field

from stowatt.base.model import Name
from stowatt_runtime.events.base import Body, Event, Place, SiteEvent, Time, microseconds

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
GROUP_ALERTS = (
    "group-limit",
    "group-overload",
    "event-short",
    "event-missed",
    "group-blind",
    "group-failed",
)
MARKET_ALERTS = ("prices-late", "price-implausible", "feed-failed", "fallback-failed")

SubjectKind = Literal["site", "group", "market", "program", "service"]
Severity = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)
"""From the least to the most."""
CRITICAL_ALERTS = (
    "device-offline",
    "agent-offline",
    "import-limit",
    "group-overload",
    "event-missed",
)
INFO_ALERTS = ("no-readings", "prices-late", "backfill-unbilled")

Change = Literal["began", "acknowledged", "ended"]
MOST_ALERT_CHANGES = 10_000
"""In each tenant's history of alerts."""


def _subject_kind(fields: dict[str, Any]) -> SubjectKind:
    code = fields["code"]
    if code in SITE_ALERTS:
        return "site"
    if code in GROUP_ALERTS:
        return "group"
    if code == "openadr-failed":
        return "program"
    return "market" if code in MARKET_ALERTS else "service"


def _severity(fields: dict[str, Any]) -> Severity:
    if fields["code"] in CRITICAL_ALERTS:
        return "critical"
    return "info" if fields["code"] in INFO_ALERTS else "warning"


class AlertFacts(Body):
    subject: Name
    """A site, a group, a market or a service, as the code tells."""
    code: Name
    message: str
    time: Time
    subject_kind: SubjectKind = Field(default_factory=_subject_kind)
    severity: Severity = Field(default_factory=_severity)
    """Like `subject_kind`, it follows from the code."""

    @property
    def name(self) -> str:
        return f"{self.subject}/{self.code}"


class _AlertEvent(AlertFacts, Event):
    retention = 40

    @property
    def key(self) -> str:
        return f"{self.tenant}/{self.subject}"

    def _in_history(self, change: Change) -> Place:
        step = get_args(Change).index(change)  # Orders changes that share their time.
        field = f"{microseconds(self.time):017}/{self.name}/{step}/{change}"
        indexes = (
            (f"alert-order:{self.tenant}", field),
            (f"alert-subjects:{self.tenant}", f"{self.subject}/{field}"),
        )
        return Place(f"alert-history:{self.tenant}", field, 1, indexes, most=MOST_ALERT_CHANGES)


class Alert(_AlertEvent):
    """Something needs attention. The same alert is published again, inactive, once it is over."""

    topic = "alerts"

    active: bool = True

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

    def places(self) -> tuple[Place, ...]:
        indexes = ((f"active-alerts:{self.tenant}", self.name),) if self.active else ()
        return (
            Place(f"alerts:{self.tenant}", self.name, microseconds(self.time), indexes),
            self._in_history("began" if self.active else "ended"),
        )


class Acknowledged(_AlertEvent):
    """Somebody has taken note of an active alert. If it ends and begins again, nobody has."""

    topic = "acknowledgements"

    began: Time
    """The alert's own time."""
    by: str
    note: str = ""

    def places(self) -> tuple[Place, ...]:
        latest = Place(f"acknowledgements:{self.tenant}", self.name, microseconds(self.time))
        return latest, self._in_history("acknowledged")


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
