"""Each market's clean curve, kept by UTC day."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.series import PriceSeries
from stowatt.base.timeline import DAY, Floats
from stowatt_runtime.events.prices import Source
from stowatt_runtime.store.codec import BytesRedis, pack_array, unpack_array

_NO_ROWS: Floats = np.empty((0, 4))
"""A row is a start, minutes, a price and the rank of its source."""
SOURCES: tuple[Source, ...] = get_args(Source)
_RANKS = {source: rank for rank, source in enumerate(SOURCES)}

_MOVED_UNTIL = "moved-until"
"""Prices before this time may be in the history. Those that Redis has lie over them."""
_DROP = """
local moved = tonumber(redis.call('HGET', KEYS[1], ARGV[1]) or 0)
if tonumber(ARGV[2]) > moved then redis.call('HSET', KEYS[1], ARGV[1], ARGV[2]) end
for at = 3, #ARGV, 2 do
  local day = ARGV[at]
  if redis.call('HGET', KEYS[1], day) == ARGV[at + 1] then redis.call('HDEL', KEYS[1], day) end
end
"""

OldRows = Callable[[str, str, int, int], Awaitable[Floats]]
"""Reads the rows that the history has of a tenant's market, from a start to an end."""


@dataclass(frozen=True)
class Market:
    prices: PriceSeries
    revision: int
    """0 for a market without prices."""


@dataclass(frozen=True)
class StoredDays:
    currency: str
    stored: dict[int, bytes]
    """In order."""

    @property
    def rows(self) -> Floats:
        return np.concatenate([_unpack(day) for day in self.stored.values()])


class PriceBook:
    def __init__(self, redis: BytesRedis, prefix: str, old_rows: OldRows | None = None) -> None:
        self._redis, self._prefix, self._old_rows = redis, prefix, old_rows

    async def read(
        self, tenant: str, market: str, start: int, end: int, at_least: Source = "fallback"
    ) -> Market:
        """The prices that overlap [start, end), from the source `at_least` or a higher one."""
        currency, revision, days = await self._read_days(tenant, market, start, end)
        rows = np.concatenate([_NO_ROWS, *days.values()])
        # After Redis, so that days which move meanwhile are found in one or the other.
        if self._old_rows:
            moved = await self._redis.hget(f"{self._prefix}:prices:{tenant}/{market}", _MOVED_UNTIL)
            if moved and start < int(moved):
                old = await self._old_rows(tenant, market, start, min(end, int(moved)))
                rows = overlay(old, rows)
        prices = _to_series(rows[rows[:, 3] >= _RANKS[at_least]], currency)
        return Market(prices.between(start, end), revision)

    async def news(
        self, tenant: str, market: str, pages: Sequence[PriceSeries], source: Source
    ) -> tuple[PriceSeries, PriceSeries]:
        """What `source` may write of `pages`: new or changed prices, and those it only confirms.

        A confirmed price is known already, but from a lower source.
        """
        start, end = min(page.start for page in pages), max(page.end for page in pages)
        currency, _, days = await self._read_days(tenant, market, start, end)
        known, rows, rank = np.concatenate([_NO_ROWS, *days.values()]), _NO_ROWS, _RANKS[source]
        for page in pages:
            check_currency(market, currency, page.currency)
            currency, rows = page.currency, overlay(rows, _to_rows(page, source))
        rows = _unless_outranked(rows, known, source)
        ranks = {tuple(row[:3]): row[3] for row in known.tolist()}
        held = np.array([ranks.get(tuple(row), np.nan) for row in rows[:, :3].tolist()])
        return _to_series(rows[np.isnan(held)], currency), _to_series(rows[held < rank], currency)

    async def writable(
        self, tenant: str, market: str, new: PriceSeries, source: Source
    ) -> PriceSeries:
        """`new`, less the times for which a higher source has a price."""
        *_, days = await self._read_days(tenant, market, new.start, new.end)
        known = np.concatenate([_NO_ROWS, *days.values()])
        return _to_series(_unless_outranked(_to_rows(new, source), known, source), new.currency)

    async def merge(
        self,
        tenant: str,
        market: str,
        new: PriceSeries,
        source: Source = "upload",
        withdrawn: bool = False,
    ) -> int:
        """Lay `new` over what is known, whatever its source, and return the market's revision.

        If it is `withdrawn`, its times are left without a price.
        """
        currency, revision, days = await self._read_days(tenant, market, new.start, new.end)
        check_currency(market, currency, new.currency)
        known = np.concatenate([_NO_ROWS, *days.values()])
        rows = overlay(known, _to_rows(new, source))
        if withdrawn:
            rows = rows[~np.isin(rows[:, 0], new.starts)]
        day_of_row = rows[:, 0] // DAY
        changed: dict[str, bytes | str | int] = {}
        for day in sorted({*days, *day_of_row.astype(int).tolist()}):
            merged = rows[day_of_row == day]
            if not np.array_equal(merged, days.get(day, _NO_ROWS)):
                changed[str(day)] = pack_array(merged.T, "<f8")
        if not changed:
            return revision
        if not np.array_equal(rows[:, :3], known[:, :3]):
            revision += 1
        changed |= {"currency": new.currency or "", "revision": revision}
        pipe = self._redis.pipeline(transaction=True)
        pipe.hset(f"{self._prefix}:prices:{tenant}/{market}", mapping=changed)
        pipe.zadd(f"{self._prefix}:markets:{tenant}", {market: 0})
        await pipe.execute()
        return revision

    async def set_revision(self, tenant: str, market: str, revision: int) -> None:
        await self._redis.hset(f"{self._prefix}:prices:{tenant}/{market}", "revision", revision)

    async def days_before(self, tenant: str, market: str, day: int) -> StoredDays | None:
        stored = await self._redis.hgetall(f"{self._prefix}:prices:{tenant}/{market}")
        days = sorted(int(field) for field in stored if field.isdigit() and int(field) < day)
        old = {one: stored[b"%d" % one] for one in days}
        return StoredDays(stored[b"currency"].decode(), old) if old else None

    async def drop(self, tenant: str, market: str, days: StoredDays) -> None:
        """For days that are in the history now. One that has changed since it was read stays."""
        key, until = f"{self._prefix}:prices:{tenant}/{market}", (max(days.stored) + 2) * DAY
        pairs = (part for pair in days.stored.items() for part in pair)
        await self._redis.eval(_DROP, 1, key, _MOVED_UNTIL, until, *pairs)

    async def _read_days(
        self, tenant: str, market: str, start: int, end: int
    ) -> tuple[str | None, int, dict[int, Floats]]:
        days = range(start // DAY - 1, end // DAY + 1)  # An interval may begin the day before.
        currency, revision, *stored = await self._redis.hmget(
            f"{self._prefix}:prices:{tenant}/{market}", ["currency", "revision", *map(str, days)]
        )
        rows = {day: _unpack(one) for day, one in zip(days, stored, strict=True) if one}
        return currency.decode() if currency else None, int(revision or 0), rows


class MarketCache:
    """Reads each market once, for one batch of sites."""

    def __init__(self, book: PriceBook, start: int, end: int) -> None:
        self._book, self._start, self._end = book, start, end
        self._markets: dict[tuple[str, str], Market] = {}

    async def get(self, tenant: str, name: str) -> Market:
        if (tenant, name) not in self._markets:
            self._markets[tenant, name] = await self._book.read(
                tenant, name, self._start, self._end
            )
        return self._markets[tenant, name]


def check_currency(market: str, known: str | None, new: str | None) -> None:
    if known not in (None, new):
        raise InputError(f"currency: market {market} is priced in {known}, not {new}")


def _unpack(day: bytes) -> Floats:
    return unpack_array(day, "<f8").reshape(4, -1).T


def _to_rows(prices: PriceSeries, source: Source) -> Floats:
    ranks = np.full(len(prices), float(_RANKS[source]))
    return np.column_stack([prices.starts, prices.minutes, prices.values, ranks])


def _to_series(rows: Floats, currency: str | None) -> PriceSeries:
    starts, minutes = rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64)
    return PriceSeries(starts, minutes, rows[:, 2], currency)


def _unless_outranked(rows: Floats, known: Floats, source: Source) -> Floats:
    rows = overlay(rows, known[known[:, 3] > _RANKS[source]])
    return rows.compress(rows[:, 3] == _RANKS[source], axis=0)


def overlay(old: Floats, new: Floats) -> Floats:
    """What is left of a partly covered interval stays."""
    rows = new.tolist()
    starts = new[:, 0].copy()
    ends = starts + new[:, 1] * 60
    for start, minutes, *rest in old.tolist():
        end = start + minutes * 60
        for index in range(ends.searchsorted(start, side="right"), starts.searchsorted(end)):
            if starts[index] > start:
                rows.append([start, (starts[index] - start) / 60, *rest])
            start = ends[index]
        if start < end:
            rows.append([start, (end - start) / 60, *rest])
    return np.array(sorted(rows), dtype=np.float64).reshape(-1, 4)
