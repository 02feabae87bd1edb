"""Prices for any date: recent ones from Redis, and older ones from the table."""

from functools import partial

import polars as pl

from stowatt.base.timeline import DAY, Floats, to_datetime
from stowatt_runtime.history.schemas import PRICES, TIME
from stowatt_runtime.history.table import Selection
from stowatt_runtime.history.tables import Tables, in_thread
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.prices import SOURCES, PriceBook, overlay

PRICE_DAYS = 60
"""Redis keeps these: the days that the handlers restate, and the weeks that estimates rest on."""


def all_prices(runtime: Runtime) -> PriceBook:
    """A book whose `read` reaches into the history where it must."""
    return PriceBook(runtime.store.redis, runtime.store.prefix, partial(_read_old, runtime))


async def move_old_prices(runtime: Runtime, tenant: str, market: str, now: float) -> None:
    """From Redis to the table. They leave the one only once they are in the other."""
    table, book = await Tables(runtime).open(PRICES), runtime.store.prices
    if not (old := await book.days_before(tenant, market, int(now // DAY) - PRICE_DAYS)):
        return
    days, rows = list(old.stored), old.rows

    def write() -> None:
        held = table.read(_around(tenant, market, min(days) * DAY, (max(days) + 2) * DAY))
        start, minutes, price, rank = overlay(_to_rows(held), rows).T
        merged = pl.DataFrame({"start": start, "minutes": minutes, "price_per_kwh": price})
        merged = merged.with_columns(
            start=(pl.col("start").cast(pl.Int64) * 10**6).cast(TIME),
            minutes=pl.col("minutes").cast(pl.Int32),
            market=pl.lit(market),
            currency=pl.lit(old.currency),
            source=pl.Series(SOURCES).gather(rank.astype(int)),
        )
        table.replace(tenant, held, merged)

    await in_thread(write)
    await book.drop(tenant, market, old)


async def _read_old(runtime: Runtime, tenant: str, market: str, start: int, end: int) -> Floats:
    return _to_rows(await Tables(runtime).read(PRICES, _around(tenant, market, start, end)))


def _around(tenant: str, market: str, start: int, end: int) -> Selection:
    """An interval may begin a day before the span."""
    return Selection(tenant, [market], to_datetime(max(start - DAY, 0)), to_datetime(end))


def _to_rows(held: pl.DataFrame) -> Floats:
    rank = pl.col("source").cast(pl.Enum(SOURCES)).to_physical()
    columns = pl.col("start").dt.epoch("s"), "minutes", "price_per_kwh", rank
    return held.sort("start").select(columns).cast(pl.Float64).to_numpy()
