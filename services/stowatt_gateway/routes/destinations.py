"""The webhooks and e-mail addresses that a tenant's alerts are sent to."""

import base64
import secrets
import time
from contextlib import AbstractAsyncContextManager
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Path, Query, Response

from stowatt.base.model import Name
from stowatt.base.timeline import DAY, to_datetime
from stowatt_gateway.access import Caller
from stowatt_gateway.destinations import (
    DeliveryList,
    DestinationRequest,
    NewWebhook,
    Recipient,
    RecipientList,
    RecipientRequest,
    Webhook,
    WebhookList,
    WebhookRequest,
    show_recipient,
    show_webhook,
)
from stowatt_runtime.access.destinations import check_destination
from stowatt_runtime.access.keys import LONGEST_GRACE_SECONDS
from stowatt_runtime.events.destinations import (
    SECRET_PREFIX,
    DestinationRecord,
    PreviousSecret,
    WebhookTarget,
)
from stowatt_runtime.store.destinations import read_destination, read_destinations
from stowatt_runtime.store.locks import locked
from stowatt_runtime.store.outbox import Delivery, Outbox

router = APIRouter(tags=["alerts"])

MOST_DESTINATIONS = 50
"""For each tenant."""

Kind = Literal["webhook", "recipient"]
Grace = Annotated[
    int, Query(ge=0, le=LONGEST_GRACE_SECONDS, description="How long the old secret signs as well.")
]


@router.post("/webhooks", status_code=201)
async def create_webhook(caller: Caller, asked: WebhookRequest, response: Response) -> NewWebhook:
    """Post alerts to this URL from now on, signed as Standard Webhooks specifies."""
    target = WebhookTarget(url=asked.url, secret=_new_secret())
    record = await _create(caller, "webhook", asked, response, webhook=target)
    return await _shown_once(caller, record, target, response)


@router.get("/webhooks")
async def list_webhooks(caller: Caller) -> WebhookList:
    records = await read_destinations(caller.runtime.store, caller.name)
    return WebhookList(webhooks=[await show_webhook(caller, one) for one in records if one.webhook])


@router.get("/webhooks/{webhook_id}")
async def read_webhook(caller: Caller, webhook_id: Name) -> Webhook:
    return await show_webhook(caller, await _find(caller, "webhook", webhook_id))


@router.post("/webhooks/{webhook_id}/rotate")
async def rotate_webhook_secret(
    caller: Caller, webhook_id: Name, response: Response, grace_seconds: Grace = DAY
) -> NewWebhook:
    async with _changing(caller):
        record = await _find(caller, "webhook", webhook_id)
        assert record.webhook, "it was found among the webhooks"
        expires = to_datetime(time.time() + grace_seconds)
        previous = PreviousSecret(secret=record.webhook.secret, expires=expires)
        target = WebhookTarget(url=record.webhook.url, secret=_new_secret(), previous=previous)
        await _revise(caller, record, webhook=target)
    return await _shown_once(caller, record, target, response)


@router.post("/recipients", status_code=201)
async def create_recipient(
    caller: Caller, asked: RecipientRequest, response: Response
) -> Recipient:
    """Send alerts to this e-mail address from now on."""
    record = await _create(caller, "recipient", asked, response, address=asked.address)
    return await show_recipient(caller, record)


@router.get("/recipients")
async def list_recipients(caller: Caller) -> RecipientList:
    records = await read_destinations(caller.runtime.store, caller.name)
    return RecipientList(
        recipients=[await show_recipient(caller, one) for one in records if one.address]
    )


@router.get("/recipients/{recipient_id}")
async def read_recipient(caller: Caller, recipient_id: Name) -> Recipient:
    return await show_recipient(caller, await _find(caller, "recipient", recipient_id))


def _add_shared_routes(kind: Kind) -> None:
    path, in_path = f"/{kind}s/{{{kind}_id}}", Path(alias=f"{kind}_id")

    @router.delete(path, status_code=204, name=f"delete_{kind}")
    async def delete(caller: Caller, name: Annotated[Name, in_path]) -> None:
        """What has not been sent to it yet never will be."""
        async with _changing(caller):
            record = await _find(caller, kind, name)
            await _revise(caller, record, webhook=None, address=None, label="")
        await Outbox(caller.runtime.store).wake(record.key, time.time())

    @router.post(f"{path}/test", status_code=202, name=f"test_{kind}")
    async def test(caller: Caller, name: Annotated[Name, in_path]) -> Delivery:
        """Have one attempt made at a test message. The deliveries show how it went."""
        record = await _find(caller, kind, name)
        return await Outbox(caller.runtime.store).ask_for_test(record.key, time.time())

    @router.get(f"{path}/deliveries", name=f"list_{kind}_deliveries")
    async def list_deliveries(caller: Caller, name: Annotated[Name, in_path]) -> DeliveryList:
        """The pending messages, and then the latest finished ones, newest first."""
        record, outbox = await _find(caller, kind, name), Outbox(caller.runtime.store)
        queue = await outbox.read(record.key)
        found = filter(None, (queue.test, queue.message, *await outbox.finished(record.key)))
        # One that has finished between the two reads is in both.
        return DeliveryList(deliveries=list({one.id: one for one in found}.values()))


_add_shared_routes("webhook")
_add_shared_routes("recipient")


def _changing(caller: Caller) -> AbstractAsyncContextManager[None]:
    return locked(caller.runtime.store, [f"destinations:{caller.name}"])


async def _find(caller: Caller, kind: Kind, name: str) -> DestinationRecord:
    record = await read_destination(caller.runtime.store, caller.key(name))
    if not record or not name.startswith(kind):
        raise HTTPException(404, f"there is no {kind} {name}")
    return record


async def _create(
    caller: Caller, kind: Kind, asked: DestinationRequest, response: Response, **target: Any
) -> DestinationRecord:
    record = DestinationRecord(
        tenant=caller.name,
        id=f"{kind}-{secrets.token_hex(6)}",
        created=to_datetime(time.time()),
        label=asked.label,
        min_severity=asked.min_severity,
        **target,
    )
    check_destination(record, caller.runtime.settings)
    async with _changing(caller):
        if len(await read_destinations(caller.runtime.store, caller.name)) >= MOST_DESTINATIONS:
            most = f"{MOST_DESTINATIONS} webhooks and recipients"
            raise HTTPException(409, f"a tenant may have {most}; delete one first")
        await caller.runtime.emit([record])
    response.headers["Location"] = f"/v1/{kind}s/{record.id}"
    return record


async def _revise(caller: Caller, record: DestinationRecord, **changes: Any) -> None:
    changes["revision"] = record.revision + 1
    await caller.runtime.emit([record.model_copy(update=changes)])


def _new_secret() -> str:
    return SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


async def _shown_once(
    caller: Caller, record: DestinationRecord, target: WebhookTarget, response: Response
) -> NewWebhook:
    response.headers["Cache-Control"] = "no-store"
    return NewWebhook(**dict(await show_webhook(caller, record)), secret=target.secret)
