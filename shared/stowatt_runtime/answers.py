"""The API's answers that are not events. The gateway writes them and the client reads them."""

import time
from datetime import datetime
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from stowatt.costs import CostFigures
from stowatt.site import Site
from stowatt_runtime.events import Alert, LedgerDay
from stowatt_runtime.events.access import ApiKey, AuditEntry, Role
from stowatt_runtime.events.commands import Command
from stowatt_runtime.events.meters import Activity, Rejection
from stowatt_runtime.events.operations import AlertFacts, Change

MOST_SITES_AT_ONCE = 1000

SiteStatus = Literal["silent", "stopping", Activity, "no-telemetry"]
"""Those that most need attention come first."""


class Accepted(BaseModel):
    accepted: int
    """How many values Kafka now has. They take effect moments later."""


class ReadingsAccepted(Accepted):
    rejected: list[Rejection] = []
    """The readings that were left out. Absent if there are none."""


class PricesAccepted(Accepted):
    warnings: list[str] = []
    """Why the prices, which were taken, may be wrong. Absent if there is no doubt."""


class SitePage(BaseModel):
    sites: list[Site]
    total: int
    next: str | None


class SitesSaved(BaseModel):
    created: int
    replaced: int
    warnings: dict[str, tuple[str, ...]]
    """By site: a group or market that does not exist, and what its tariff leaves out."""


class SiteSummary(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    name: str | None = None
    customer_reference: str | None = None
    tags: tuple[str, ...] = ()
    status: SiteStatus = "no-telemetry"
    """`silent` is telemetry over 20 minutes old; `stopping` is a stop not yet seen obeyed."""
    strategy: str
    group: str | None
    capacity_kwh: float | None
    power_kw: float | None
    """With `capacity_kwh`, the battery's rating."""
    seen: datetime | None
    """The time of the latest telemetry, from which the next four come. Null if there is none."""
    online: bool | None
    battery_kw: float | None
    grid_kw: float | None
    soc: float | None
    currency: str
    saving_today: float | None
    """Null until an interval of the site's local day has been accounted for."""


class SummaryPage(BaseModel):
    sites: list[SiteSummary]
    total: int
    next: str | None


class Totals(CostFigures):
    charged_kwh: float
    discharged_kwh: float


class SiteLedger(BaseModel):
    days: list[LedgerDay]
    totals: dict[str, Totals]
    """By currency."""


class Fleet(BaseModel):
    sites: int
    devices_online: int = 0
    devices_offline: int = 0
    battery_kw: float = 0
    grid_kw: float = 0
    stored_kwh: float = 0
    """With the two powers, the sum over the latest telemetry of each device."""
    active_alerts: int
    totals: dict[str, Totals]
    """The ledgers of all sites over the days asked for, by currency."""


class Acknowledgement(BaseModel):
    time: datetime
    by: str
    note: str


class ActiveAlert(Alert):
    acknowledgement: Acknowledgement | None = None


class AlertPage(BaseModel):
    alerts: list[ActiveAlert]
    next: str | None


class AlertChange(AlertFacts):
    id: str
    change: Change
    by: str | None
    note: str | None
    """With `by`, null unless it is an acknowledgement."""


class AlertHistory(BaseModel):
    changes: list[AlertChange]
    next: str | None


class PlannedInterval(BaseModel):
    start: datetime
    battery_kw: float
    load_kw: float | None
    grid_kw: float | None
    soc: float
    """At the interval's end."""
    import_per_kwh: float
    price_estimated: bool


class SiteSchedule(BaseModel):
    revision: int
    time: datetime
    strategy: str
    solver: str | None
    currency: str
    expected_saving: float
    notes: list[str]
    minutes: int
    intervals: list[PlannedInterval]


class GivenCommand(Command):
    warning: str | None = Field(default=None, exclude_if=lambda warning: warning is None)
    """Only for a stop that Kafka or Redis could not take: where it is, and who obeys it."""


class Commands(BaseModel):
    commands: list[Command]


class Agent(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    site: str
    connected: bool
    since: datetime | None
    """When it connected or went offline. Null if it has never connected."""
    version: str | None
    stop: Literal["confirmed", "unconfirmed"] | None
    """Whether the device has accepted the stop that is in force. Null if there is none."""


class AgentPage(BaseModel):
    agents: list[Agent]
    next: str | None
    total: int
    offline: int
    stops_confirmed: int
    stops_unconfirmed: int


class Key(BaseModel):
    id: str
    tenant: str
    role: Role
    label: str
    site: str | None = None
    created: datetime
    expires: datetime | None
    revoked: datetime | None
    works: bool

    @classmethod
    def of(cls, key: ApiKey, **more: str) -> Self:
        works = key.works_at(time.time())
        return cls(**dict(key), **more, id=key.id, created=key.time, works=works)


class NewKey(Key):
    secret: str
    """The key itself, which is never shown again."""


class KeyList(BaseModel):
    keys: list[Key]


class AuditPage(BaseModel):
    entries: list[AuditEntry]
    next: str | None
