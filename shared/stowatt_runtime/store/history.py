"""Each site's settled intervals, kept by UTC day."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from stowatt.base.series import Series
from stowatt.base.timeline import DAY, Bools, Floats, Timeline
from stowatt_runtime.store.codec import BytesRedis
from stowatt_runtime.store.tables import columns_of, pack_table, unpack_tables

ROWS = 8
(
    METER_KW,
    BATTERY_KW,
    SOC,
    METER_ESTIMATED,
    BATTERY_ESTIMATED,
    BATTERY_IN_METER,
    METER_CLOSED,
    BATTERY_CLOSED,
) = range(ROWS)
"""A closed row has 1 where the result is all that is kept of the readings, and is otherwise NaN."""

UNITS = 10_000
"""Power is kept to a tenth of a watt, and the charge to a hundredth of a percent."""

_MEASURED, _FLAGS = slice(METER_ESTIMATED), slice(METER_ESTIMATED, None)


@dataclass(frozen=True, eq=False)
class Settled:
    """A table with the rows named above and a column for each interval. NaN is unknown."""

    timeline: Timeline
    table: Floats

    @classmethod
    def of(
        cls,
        timeline: Timeline,
        load_kw: Floats,
        battery_kw: Floats,
        soc: Floats,
        estimated: Floats | Bools,
    ) -> "Settled":
        """From the results alone, as if the meter saw only the load."""
        table = np.full((ROWS, timeline.count), np.nan)
        table[[METER_KW, BATTERY_KW, SOC, METER_ESTIMATED]] = load_kw, battery_kw, soc, estimated
        return cls(timeline, table)

    @property
    def load_kw(self) -> Floats:
        return np.asarray(self.table[METER_KW] - _battery_in_meter(self.table))

    @property
    def battery_kw(self) -> Floats:
        return np.asarray(self.table[BATTERY_KW])

    @property
    def grid_kw(self) -> Floats:
        return self.load_kw + self.battery_kw

    @property
    def soc(self) -> Floats:
        return np.asarray(self.table[SOC])

    @property
    def estimated(self) -> Bools:
        return np.asarray((self.table[METER_ESTIMATED] > 0) | (self.table[BATTERY_ESTIMATED] > 0))

    def part(self, span: slice) -> "Settled":
        return Settled(self.timeline.part(span), self.table[:, span])


@dataclass(frozen=True, eq=False)
class StoredLoad:
    """A site's load, still packed. To unpack it alone is far quicker than `Settled`."""

    by_day: Mapping[bytes, bytes]

    def on(self, timeline: Timeline) -> Floats:
        """The timeline's intervals must be the site's. NaN is unknown."""
        days = whole_days(timeline.start, timeline.end - 1, timeline.minutes)
        stored = _without_gaps(days, [self.by_day.get(b"%d" % day) for day in day_numbers(days)])
        span = days.starting_in(timeline.start, timeline.end)
        if _are_at_step(days, stored):
            return np.asarray(unpack_tables(stored, rows=1)[0, span] / UNITS)
        return unpack_days(days, stored).load_kw[span]


def whole_days(start: float, end: float, minutes: int) -> Timeline:
    """The UTC days that hold [start, end]."""
    return Timeline.between(int(start // DAY) * DAY, (int(end // DAY) + 1) * DAY, minutes)


def day_numbers(days: Timeline) -> range:
    return range(days.start // DAY, days.end // DAY)


def pack_day(settled: Settled, day: int) -> bytes | None:
    """None for a day of which nothing is known.

    A row for the load comes first, since that is all that a forecast unpacks. The meter's row
    follows from it and the battery's, so that is filled only where the load is unknown.
    """
    table = settled.table[:, settled.timeline.starting_in(day * DAY, (day + 1) * DAY)]
    if np.isnan(table).all():
        return None
    units = np.concatenate([(table[_MEASURED] * UNITS).round(), np.ceil(table[_FLAGS])])
    load = units[METER_KW] - _battery_in_meter(units)
    units[METER_KW, ~np.isnan(load)] = np.nan
    return pack_table(np.concatenate([load[None], units]))


def unpack_days(days: Timeline, stored: Sequence[bytes | None]) -> Settled:
    """`stored` has an entry for each day."""
    stored = _without_gaps(days, stored)
    if _are_at_step(days, stored):
        return Settled(days, _unpack(stored))
    return Settled(days, np.hstack([_at_step(_unpack([day]), days.minutes) for day in stored]))


def at_other_steps(days: Timeline, stored: Sequence[bytes | None]) -> list[Settled]:
    """The days that were stored before the site's interval was changed, as they were then."""
    return [
        Settled(Timeline(number * DAY, 1440 // count, count), _unpack([day]))
        for number, day in zip(day_numbers(days), stored, strict=True)
        if day and (count := columns_of(day)) != DAY // days.seconds
    ]


def _without_gaps(days: Timeline, stored: Sequence[bytes | None]) -> list[bytes]:
    return [day or _unknown_day(days.seconds) for day in stored]


@cache
def _unknown_day(seconds: int) -> bytes:
    return pack_table(np.full((1 + ROWS, DAY // seconds), np.nan))


def _are_at_step(days: Timeline, stored: list[bytes]) -> bool:
    return set(map(columns_of, stored)) <= {DAY // days.seconds}


def _unpack(stored: list[bytes]) -> Floats:
    rows = unpack_tables(stored, 1 + ROWS)
    load, table = rows[0], rows[1:]
    np.copyto(table[METER_KW], load + _battery_in_meter(table), where=~np.isnan(load))
    table[_MEASURED] /= UNITS
    return table


def _at_step(day: Floats, minutes: int) -> Floats:
    """For a site whose interval has been changed since the day was stored."""
    then, now = Timeline(0, 1440 // day.shape[1], day.shape[1]), Timeline.between(0, DAY, minutes)
    return day if then == now else np.array([Series.regular(then, row).on(now) for row in day])


def _battery_in_meter(table: Floats) -> Floats:
    return np.where(table[BATTERY_IN_METER] > 0, table[BATTERY_KW], 0.0)


class History:
    def __init__(self, redis: BytesRedis, prefix: str) -> None:
        self._redis, self._prefix = redis, prefix

    async def read(self, key: str, start: int, end: int, minutes: int) -> Settled:
        """The intervals that start in [start, end)."""
        [settled] = await self.read_many([(key, start, end, minutes)])
        return settled

    async def read_many(self, wanted: Sequence[tuple[str, int, int, int]]) -> Iterator[Settled]:
        """`read` for each of these arguments, in one round trip. Each is unpacked when reached."""
        spans = [whole_days(start, end - 1, minutes) for _, start, end, minutes in wanted]
        pipe = self._redis.pipeline(transaction=False)
        for (key, *_), days in zip(wanted, spans, strict=True):
            pipe.hmget(f"{self._prefix}:history:{key}", list(day_numbers(days)))
        return (
            unpack_days(days, stored).part(days.starting_in(start, end))
            for (_, start, end, _), days, stored in zip(
                wanted, spans, await pipe.execute(), strict=True
            )
        )

    async def extents(self, keys: Iterable[str]) -> list[tuple[int, int]]:
        """The start of each site's first stored day and the end of its last, or else (0, 0)."""
        pipe = self._redis.pipeline(transaction=False)
        for key in keys:
            pipe.hkeys(f"{self._prefix}:history:{key}")
        stored = [list(map(int, fields)) for fields in await pipe.execute()]
        return [(min(days) * DAY, (max(days) + 1) * DAY) if days else (0, 0) for days in stored]

    async def read_loads(self, keys: Iterable[str]) -> list[StoredLoad]:
        """All that is kept of each site's load, in one round trip."""
        pipe = self._redis.pipeline(transaction=False)
        for key in keys:
            pipe.hgetall(f"{self._prefix}:history:{key}")
        return list(map(StoredLoad, await pipe.execute()))
