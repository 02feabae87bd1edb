"""Settle means that are older than the days in Redis, and send them on to the history."""

from dataclasses import replace

import numpy as np

from stowatt.base.timeline import DAY, Floats, to_datetime
from stowatt_metering.raw_readings import EXTRA, NO_READINGS, TIME, RawReadings
from stowatt_metering.settle import mean_power
from stowatt_runtime.events.base import to_values
from stowatt_runtime.events.history import Backfill
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.codec import pack_array, unpack_array
from stowatt_runtime.store.history import whole_days
from stowatt_runtime.store.sites import SiteState

_INTERVALS_PER_RECORD = 5000
_MOST_WAITING = 2000
"""Means that cover only a part of an interval wait for the rest. Beyond this, the oldest go."""


async def backfill(
    runtime: Runtime, state: SiteState, meter: RawReadings, recent_from: int
) -> RawReadings:
    """Publish what the means before `recent_from` settle, and return the other readings."""
    redis, key = runtime.store.redis, f"{runtime.store.prefix}:readings:{state.key}"
    waiting, driven_since = await redis.hmget(key, ["old-means", "driven-since"])
    parts = [unpack_array(waiting, "<f8").reshape(-1, 3)] if waiting else []
    parts.append(_clipped(meter.means, -np.inf, recent_from))
    old = RawReadings.joined([replace(NO_READINGS, means=means) for means in parts])

    starts, ends = old.means[:, TIME], old.means[:, TIME] + old.means[:, EXTRA]
    days = whole_days(starts[0], ends.max() - 1, state.site.meter.interval_minutes)
    meter_kw, estimated = mean_power(old, days, DAY)
    known = np.flatnonzero(~np.isnan(meter_kw))
    breaks = np.flatnonzero(np.diff(known // _INTERVALS_PER_RECORD)) + 1
    spans = [slice(one[0], one[-1] + 1) for one in np.split(known, breaks) if len(one)]
    await runtime.emit(
        Backfill(
            tenant=state.tenant,
            site=state.site.id,
            start=to_datetime(days.time_at(span.start)),
            minutes=days.minutes,
            meter_kw=to_values(meter_kw[span], 4),
            estimated=estimated[span].tolist(),
            driven_since=to_datetime(float(driven_since)) if driven_since else None,
        )
        for span in spans
    )

    places = (np.array([starts, ends - 1e-3]) - days.start) // days.seconds
    unsettled = old.means[np.isnan(meter_kw[places.astype(np.int64)]).any(axis=0)]
    if len(unsettled):
        await redis.hset(key, "old-means", pack_array(unsettled[-_MOST_WAITING:], "<f8"))
    elif waiting:
        await redis.hdel(key, "old-means")
    return replace(meter, means=_clipped(meter.means, recent_from, np.inf))


def _clipped(means: Floats, start: float, end: float) -> Floats:
    """The parts of the means that lie in [start, end)."""
    parts = means.copy()
    parts[:, TIME] = np.maximum(means[:, TIME], start)
    parts[:, EXTRA] = np.minimum(means[:, TIME] + means[:, EXTRA], end) - parts[:, TIME]
    return parts[parts[:, EXTRA] > 0]
