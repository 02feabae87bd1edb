"""Keep dispatch from a device that an agent may still be driving."""

import time
from collections.abc import Sequence

from fastapi import HTTPException

from stowatt.base.timeline import to_text
from stowatt.site import Site
from stowatt_gateway.access import Tenant
from stowatt_runtime.events import SiteRecord
from stowatt_runtime.events.access import ApiKey
from stowatt_runtime.store.agents import Agents


async def check_hand_over(
    caller: Tenant, changes: Sequence[tuple[SiteRecord | None, Site]]
) -> None:
    """An agent that is offline would not hear that it must let go."""
    sites = [
        site.id
        for old, site in changes
        if site.control == "central" and old and old.settings and old.settings.control == "edge"
    ]
    store = caller.runtime.store
    for site, presence in (await Agents(store).presences(caller.name, sites)).items():
        if presence.connection.status.is_driving and not presence.is_connected:
            [key] = await store.documents.get(ApiKey, "keys", [presence.connection.key_sha256])
            if key and key.works_at(time.time()):
                raise HTTPException(
                    409,
                    f"control of site {site}: its agent has been offline since "
                    f"{to_text(int(presence.since))}, and may still drive the device. "
                    f"Bring it back, or switch it off and revoke key {key.id}",
                )
