"""Where a tenant's alerts are sent."""

from typing import Annotated

from pydantic import Field

from stowatt.base.model import Name
from stowatt_runtime.events.access import Label
from stowatt_runtime.events.base import Body, Event, Place, Time
from stowatt_runtime.events.operations import SEVERITIES, Alert, Severity

SECRET_PREFIX = "whsec_"

Hidden = Annotated[str, Field(repr=False)]


class PreviousSecret(Body):
    """The key from before a rotation, which signs as well until it expires."""

    secret: Hidden
    expires: Time


class WebhookTarget(Body):
    url: Hidden
    secret: Hidden
    """The key that signs each message."""
    previous: PreviousSecret | None = None


class DestinationRecord(Event):
    """A webhook or an e-mail address. It has neither once it is deleted."""

    topic = "destinations"
    retention = "latest per key"

    id: Name
    revision: int = 1
    created: Time
    label: Label = ""
    min_severity: Severity = "info"
    webhook: WebhookTarget | None = None
    address: str | None = None

    @property
    def key(self) -> str:
        return f"{self.tenant}/{self.id}"

    @property
    def exists(self) -> bool:
        return bool(self.webhook or self.address)

    def wants(self, alert: Alert) -> bool:
        is_severe = SEVERITIES.index(alert.severity) >= SEVERITIES.index(self.min_severity)
        return is_severe and alert.subject != self.id  # It cannot be told of its own failure.

    def places(self) -> tuple[Place, ...]:
        indexes = ((f"destination-ids:{self.tenant}", self.id),) if self.exists else ()
        return (Place("destinations", self.key, self.revision, indexes),)
