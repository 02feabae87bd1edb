"""What the API takes and shows of the places that alerts are sent to."""

from datetime import datetime
from typing import Annotated, Any, Literal

import httpx
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from stowatt.base.model import Model
from stowatt_gateway.access import Tenant
from stowatt_runtime.access.destinations import check_webhook_url
from stowatt_runtime.access.mail_address import MailAddress
from stowatt_runtime.events.access import Label
from stowatt_runtime.events.destinations import DestinationRecord
from stowatt_runtime.events.operations import Severity
from stowatt_runtime.store.outbox import Delivery, Outbox


class DestinationRequest(Model):
    label: Label = ""
    min_severity: Severity = "info"
    """Less severe alerts are not sent there."""


class WebhookRequest(DestinationRequest):
    url: Annotated[str, Field(max_length=2000), AfterValidator(check_webhook_url)]


class RecipientRequest(DestinationRequest):
    address: MailAddress


class DestinationStatus(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    state: Literal["ok", "failing", "disabled"]
    """Whether the last attempt failed. HTTP 410 disables a webhook until a test reaches it."""
    waiting: int
    """Alerts that are in no message yet."""
    last_error: str | None


class Destination(BaseModel):
    id: str
    label: str
    min_severity: Severity
    created: datetime
    status: DestinationStatus


class Webhook(Destination):
    url: str
    """Without its query, and for a viewer without its path, since either may hold a token."""


class NewWebhook(Webhook):
    secret: str
    """The key to check signatures with, which is never shown again."""


class Recipient(Destination):
    address: str


class WebhookList(BaseModel):
    webhooks: list[Webhook]


class RecipientList(BaseModel):
    recipients: list[Recipient]


class DeliveryList(BaseModel):
    deliveries: list[Delivery]


async def show_webhook(caller: Tenant, record: DestinationRecord) -> Webhook:
    assert record.webhook, "it was found among the webhooks"
    url = httpx.URL(record.webhook.url).copy_with(query=None, fragment=None)
    shown = url.copy_with(path="/") if caller.credential.role == "viewer" else url
    return Webhook(**await _shown(caller, record), url=str(shown))


async def show_recipient(caller: Tenant, record: DestinationRecord) -> Recipient:
    return Recipient(**await _shown(caller, record))


async def _shown(caller: Tenant, record: DestinationRecord) -> dict[str, Any]:
    outbox = Outbox(caller.runtime.store)
    queue = await outbox.read(record.key)
    attempts = [
        (one.last_attempt, one.error or "")
        for one in (queue.message, *await outbox.finished(record.key, 1))
        if one and one.last_attempt
    ]
    error = max(attempts)[1] if attempts else None
    state: Any = "disabled" if queue.is_disabled else "failing" if error else "ok"
    status = DestinationStatus(state=state, waiting=queue.waiting, last_error=error or None)
    return dict(record) | {"status": status}
