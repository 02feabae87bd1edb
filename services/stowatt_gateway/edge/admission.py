"""Decide whether a key may serve a site's agent."""

import time
from http import HTTPStatus

from stowatt_runtime.access.keys import stored_key
from stowatt_runtime.edge_protocol import RefusedError
from stowatt_runtime.events import SiteRecord
from stowatt_runtime.events.access import ApiKey
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.agents import Agents, Connection


async def admitted_key(runtime: Runtime, agents: Agents, authorization: str) -> ApiKey:
    scheme, _, secret = authorization.partition(" ")
    key = await stored_key(runtime, secret.strip()) if scheme.lower() == "bearer" else None
    if key is None:
        raise RefusedError(HTTPStatus.UNAUTHORIZED, "the gateway does not know this key")
    if key.site is None:
        raise RefusedError(HTTPStatus.FORBIDDEN, f"an agent needs the role edge, not {key.role}")
    site = f"{key.tenant}/{key.site}"
    [latest] = await agents.connections([site])
    if refusal := refusal_of(key, await runtime.store.sites.record(site), latest):
        raise refusal
    return key


def refusal_of(
    key: ApiKey, record: SiteRecord | None, latest: Connection | None
) -> RefusedError | None:
    """An agent whose key has stopped working also learns whether it must leave the device."""
    if not (record and record.settings) or key.time.timestamp() * 1000 < record.opened_ms:
        return RefusedError(HTTPStatus.GONE, f"site {key.site} has been deleted")
    if key.works_at(time.time()):
        return None
    cause = "the key has been revoked" if key.revoked else "the key has expired"
    if record.settings.control != "edge":
        return RefusedError(HTTPStatus.CONFLICT, f"{cause}, and dispatch has the site")
    if latest and latest.key_sha256 != key.sha256:
        return RefusedError(HTTPStatus.CONFLICT, f"{cause}, and another agent has the site")
    return RefusedError(HTTPStatus.UNAUTHORIZED, cause)
