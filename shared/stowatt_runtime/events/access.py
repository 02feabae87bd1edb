"""Who may call the API, and what they have done."""

from typing import Annotated, Any, Literal

from pydantic import Field

from stowatt.base.model import Name
from stowatt_runtime.events.base import Body, Event, Place, Time

Role = Literal["ingest", "viewer", "operator", "admin", "edge"]
Label = Annotated[str, Field(max_length=100, pattern=r"^[^\x00-\x1f\x7f]*$")]

KEY_ID_LENGTH = 16


class ApiKey(Event):
    """An API key, known only by its hash."""

    topic = "keys"
    retention = "latest per key"

    sha256: str
    revision: int = 1
    time: Time
    """When it was created."""
    role: Role = "admin"
    label: Label = ""
    site: Name | None = None
    """With the role `edge`, the one site whose agent it serves."""
    expires: Time | None = None
    """Set by a rotation that leaves the old key some time."""
    revoked: Time | None = None

    @property
    def id(self) -> str:
        return self.sha256[:KEY_ID_LENGTH]

    @property
    def key(self) -> str:
        return f"{self.tenant}/{self.sha256}"

    def works_at(self, now: float) -> bool:
        return not self.revoked and (not self.expires or now < self.expires.timestamp())

    def places(self) -> tuple[Place, ...]:
        indexes = [(f"keys:{self.tenant}", self.sha256)]
        if self.site:
            site = f"{self.tenant}/{self.site}"
            indexes += [(f"edge-keys:{site}", self.sha256), ("edge-news", site)]
        return (Place("keys", self.sha256, self.revision, tuple(indexes)),)


class AuditEntry(Body):
    """One request to change something. It never holds a secret."""

    id: str
    """Later entries have higher ids."""
    time: Time
    """By the wall clock, even in a replay."""
    key_id: str | None
    """Null for a person who signed on, and for a command with direct access to Kafka and Redis."""
    label: str
    """The key's label, the person's name, or the account that ran the command."""
    subject: str | None = None
    """The identity provider's id for the person, which outlasts a change of name."""
    role: Role | None = None
    address: str | None = None
    method: str
    path: str
    status: int | None = None
    """Null while the request runs, and for good if the gateway died in it."""
    query: dict[str, Any] = {}
    body: Any = None
    """The JSON of a request that succeeded, unless it was data or very long."""
    created: str | None = None
    """The path of what the request made."""


class Audited(AuditEntry, Event):
    """Published before a request is carried out, and again with its outcome."""

    topic = "audit"
    retention = "forever"

    @property
    def key(self) -> str:
        return f"{self.tenant}/audit"

    def places(self) -> tuple[Place, ...]:
        indexes = ((f"audit-order:{self.tenant}", self.id),)
        return (Place(f"audit:{self.tenant}", self.id, 2 if self.status else 1, indexes),)
