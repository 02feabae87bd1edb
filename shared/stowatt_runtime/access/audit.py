"""Write and read a tenant's audit trail."""

import getpass
import os
import re
import secrets
import time
from typing import Any

from stowatt.base.timeline import to_datetime
from stowatt_runtime.access.keys import SECRET_PREFIX
from stowatt_runtime.access.passwords import HIDDEN
from stowatt_runtime.events.access import Audited, AuditEntry
from stowatt_runtime.runtime import Runtime

MOST_STORED = 100_000
"""For each tenant, so that a client in a loop cannot fill Redis. The topic keeps them all."""

_SECRET_FIELD = re.compile(r"token|secret|pass|key|credential|auth|header|cookie", re.IGNORECASE)
_API_KEY = re.compile(rf"{SECRET_PREFIX}[\w-]{{20,}}")
_TOKEN = re.compile(r"\b(?<!-)(?:stws_)?eyJ[\w-]+\.[\w-]+\.[\w-]*")
# A URL may carry a secret in its user, path or query, so only its host is kept.
_URL = re.compile(r"://(?:\S*@)?([^\s/?#]*)\S*")


def new_entry(tenant: str, **fields: Any) -> Audited:
    now = time.time()
    entry_id = f"{round(now * 1e6):017}-{secrets.token_hex(3)}"
    return Audited(tenant=tenant, id=entry_id, time=to_datetime(now), **fields)


async def record_command(
    runtime: Runtime, tenant: str, method: str, path: str, status: int, **fields: Any
) -> None:
    """Record what a command has done as the API call that does the same."""
    try:
        account = getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        account = f"uid {os.getuid()}"
    call = {"method": method, "path": path, "status": status}
    await runtime.emit([new_entry(tenant, key_id=None, label=account, **call, **fields)])


def without_secrets(value: Any) -> Any:
    """JSON with every field that is named like a secret hidden, and every URL cut to its host."""
    if isinstance(value, dict):
        return {
            name: HIDDEN if _SECRET_FIELD.search(name) else without_secrets(inner)
            for name, inner in value.items()
        }
    if isinstance(value, list):
        return [without_secrets(inner) for inner in value]
    if isinstance(value, str):
        return _API_KEY.sub(HIDDEN, _TOKEN.sub(HIDDEN, _URL.sub(r"://\1", value)))
    return value


async def trim_trail(runtime: Runtime, tenant: str) -> None:
    redis, prefix = runtime.store.redis, runtime.store.prefix
    index = f"{prefix}:audit-order:{tenant}"
    if (excess := await redis.zcard(index) - MOST_STORED) <= 0:
        return
    if oldest := await redis.zrange(index, 0, min(excess, 1000) - 1):
        await redis.hdel(f"{prefix}:audit:{tenant}", *oldest, *(b"+" + one for one in oldest))
        await redis.zrem(index, *oldest)


async def read_trail(
    runtime: Runtime, tenant: str, before: str | None, most: int
) -> list[AuditEntry]:
    """Newest first, starting below the id `before`."""
    store = runtime.store
    index = f"{store.prefix}:audit-order:{tenant}"
    ids = await store.redis.zrevrangebylex(index, f"({before}" if before else "+", "-", 0, most)
    return list(filter(None, await store.documents.get(AuditEntry, f"audit:{tenant}", ids)))
