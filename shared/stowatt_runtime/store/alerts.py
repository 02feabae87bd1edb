"""End the alerts of sites that are gone."""

from collections.abc import Iterator
from datetime import datetime

from stowatt_runtime.events import Alert
from stowatt_runtime.events.operations import SITE_ALERTS
from stowatt_runtime.store import Store


async def site_alert_endings(
    store: Store, tenant: str, sites: list[str], now: datetime
) -> Iterator[Alert]:
    """What ends these sites' active alerts, and not those of a market or group of the same name."""
    fields = [f"{site}/{code}" for site in sites for code in SITE_ALERTS]
    return (
        # The clock of the worker that raised it may be ahead.
        Alert.of(tenant, one.subject, one.code, None, max(now, one.time))
        for one in await store.documents.get(Alert, f"alerts:{tenant}", fields)
        if one and one.active
    )
