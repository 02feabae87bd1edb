"""Read a tenant's alerts and their history, and end the alerts of sites that are gone."""

from collections.abc import AsyncIterator, Iterator
from datetime import datetime

from stowatt_runtime.answers import Acknowledgement, ActiveAlert, AlertChange
from stowatt_runtime.events import Alert
from stowatt_runtime.events.operations import SITE_ALERTS, Acknowledged, AlertFacts
from stowatt_runtime.store import Store

_BATCH = 1000


class _StoredChange(AlertFacts):
    by: str | None = None
    note: str | None = None


async def read_active(store: Store, tenant: str, names: list[str]) -> list[ActiveAlert]:
    """Those of the alerts `SUBJECT/CODE` that are active."""
    alerts = await store.documents.get(ActiveAlert, f"alerts:{tenant}", names)
    latest = await store.documents.get(Acknowledged, f"acknowledgements:{tenant}", names)
    return [
        alert.model_copy(update={"acknowledgement": Acknowledgement(**dict(taken))})
        if taken and taken.began == alert.time
        else alert
        for alert, taken in zip(alerts, latest, strict=True)
        if alert and alert.active
    ]


async def active_alerts(
    store: Store,
    tenant: str,
    subject: str | None = None,
    after: str | None = None,
    batch: int = _BATCH,
) -> AsyncIterator[list[ActiveAlert]]:
    """By subject and code. `batch` is the size of the first batch."""
    index, start = f"{store.prefix}:active-alerts:{tenant}", f"{subject}/" if subject else ""
    after = max(after or "", start)
    while found := await store.redis.zrangebylex(index, f"({after}", f"({start}~", 0, batch):
        names = [name.decode() for name in found]
        yield await read_active(store, tenant, names)
        after, batch = names[-1], _BATCH


async def alert_changes(
    store: Store, tenant: str, subject: str | None, before: str | None, batch: int
) -> AsyncIterator[list[AlertChange]]:
    """Newest first, starting below the id `before`."""
    index = f"{store.prefix}:alert-{'subjects' if subject else 'order'}:{tenant}"
    start, before = f"{subject}/" if subject else "", before or "~"
    while found := await store.redis.zrevrangebylex(
        index, f"({start}{before}", f"({start}", 0, batch
    ):
        ids = [name.decode().removeprefix(start) for name in found]
        stored = await store.documents.get(_StoredChange, f"alert-history:{tenant}", ids)
        yield [
            AlertChange(**dict(one), id=its_id, change=its_id.rpartition("/")[2])
            for its_id, one in zip(ids, stored, strict=True)
            if one
        ]
        before, batch = ids[-1], _BATCH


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
