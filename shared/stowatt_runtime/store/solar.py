"""What each site's solar could have given, and what was held back, kept by UTC day."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import DAY, Floats, Timeline
from stowatt_runtime.events import Telemetry
from stowatt_runtime.events.meters import KEPT_DAYS
from stowatt_runtime.store.codec import BytesRedis
from stowatt_runtime.store.sites import SiteState
from stowatt_runtime.store.tables import pack_table, unpack_tables

_LONGEST_GAP_INTERVALS = 2.5
_STORED_UNITS = np.array([1e3, 1e4, 1e4])  # Whole milliseconds, and tenths of a watt-hour.


class SolarCounts(NamedTuple):
    """The control loop's counters, as they stood at its first report in each interval."""

    times: Floats
    pv_kwh: Floats
    curtailed_kwh: Floats

    def on(self, timeline: Timeline) -> tuple[Floats, Floats]:
        """The mean output, NaN where it is unknown, and the mean that is known to be held back."""
        if len(self.times) < 2:
            return np.full(timeline.count, np.nan), np.zeros(timeline.count)
        edges = np.append(timeline.starts, timeline.end)
        is_gap = np.diff(self.times) > _LONGEST_GAP_INTERVALS * timeline.seconds
        is_reset = (np.diff(self.pv_kwh) < 0) | (np.diff(self.curtailed_kwh) < 0)
        breaks = np.append(0, np.cumsum(is_gap | is_reset))
        unknown = np.diff(np.interp(edges, self.times, breaks, left=np.nan, right=np.nan)) != 0
        pv_kw, curtailed_kw = (
            np.diff(np.interp(edges, self.times, kwh)) / timeline.hours
            for kwh in (self.pv_kwh, self.curtailed_kwh)
        )
        return np.where(unknown, np.nan, pv_kw), np.where(unknown, 0.0, curtailed_kw)


class SolarHistory:
    def __init__(self, redis: BytesRedis, prefix: str) -> None:
        self._redis, self._prefix = redis, prefix

    async def record_reports(
        self, states: Mapping[str, SiteState], reports: Mapping[str, Sequence[Telemetry]]
    ) -> None:
        """Only a site with a `pv` section has reports with these counters."""
        for key, own in reports.items():
            rows = [
                (one.time.timestamp(), one.pv_kwh, one.curtailed_kwh or 0.0)
                for one in own
                if one.pv_kwh is not None
            ]
            if rows and key in states:
                seconds = 60 * states[key].site.meter.interval_minutes
                await self.record(key, SolarCounts(*np.array(rows).T), seconds)

    async def record(self, key: str, counts: SolarCounts, seconds: int) -> None:
        """The order of arrival, and a second delivery, make no difference."""
        fresh = np.rint(np.column_stack(counts) * _STORED_UNITS) / _STORED_UNITS
        name, days = self._name(key), np.unique(fresh[:, 0] // DAY).astype(int).tolist()
        stored = await self._redis.hmget(name, days)
        rows = np.vstack([_unpack(stored), fresh])
        rows = rows[rows[:, 0].argsort(kind="stable")]
        rows = rows[np.unique(rows[:, 0] // seconds, return_index=True)[1]]
        packed = {
            day: pack_table((rows[rows[:, 0] // DAY == day] * _STORED_UNITS).T) for day in days
        }
        if list(packed.values()) != stored:
            await self._redis.hset(name, mapping=packed)
        if None in stored:
            held = map(int, await self._redis.hkeys(name))
            if old := [day for day in held if day < days[-1] - KEPT_DAYS]:
                await self._redis.hdel(name, *old)

    async def read(self, state: SiteState) -> SolarCounts | None:
        """None for a site that has no `pv` section, or whose solar was never measured."""
        if state.site.pv is None:
            return None
        stored = await self._redis.hgetall(self._name(state.key))
        rows = _unpack(stored[day] for day in sorted(stored, key=int))
        return SolarCounts(*rows.T) if len(rows) else None

    def _name(self, key: str) -> str:
        return f"{self._prefix}:solar:{key}"


def _unpack(days: Iterable[bytes | None]) -> Floats:
    stored = list(filter(None, days))
    return unpack_tables(stored, rows=3).T / _STORED_UNITS if stored else np.empty((0, 3))
