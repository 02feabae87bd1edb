"""Read the days that are to be costed again, for many sites in a few round trips."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import NamedTuple

from stowatt.base.timeline import DAY, local_date, midnight, next_day
from stowatt_accounting.day import first_live_day
from stowatt_runtime.events import Ledger
from stowatt_runtime.store import Store
from stowatt_runtime.store.history import Settled
from stowatt_runtime.store.sites import SiteState


class OpenDays(NamedTuple):
    state: SiteState
    previous: Ledger | None
    """The last ledger day that stays as it is."""
    settled: Settled
    stored: dict[date, Ledger]
    """With `settled`, all that follows it. So days that could not be costed are caught up."""


async def read_open_days(
    store: Store, since: Mapping[str, float], now: float
) -> Iterator[OpenDays]:
    """For the sites that exist, each from the time of its news."""
    states = await store.sites.read(since)
    oldest = {key: first_live_day(state, now) for key, state in states.items()}
    previous = await store.ledger.before_each(
        {
            key: max(local_date(since[key], one.site.zone), oldest[key])
            for key, one in states.items()
        }
    )
    # A day that was not whole may have ended since.
    previous |= await store.ledger.before_each(
        {
            key: last.day
            for key, last in previous.items()
            if last and last.settled_intervals < last.intervals and last.day >= oldest[key]
        }
    )

    intervals, days = [], {}
    for key, state in states.items():
        site, last = state.site, previous[key]
        first = max(oldest[key], next_day(last.day)) if last else oldest[key]
        start = midnight(first, site.zone)
        end = max(start + 1, int(now) + DAY)
        intervals.append((key, start, end, site.meter.interval_minutes))
        days[key] = first, local_date(end, site.zone)
    histories, entries = (
        await store.history.read_many(intervals),
        await store.ledger.read_many(days),
    )
    return (
        OpenDays(state, previous[key], settled, {one.day: one for one in entries.get(key, ())})
        for (key, state), settled in zip(states.items(), histories, strict=True)
    )
