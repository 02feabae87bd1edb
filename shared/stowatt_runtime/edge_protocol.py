"""What an edge agent and the gateway say to each other: one JSON object in each WebSocket message.

Agents in the field are older than their gateway, so each side passes over fields that it does not
know, and a part that may be refused travels as plain JSON, to be judged by itself.
"""

from http import HTTPStatus
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter

from stowatt.base.errors import StowattError
from stowatt_runtime.events.base import Body
from stowatt_runtime.events.plans import LiveShare

PATH = "/v1/edge"
MEASUREMENTS_PER_REPORT = 500
LARGEST_REPORT_BYTES = 500_000
CLOSE_CODE_BASE = 4000
"""A refusal after the handshake closes the connection with this plus its HTTP status."""

Fields = dict[str, Any]
_Word = Annotated[str, Field(max_length=200)]
_Measurements = Annotated[list[Fields], Field(max_length=MEASUREMENTS_PER_REPORT)]


class RefusedError(StowattError):
    """The gateway will not serve this agent.

    401: its key does not work. 409: another agent, or dispatch, has the site. 410: it is deleted.
    """

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status

    @property
    def is_about_key(self) -> bool:
        return self.status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)


class Status(Body):
    """From the agent, whenever it changes."""

    type: Literal["status"] = "status"
    is_driving: bool = False
    stops: Annotated[tuple[int, ...], Field(max_length=10)] = ()
    """The stops under which the device has accepted 0 kW, each by its time in microseconds."""


class Hello(Body):
    """The agent's first message."""

    type: Literal["hello"] = "hello"
    version: _Word
    instance: _Word
    """Kept in the state folder. It tells an agent that has restarted from a second one."""
    site: _Word | None = None
    """The `tenant/site` whose measurements the folder holds."""
    status: Status = Status()


class Report(Body):
    """From the agent, which waits for the receipt before it sends another."""

    type: Literal["report"] = "report"
    telemetry: _Measurements = []
    readings: _Measurements = []
    """Both without `tenant` and `site`, which the key decides."""
    troubles: Annotated[dict[_Word, str | None], Field(max_length=50)] = {}
    """The message for each alert code, or null for one that is over."""
    wants_orders: bool = False
    """Have any new orders sent ahead of the receipt."""


class Pace(Body):
    control_seconds: float
    sample_seconds: float
    """Between a meter's power samples, and between reports while something is happening."""
    report_seconds: float


class Orders(Body):
    """From the gateway: everything at first, and then the parts that have changed."""

    type: Literal["orders"] = "orders"
    time: float
    tenant: str | None = None
    pace: Pace | None = None
    site: Fields | None = None
    commands: list[Fields] | None = None
    """The latest of each that can apply to the site, even if it is cleared."""
    schedule: Fields | None = None
    live_share: LiveShare | None = None
    """In place of a schedule that differs from the last in nothing else."""


class Receipt(Body):
    type: Literal["receipt"] = "receipt"
    time: float
    is_taken: bool = True
    """False during an outage: the agent keeps the report and sends it again."""
    rejected: list[str] = []
    """Why some measurements were left out. Sending them again would not help."""


FROM_AGENT: TypeAdapter[Hello | Status | Report] = TypeAdapter(
    Annotated[Hello | Status | Report, Field(discriminator="type")]
)
FROM_GATEWAY: TypeAdapter[Orders | Receipt] = TypeAdapter(
    Annotated[Orders | Receipt, Field(discriminator="type")]
)
