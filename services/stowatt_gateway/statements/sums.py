"""Add up ledger days by site and billing month, for many sites at once."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

import polars as pl

from stowatt.base.timeline import midnight
from stowatt.costs import COST_NAMES
from stowatt.site import Site
from stowatt_gateway.statements.model import DIGITS, Coverage, Statement, bill_lines
from stowatt_runtime.history.ledger import read_ledger_rows
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.sites import SiteState

_SUMMED = (*COST_NAMES, "imported_kwh", "exported_kwh", "charged_kwh", "discharged_kwh")
_PEAKS = ("peak_kw", "baseline_peak_kw")
_COUNTS = ("intervals", "settled_intervals", "estimated_intervals", "estimated_prices")
_COLUMNS = (*_SUMMED, *_PEAKS, *_COUNTS, "currency", "baseline_demand_cost", "lines")


class Period(NamedTuple):
    """A site's billing month."""

    site: str
    month: str
    first_day: date
    end_day: date


class Summed(NamedTuple):
    statement: Statement
    revisions: int
    """The sum of its days' revisions, which rises with any change to them."""


async def revision_sums(
    runtime: Runtime, states: Mapping[str, SiteState], periods: Sequence[Period]
) -> dict[tuple[str, str], int]:
    """By site and month. It tells cheaply which of many closed months need a closer look."""
    days = await _days_in(runtime, states, periods, ())
    sums = days.group_by("site", "month").agg(pl.col("revision").sum())
    return {(site, month): total for site, month, total in sums.iter_rows()}


async def add_up(
    runtime: Runtime, states: Mapping[str, SiteState], periods: Sequence[Period]
) -> dict[tuple[str, str], Summed]:
    """By site and month, for the periods that have a ledger day. `states` is by the site's id."""
    days, now = await _days_in(runtime, states, periods, _COLUMNS), await runtime.clock.now()
    return await asyncio.to_thread(_statements, days, states, now)


def blank(site: Site, period: Period, now: float) -> Summed:
    """For a month that has no ledger, but has adjustments to settle."""
    nothing = dict.fromkeys((*_SUMMED, *_COUNTS, "day_count", "other_days"), 0)
    row = nothing | period._asdict() | {"currency": site.tariff.currency}
    return Summed(_statement(site, row, [], now), 0)


async def _days_in(
    runtime: Runtime,
    states: Mapping[str, SiteState],
    periods: Sequence[Period],
    columns: Sequence[str],
) -> pl.DataFrame:
    """Each ledger day that lies in one of the periods, beside that period's fields."""
    schema = dict(zip(Period._fields, (pl.String, pl.String, pl.Date, pl.Date), strict=True))
    spans = pl.DataFrame(periods, schema=schema, orient="row").sort("first_day")
    first = min((one.first_day for one in periods), default=date.max)
    last = max((one.end_day for one in periods), default=date.max) - timedelta(days=1)
    wanted = [states[site] for site in {one.site for one in periods}]
    days = await read_ledger_rows(runtime, wanted, first, last, columns)
    joined = (
        days.lazy()
        .sort("day")
        .join_asof(
            spans.lazy(), left_on="day", right_on="first_day", by="site", check_sortedness=False
        )
    )
    return await asyncio.to_thread(joined.filter(pl.col("day") < pl.col("end_day")).collect)


def _statements(
    days: pl.DataFrame, states: Mapping[str, SiteState], now: float
) -> dict[tuple[str, str], Summed]:
    key = ["site", "month"]
    # The days are in order. A month in which the currency changed is stated in its last one.
    is_usable = pl.col("currency") == pl.col("currency").last().over(key)
    days = days.with_columns(
        other_days=(~is_usable).sum().over(key), revisions=pl.col("revision").sum().over(key)
    ).filter(is_usable)
    sums = days.group_by(key).agg(
        pl.col(_SUMMED).sum().round(DIGITS),
        pl.col(_COUNTS).sum(),
        pl.col(_PEAKS).max(),
        pl.col("currency", "first_day", "end_day", "other_days", "revisions").first(),
        day_count=pl.len(),
    )
    lines = defaultdict(list)
    for site, month, *line in _lines(days).group_by(*key, "name", "kind").sum().iter_rows():
        lines[site, month].append(line)
    return {
        (own := (row["site"], row["month"])): Summed(
            _statement(states[row["site"]].site, row, lines[own], now), row["revisions"]
        )
        for row in sums.iter_rows(named=True)
    }


def _lines(days: pl.DataFrame) -> pl.DataFrame:
    """A day that release 0.1.0 costed has no lines, and gives one for each kind of cost."""
    has_lines = pl.col("lines").list.len().fill_null(0) > 0
    parts = [
        days.filter(has_lines).select("site", "month", "lines").explode("lines").unnest("lines")
    ]
    demand, fixed = pl.col("baseline_demand_cost"), pl.col("fixed_cost")
    baselines = {
        "energy": pl.col("baseline_cost") - demand - fixed,
        "demand": demand,
        "fixed": fixed,
    }
    parts += [
        days.filter(~has_lines).select(
            "site",
            "month",
            name=pl.lit(f"{kind.capitalize()} charges, not itemised"),
            kind=pl.lit(kind),
            baseline_cost=baseline,
            cost=f"{kind}_cost",
        )
        for kind, baseline in baselines.items()
    ]
    return pl.concat(parts)


def _statement(site: Site, row: dict[str, Any], lines: list[list[Any]], now: float) -> Statement:
    start, end = (midnight(row[name], site.zone) for name in ("first_day", "end_day"))
    seconds, settled = site.meter.interval_minutes * 60, row["settled_intervals"]
    # Days keep the step at which they were costed, so a whole month's count is their sum.
    is_whole = row["day_count"] == (row["end_day"] - row["first_day"]).days
    intervals = row["intervals"] if is_whole else max((end - start) // seconds, row["intervals"])
    to_come = min(max(-int((now - end) // seconds), 0), intervals - settled)
    coverage = Coverage(
        measured=settled - row["estimated_intervals"],
        estimated=row["estimated_intervals"],
        missing=intervals - settled - to_come,
        to_come=to_come,
        intervals=intervals,
        estimated_prices=row["estimated_prices"],
    )
    others = row["other_days"]
    notes = [f"Left out: {others} of the days, which are in another currency."] if others else []
    return Statement.model_validate(
        row | {"lines": bill_lines(lines), "coverage": coverage, "notes": notes}
    )
