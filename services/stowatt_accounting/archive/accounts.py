"""Write ledger days and what events delivered to the history."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from stowatt.base.timeline import DAY, local_date, to_datetime, to_text
from stowatt_runtime.events.groups import EventRecord
from stowatt_runtime.history.deliveries import measure_delivery
from stowatt_runtime.history.ledger import latest_revisions, ledger_rows
from stowatt_runtime.history.schemas import DELIVERIES, LEDGER
from stowatt_runtime.history.table import Selection, Table
from stowatt_runtime.history.tables import Tables, in_thread
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.groups import GroupBook


async def write_ledger(runtime: Runtime, tenant: str, due: Mapping[str, float]) -> None:
    table, states = await Tables(runtime).open(LEDGER), await runtime.store.sites.read(due)
    last = to_datetime(await runtime.clock.now() + 2 * DAY).date()
    spans = {key: (local_date(due[key], one.site.zone), last) for key, one in states.items()}
    entries = await runtime.store.ledger.read_many(spans)

    def write() -> None:
        fresh = ledger_rows((states[key], one) for key, own in entries.items() for one in own)
        if len(fresh):
            old = _rows_around(table, tenant, fresh)
            table.replace(tenant, old, latest_revisions(old, fresh))

    await in_thread(write)


async def write_deliveries(runtime: Runtime, tenant: str, due: Mapping[str, float]) -> None:
    """For these groups' events that have begun, and ended after each one's time."""
    now = await runtime.clock.now()
    records = [
        record
        for key, since in due.items()
        for record in (
            await GroupBook(runtime.store.documents, key).events(to_text(since))
        ).values()
        if record.event.timeline.start < now
    ]
    if not records:
        return
    table = await Tables(runtime).open(DELIVERIES)
    fresh = pl.concat([await _delivered(runtime, record) for record in records])

    def write() -> None:
        # What can no longer be measured, because a member has been deleted, stays as it was.
        old = _rows_around(table, tenant, fresh)
        new = pl.concat([old, fresh]).unique(["group_id", "event_id", "start"], keep="last")
        table.replace(tenant, old, new)

    if len(fresh):
        await in_thread(write)


async def _delivered(runtime: Runtime, record: EventRecord) -> pl.DataFrame:
    result, event = await measure_delivery(runtime, record), record.event
    return DELIVERIES.frame(
        [
            {
                "group_id": record.group,
                "event_id": event.id,
                "start": to_datetime(result.timeline.time_at(index)),
                "minutes": result.timeline.minutes,
                "requested_kw": event.reduction_kw,
                "baseline_kw": event.baseline_kw[index],
                "delivered_kw": round(float(result.delivered_kw[index]), 4),
            }
            for index in np.flatnonzero(~np.isnan(result.delivered_kw)).tolist()
        ]
    )


def _rows_around(table: Table, tenant: str, fresh: pl.DataFrame) -> pl.DataFrame:
    """All that the table has of the fresh rows' subjects, from their first time to their last."""
    time = pl.col(table.layout.time)
    first, last = fresh.select(first=time.min(), last=time.max()).row(0)
    subjects = fresh[table.layout.subject].unique().to_list()
    return table.read(Selection(tenant, subjects, first, last))
