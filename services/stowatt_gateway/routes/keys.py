"""A tenant's keys, and its audit trail."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Path, Query, Response

from stowatt.base.model import Model, Name
from stowatt.base.timeline import to_datetime
from stowatt_gateway.access import Caller
from stowatt_gateway.params import After, PageSize
from stowatt_runtime.access import keys
from stowatt_runtime.access.audit import read_trail
from stowatt_runtime.answers import AuditPage, Key, KeyList, NewKey
from stowatt_runtime.events.access import KEY_ID_LENGTH, ApiKey, Label, Role

router = APIRouter(tags=["access"])

KeyId = Annotated[str, Path(pattern=f"^[0-9a-f]{{{KEY_ID_LENGTH}}}$")]
Grace = Annotated[
    int, Query(ge=0, le=keys.LONGEST_GRACE_SECONDS, description="How long the old key still works.")
]


class KeyRequest(Model):
    role: Role
    label: Label = ""
    """Who or what holds the key. The audit trail shows it."""
    site: Name | None = None
    """For the role `edge`, the site whose agent the key is to serve."""


class Me(Key):
    subject: str | None = None
    """For someone who has signed on, the identity provider's id. `label` is then their name."""


@router.get("/me")
async def read_own_key(caller: Caller) -> Me:
    """The tenant and the role of the key or the person that asks."""
    who = caller.credential
    if isinstance(who, ApiKey):
        return Me.of(who)
    return Me(
        id=who.id,
        tenant=who.tenant,
        role=who.role,
        label=who.label,
        subject=who.identity.subject,
        created=to_datetime(who.identity.issued),
        expires=to_datetime(who.identity.expires),
        revoked=None,
        works=True,
    )


@router.get("/keys")
async def list_keys(caller: Caller) -> KeyList:
    """Oldest first, with those that no longer work."""
    return KeyList(keys=list(map(Key.of, await keys.list_keys(caller.runtime, caller.name))))


@router.post("/keys", status_code=201)
async def create_key(caller: Caller, asked: KeyRequest, response: Response) -> NewKey:
    secret = await keys.create_key(caller.runtime, caller.name, asked.role, asked.label, asked.site)
    return await _shown_once(caller, secret, response)


@router.get("/keys/{key_id}")
async def read_key(caller: Caller, key_id: KeyId) -> Key:
    return Key.of(await _key(caller, key_id))


@router.post("/keys/{key_id}/rotate", status_code=201)
async def rotate_key(
    caller: Caller, key_id: KeyId, response: Response, grace_seconds: Grace = 0
) -> NewKey:
    """A new key with the same role, label and site, in place of this one."""
    secret = await keys.rotate_key(caller.runtime, await _key(caller, key_id), grace_seconds)
    return await _shown_once(caller, secret, response)


@router.delete("/keys/{key_id}", status_code=204)
async def revoke_key(caller: Caller, key_id: KeyId) -> None:
    """It stops working at once, and its live streams end."""
    await keys.revoke_key(caller.runtime, await _key(caller, key_id))


@router.get("/audit")
async def read_audit_trail(caller: Caller, after: After = None, limit: PageSize = 100) -> AuditPage:
    """Who changed or commanded what, and when, newest first."""
    entries = await read_trail(caller.runtime, caller.name, after, limit + 1)
    more = len(entries) > limit
    return AuditPage(entries=entries[:limit], next=entries[limit - 1].id if more else None)


async def _key(caller: Caller, key_id: str) -> ApiKey:
    key = await keys.key_by_id(caller.runtime, caller.name, key_id)
    if key is None:
        raise HTTPException(404, f"there is no key {key_id}")
    return key


async def _shown_once(caller: Caller, secret: str, response: Response) -> NewKey:
    key = await _key(caller, keys.id_of(secret))
    response.headers.update({"Location": f"/v1/keys/{key.id}", "Cache-Control": "no-store"})
    return NewKey.of(key, secret=secret)
