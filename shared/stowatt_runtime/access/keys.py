"""API keys. Only their hashes are kept; 256 random bits need no slow hash."""

import hashlib
import secrets
import time

from pydantic import ValidationError

from stowatt.base.errors import InputError, describe
from stowatt.base.timeline import DAY, to_datetime
from stowatt_runtime.events.access import KEY_ID_LENGTH, ApiKey, Role
from stowatt_runtime.runtime import Runtime

SECRET_PREFIX = "stw_"
LONGEST_GRACE_SECONDS = 30 * DAY

# Fixed revisions, so that a rotation can never undo a revocation that it raced with.
_ROTATED, _REVOKED = 2, 3


async def create_key(
    runtime: Runtime, tenant: str, role: Role = "admin", label: str = "", site: str | None = None
) -> str:
    """Make a key for `tenant` and return its secret, which cannot be found again."""
    if not runtime.settings.serves(f"{tenant}/".encode()):
        raise InputError(f"tenant: {tenant!r} starts like the tenant of a replay")
    if (role == "edge") != (site is not None):
        raise InputError("site: a key with the role edge names its site, and no other key does")
    if site is not None and not await runtime.store.sites.read([f"{tenant}/{site}"]):
        raise InputError(f"site: there is no site {site}")
    secret = SECRET_PREFIX + secrets.token_urlsafe(32)
    now = to_datetime(time.time())
    try:
        key = ApiKey(
            tenant=tenant, sha256=digest_of(secret), time=now, role=role, label=label, site=site
        )
    except ValidationError as error:
        raise InputError(describe(error)) from error
    await runtime.emit([key])
    return secret


async def rotate_key(runtime: Runtime, key: ApiKey, grace_seconds: float = 0) -> str:
    """Make a key like `key`, which stops working after `grace_seconds`. Returns the new secret."""
    if key.revoked or key.expires:
        raise InputError(f"key {key.id} has been revoked or rotated already")
    if not 0 <= grace_seconds <= LONGEST_GRACE_SECONDS:
        raise InputError(f"the grace must be from 0 to {LONGEST_GRACE_SECONDS:,} seconds")
    secret = await create_key(runtime, key.tenant, key.role, key.label, key.site)
    if grace_seconds:
        expires = to_datetime(time.time() + grace_seconds)
        await runtime.emit([key.model_copy(update={"expires": expires, "revision": _ROTATED})])
    else:
        await revoke_key(runtime, key)
    return secret


async def revoke_key(runtime: Runtime, key: ApiKey) -> None:
    revoked = key.revoked or to_datetime(time.time())
    await runtime.emit([key.model_copy(update={"revoked": revoked, "revision": _REVOKED})])


async def revoke_site_keys(runtime: Runtime, tenant: str, site: str) -> None:
    documents = runtime.store.documents
    digests = await documents.names(f"edge-keys:{tenant}/{site}")
    for key in await documents.get(ApiKey, "keys", digests):
        if key and not key.revoked:
            await revoke_key(runtime, key)


async def stored_key(runtime: Runtime, secret: str) -> ApiKey | None:
    """The key with this secret, even if it no longer works."""
    [key] = await runtime.store.documents.get(ApiKey, "keys", [digest_of(secret)])
    return key


async def find_key(runtime: Runtime, secret: str) -> ApiKey | None:
    """The key with this secret, if it still works."""
    key = await stored_key(runtime, secret)
    return key if key and key.works_at(time.time()) else None


async def key_by_id(runtime: Runtime, tenant: str, key_id: str) -> ApiKey | None:
    documents = runtime.store.documents
    digests = await documents.names(f"keys:{tenant}", after=key_id, most=1)
    keys = await documents.get(ApiKey, "keys", digests)
    return next((key for key in keys if key and key.id == key_id), None)


async def list_keys(runtime: Runtime, tenant: str) -> list[ApiKey]:
    """Oldest first, with those that no longer work."""
    documents = runtime.store.documents
    keys = await documents.get(ApiKey, "keys", await documents.names(f"keys:{tenant}"))
    return sorted(filter(None, keys), key=lambda key: key.time)


def id_of(secret: str) -> str:
    return digest_of(secret)[:KEY_ID_LENGTH]


def digest_of(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()
