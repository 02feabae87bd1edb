"""What a group's event delivered, at any age."""

from dataclasses import replace

import numpy as np

from stowatt.base.series import Series
from stowatt.base.timeline import to_datetime
from stowatt.groups import delivery
from stowatt.groups.flexibility import Delivery
from stowatt_runtime.events.groups import EventRecord
from stowatt_runtime.events.meters import recent_from
from stowatt_runtime.history.intervals import column_on, read_pasts
from stowatt_runtime.history.schemas import DELIVERIES
from stowatt_runtime.history.table import Selection
from stowatt_runtime.history.tables import Tables
from stowatt_runtime.runtime import Runtime


async def measure_delivery(runtime: Runtime, record: EventRecord) -> Delivery:
    """From the members' intervals. Nothing is measured once a member has been deleted."""
    timeline = record.event.timeline
    end = min(timeline.end, record.cancelled.timestamp()) if record.cancelled else timeline.end
    states = await runtime.store.sites.read(f"{record.tenant}/{site}" for site in record.sites)
    unknown = Series.regular(timeline, np.full(timeline.count, np.nan))
    flows = [unknown] * (len(record.sites) - len(states))
    for settled, _ in await read_pasts(
        runtime, list(states.values()), timeline.start, timeline.end, timeline.minutes
    ):
        is_cut_short = settled.timeline.starts + timeline.seconds > end
        grid_kw = np.where(is_cut_short, np.nan, settled.grid_kw)
        flows.append(Series.regular(settled.timeline, grid_kw))
    return delivery(record.event, flows)


async def read_delivery(runtime: Runtime, record: EventRecord) -> Delivery:
    """Where an older event can no longer be measured, what was recorded of it stands."""
    measured, timeline = await measure_delivery(runtime, record), record.event.timeline
    unknown = np.isnan(measured.delivered_kw)
    if not unknown.any() or timeline.start >= recent_from(await runtime.clock.now()):
        return measured
    span = to_datetime(timeline.start), to_datetime(timeline.end)
    rows = await Tables(runtime).read(DELIVERIES, Selection(record.tenant, [record.group], *span))
    own = rows.filter(event_id=record.event.id).sort("start")
    recorded_kw = column_on(own, "delivered_kw", timeline)
    return replace(measured, delivered_kw=np.where(unknown, recorded_kw, measured.delivered_kw))
