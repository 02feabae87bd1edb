"""A site's intervals for any date: recent ones from Redis, and older ones from the table.

So whatever asks for recent intervals goes on working while the history is away.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from stowatt.base.series import Series
from stowatt.base.timeline import Floats, Timeline, to_datetime
from stowatt_runtime.events.meters import recent_from
from stowatt_runtime.history.schemas import INTERVALS, generation_of
from stowatt_runtime.history.table import Selection
from stowatt_runtime.history.tables import Tables
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.history import Settled
from stowatt_runtime.store.sites import SiteState

_FLOWS = ("load_kw", "battery_kw", "soc", "estimated")


class Past(NamedTuple):
    settled: Settled
    planned_kw: Floats


async def read_past(
    runtime: Runtime, state: SiteState, start: int, end: int, minutes: int | None = None
) -> Past:
    """The intervals that start in [start, end), by default at the site's own step."""
    [past] = await read_pasts(runtime, [state], start, end, minutes)
    return past


async def read_pasts(
    runtime: Runtime, states: Sequence[SiteState], start: int, end: int, minutes: int | None = None
) -> list[Past]:
    """`read_past` for several sites of one tenant, with one look at the table."""
    store, recent = runtime.store, recent_from(await runtime.clock.now())
    wanted = [(one.key, start, end, minutes or one.site.meter.interval_minutes) for one in states]
    settled = list(await store.history.read_many(wanted))
    spans = [(state.key, one.timeline) for state, one in zip(states, settled, strict=True)]
    pasts = list(map(Past, settled, await store.planned.read_many(spans)))
    if start < recent and states:
        # An interval that starts before the span may reach into it, if it is longer than the step.
        span = to_datetime(start - 3600), to_datetime(min(end + 3600, recent) - 1)
        selection = Selection(states[0].tenant, [state.site.id for state in states], *span)
        columns = ("site", "generation", "start", "minutes", *_FLOWS, "planned_kw")
        rows = await Tables(runtime).read(INTERVALS, selection, columns)
        by_site = rows.partition_by("site", "generation", as_dict=True)
        for state, past in zip(states, pasts, strict=True):
            if (own := by_site.get((state.site.id, generation_of(state.record)))) is not None:
                _overlay(past, own.sort("start"))
    return pasts


async def first_held(runtime: Runtime, state: SiteState) -> int | None:
    """The start of the site's first interval, or of that UTC day. None if it has no interval."""
    [(in_redis, _)] = await runtime.store.history.extents([state.key])
    selection = Selection(state.tenant, [state.site.id])
    rows = await Tables(runtime).read(INTERVALS, selection, ("generation", "start"))
    starts = rows.filter(generation=generation_of(state.record))["start"].dt.epoch("s")
    return min((time for time in (in_redis, *starts.bottom_k(1)) if time), default=None)


def column_on(rows: pl.DataFrame, name: str, timeline: Timeline) -> Floats:
    """One site's rows, in order of time, as means over the timeline's intervals."""
    known = rows.filter(pl.col(name).is_not_null())
    starts, minutes = known["start"].dt.epoch("s"), known["minutes"].cast(pl.Int64)
    values = known[name].cast(pl.Float64)
    return Series(starts.to_numpy(), minutes.to_numpy(), values.to_numpy()).on(timeline)


def _overlay(past: Past, rows: pl.DataFrame) -> None:
    timeline = past.settled.timeline
    held = Settled.of(timeline, *(column_on(rows, name, timeline) for name in _FLOWS))
    np.copyto(past.settled.table, held.table, where=~np.isnan(held.load_kw))
    np.copyto(
        past.planned_kw, column_on(rows, "planned_kw", timeline), where=np.isnan(past.planned_kw)
    )
