"""Write settled intervals to the history: recent ones from Redis, and old ones from backfills."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from stowatt.base.timeline import DAY, HOUR, Timeline, to_datetime
from stowatt.tariffs import Markets
from stowatt_accounting.markets import market_cache
from stowatt_runtime.events.base import to_array
from stowatt_runtime.events.history import Backfill
from stowatt_runtime.events.meters import recent_from
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.history.intervals import column_on
from stowatt_runtime.history.schemas import INTERVALS, TIME, generation_of
from stowatt_runtime.history.table import Selection, Table
from stowatt_runtime.history.tables import Tables, in_thread
from stowatt_runtime.history.terms import IntervalPrices, markets_of, prices_on
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.history import Settled
from stowatt_runtime.store.sites import SiteState

_KEY = ["site", "generation", "start"]
_HAS_LOAD = pl.col("load_kw").is_not_null()

Columns = dict[str, Any]
"""One site's rows, as an array for each column."""


async def write_recent(runtime: Runtime, tenant: str, due: Mapping[str, float]) -> None:
    """Copy what Redis has of these sites, each since its own time."""
    table = await Tables(runtime).open(INTERVALS)  # Before Redis is read, so a stale write fails.
    store, now = runtime.store, await runtime.clock.now()
    states = await store.sites.read(due)
    spans = {key: (int(due[key]) // HOUR * HOUR, int(now) + 2 * HOUR) for key in states}
    early = [key for key in states if due[key] < recent_from(now)]
    for key, (start, end) in zip(early, await store.history.extents(early), strict=True):
        spans[key] = max(start, spans[key][0]), end
    wanted = [
        (key, start, end, states[key].site.meter.interval_minutes)
        for key, (start, end) in spans.items()
        if start < end
    ]
    if not wanted:
        return
    keys, settled = [key for key, *_ in wanted], list(await store.history.read_many(wanted))
    timelines = [one.timeline for one in settled]
    planned = await store.planned.read_many(list(zip(keys, timelines, strict=True)))
    cache = market_cache(runtime, min(one.start for one in timelines), now)
    markets = [await markets_of(states[key], cache) for key in keys]

    def write() -> None:
        parts = zip((states[key] for key in keys), settled, planned, markets, strict=True)
        _lay_over(table, tenant, _frame([_columns(*part) for part in parts]), now)

    await in_thread(write)
    groups: dict[str, float] = {}
    for key, state in states.items():
        if state.site.group:
            group = f"{tenant}/{state.site.group}"
            groups[group] = min(due[key], groups.get(group, now))
    await Backlog(runtime, "deliveries").add(groups)


async def write_backfill(runtime: Runtime, state: SiteState, fills: Sequence[Backfill]) -> None:
    """A meter's reading becomes the load, given what the table knows of the battery."""
    table, now = await Tables(runtime).open(INTERVALS), await runtime.clock.now()
    start, end = min(one.timeline.start for one in fills), max(one.timeline.end for one in fills)
    markets = await markets_of(state, market_cache(runtime, start, end))

    def write() -> None:
        span = to_datetime(start - HOUR), to_datetime(end + HOUR)
        held = table.read(Selection(state.tenant, [state.site.id], *span))
        own = held.filter(generation=generation_of(state.record)).sort("start")
        parts = [
            _columns(state, _settle(state, one, own), np.full(len(one.meter_kw), np.nan), markets)
            for one in fills
        ]
        _lay_over(table, state.tenant, _frame(parts).unique(_KEY, keep="last"), now)

    await in_thread(write)


async def reprice(runtime: Runtime, state: SiteState, start: int, end: int) -> None:
    """Bring the prices of a site's rows in [start, end) up to date."""
    table = await Tables(runtime).open(INTERVALS)
    markets = await markets_of(state, market_cache(runtime, start, end))

    def priced(rows: pl.DataFrame) -> pl.DataFrame:
        if rows["generation"][0] != generation_of(state.record):
            return rows
        starts, minutes = rows["start"].dt.epoch("s").to_numpy(), rows["minutes"][0]
        timeline = Timeline.between(int(starts.min()), int(starts.max()) + 60 * minutes, minutes)
        places = (starts - timeline.start) // timeline.seconds
        prices = _rounded(prices_on(state, timeline, markets))
        return rows.with_columns(
            pl.Series(name, values[places], nan_to_null=True) for name, values in prices.items()
        )

    def write() -> None:
        span = to_datetime(start), to_datetime(end - 1)
        old = table.read(Selection(state.tenant, [state.site.id], *span))
        if len(old):
            new = pl.concat(map(priced, old.partition_by("generation", "minutes")))
            table.replace(state.tenant, old, new)

    await in_thread(write)


def _settle(state: SiteState, fill: Backfill, held: pl.DataFrame) -> Settled:
    """A battery of which nothing is known rested. Once it was being driven, that is a guess."""
    timeline, meter_kw = fill.timeline, to_array(fill.meter_kw)
    battery_kw, soc = (column_on(held, name, timeline) for name in ("battery_kw", "soc"))
    estimated, unknown = np.array(fill.estimated), np.isnan(battery_kw)
    if state.site.device and fill.driven_since:
        estimated |= unknown & (timeline.starts + timeline.seconds > fill.driven_since.timestamp())
    battery_kw[unknown] = 0
    load_kw = meter_kw - battery_kw if state.site.meter.includes_battery else meter_kw
    settled = Settled.of(timeline, load_kw, battery_kw, soc, estimated)
    settled.table[:, np.isnan(meter_kw)] = np.nan
    return settled


def _columns(state: SiteState, settled: Settled, planned_kw: Any, markets: Markets) -> Columns:
    """For the intervals of which anything is known."""
    timeline, known = settled.timeline, ~np.isnan(settled.table).all(axis=0)
    columns = {
        "generation": np.full(timeline.count, generation_of(state.record)),
        "start": timeline.starts * 10**6,
        "minutes": np.full(timeline.count, timeline.minutes, dtype=np.int32),
        "load_kw": settled.load_kw.round(4) + 0.0,
        "battery_kw": settled.battery_kw + 0.0,
        "soc": settled.soc,
        "estimated": settled.estimated,
        "planned_kw": planned_kw,
        **_rounded(prices_on(state, timeline, markets)),
    }
    return {"site": state.site.id} | {name: values[known] for name, values in columns.items()}


def _rounded(prices: IntervalPrices) -> Columns:
    return prices._asdict() | {
        name: getattr(prices, name).round(9) for name in ("import_per_kwh", "export_per_kwh")
    }


def _frame(parts: Sequence[Columns]) -> pl.DataFrame:
    """One frame for many sites, since making a frame costs more than a site's few rows do."""
    names = pl.Series([part["site"] for part in parts])
    owners = np.arange(len(parts)).repeat([len(part["start"]) for part in parts])
    arrays = {
        name: np.concatenate([part[name] for part in parts])
        for name in INTERVALS.columns
        if name != "site"
    }
    rows = pl.DataFrame({"site": names.gather(owners), **arrays}, nan_to_null=True)
    return rows.with_columns(pl.col("start").cast(TIME))


def _lay_over(table: Table, tenant: str, fresh: pl.DataFrame, now: float) -> None:
    """Fresh rows replace the table's, but a plan that Redis no longer has is kept."""
    if fresh.is_empty():
        return
    start = pl.col("start")
    hour = start.dt.truncate("1h").alias("hour")
    first, last = fresh.select(hour.min(), last=hour.max() + pl.duration(minutes=59)).row(0)
    old = table.read(Selection(tenant, fresh["site"].unique().to_list(), first, last))

    # Beyond the recent days, a load that Redis lacks was not withdrawn: it has been backfilled.
    is_recent = start >= to_datetime(recent_from(now))
    backfilled = fresh.filter(~_HAS_LOAD, ~is_recent).join(old.filter(_HAS_LOAD), _KEY, how="semi")
    fresh = fresh.join(backfilled, _KEY, how="anti")
    fresh = fresh.join(old.select(*_KEY, before="planned_kw"), _KEY, how="left")
    fresh = fresh.with_columns(pl.col("planned_kw").fill_null(pl.col("before"))).drop("before")

    # Every step divides an hour. So where a site's step has changed, whole hours are replaced.
    steps = fresh.select("site", "generation", hour, step="minutes").unique()
    kept = (
        old.join(fresh, _KEY, how="anti")
        .with_columns(hour)
        .join(steps, ["site", "generation", "hour"], how="left")
        .filter(pl.col("step").is_null() | (pl.col("step") == pl.col("minutes")))
        .select(old.columns)
        .unique(_KEY)
    )
    # The battery's flow alone is kept for a late reading, once that reading is a day overdue.
    is_overdue = pl.col("battery_kw").is_not_null() & (start < to_datetime(now - DAY))
    table.replace(tenant, old, pl.concat([kept, fresh.filter(_HAS_LOAD | is_overdue)]))
