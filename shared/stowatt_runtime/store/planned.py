"""The battery power that was planned for each minute, kept by UTC day for the history."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from stowatt.base.timeline import DAY, Floats, Timeline
from stowatt_runtime.events.meters import KEPT_DAYS
from stowatt_runtime.store.codec import BytesRedis, pack_array, unpack_array
from stowatt_runtime.store.history import UNITS, day_numbers, whole_days

_UNPLANNED = np.array([[DAY // 60], [np.nan]])
_DAYS_PRUNED = 8
"""More than the longest horizon, within which a site is planned again."""


class PlannedPower:
    def __init__(self, redis: BytesRedis, prefix: str) -> None:
        self._redis, self._prefix = redis, prefix

    async def record(self, plans: Mapping[str, Sequence[tuple[int, Floats]]]) -> None:
        """For each site, plans in their order: a start on a whole minute, and kW for each minute.

        A plan replaces all that was planned from its start on.
        """
        spans = {
            key: whole_days(
                min(start for start, _ in own), max(start + 60 * len(kw) for start, kw in own), 1
            )
            for key, own in plans.items()
        }
        pipe = self._redis.pipeline(transaction=False)
        for (key, days), stored in zip(spans.items(), await self._read(spans.items()), strict=True):
            minutes = _unpack(stored)
            for start, power_kw in plans[key]:
                rest = minutes[(start - days.start) // 60 :]
                rest[: len(power_kw)], rest[len(power_kw) :] = power_kw, np.nan
            packed = map(_pack, minutes.reshape(-1, DAY // 60))
            fields = dict(zip(day_numbers(days), packed, strict=True))
            pipe.hset(f"{self._prefix}:planned:{key}", mapping=fields)
            oldest = days.start // DAY - KEPT_DAYS
            pipe.hdel(f"{self._prefix}:planned:{key}", *range(oldest - _DAYS_PRUNED, oldest))
        await pipe.execute()

    async def read_many(self, wanted: Sequence[tuple[str, Timeline]]) -> list[Floats]:
        """The mean over each interval; NaN unless all of it had a plan."""
        spans = [
            (key, whole_days(one.start, max(one.start, one.end - 1), 1)) for key, one in wanted
        ]
        means = []
        for (_, timeline), (_, days), stored in zip(
            wanted, spans, await self._read(spans), strict=True
        ):
            minutes = _unpack(stored)[days.starting_in(timeline.start, timeline.end)]
            mean_kw = minutes.reshape(-1, timeline.minutes).mean(axis=1)
            means.append(np.rint(mean_kw * UNITS) / UNITS)
        return means

    async def _read(self, spans: Iterable[tuple[str, Timeline]]) -> list[list[bytes | None]]:
        pipe = self._redis.pipeline(transaction=False)
        for key, days in spans:
            pipe.hmget(f"{self._prefix}:planned:{key}", list(day_numbers(days)))
        return list(await pipe.execute())


def _pack(day: Floats) -> bytes:
    """As runs of equal power: their lengths, and then their values in whole units."""
    units = np.rint(day * UNITS) + 0.0
    bits = units.view(np.int64)  # As bits, NaN equals NaN.
    edges = np.concatenate([[0], (bits[1:] != bits[:-1]).nonzero()[0] + 1, [len(day)]])
    return pack_array(np.concatenate([edges[1:] - edges[:-1], units[edges[:-1]]]), "<f8")


def _unpack(stored: Sequence[bytes | None]) -> Floats:
    runs = np.concatenate(
        [unpack_array(day, "<f8").reshape(2, -1) if day else _UNPLANNED for day in stored], axis=1
    )
    return np.asarray((runs[1] / UNITS).repeat(runs[0].astype(np.int64)))
