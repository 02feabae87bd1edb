"""Answer for a span of any length and age: at a coarser step, or by saying that it is not held."""

from collections.abc import Iterable
from datetime import date

import numpy as np
from fastapi import HTTPException

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY, Bools, Floats, Timeline, local_date, midnight
from stowatt_gateway.access import Tenant
from stowatt_runtime.events import Ledger
from stowatt_runtime.events.meters import recent_from
from stowatt_runtime.history.intervals import first_held
from stowatt_runtime.history.ledger import read_ledger
from stowatt_runtime.store.sites import SiteState

MOST_STEPS = 120_000
_COARSER_MINUTES = (60, 360, 1440, 7 * 1440)


def steps_over(start: int, end: int, own_minutes: int, minutes: int) -> Timeline:
    """At the site's own step, the intervals that start in the span. Coarser ones cover it."""
    if minutes % own_minutes:
        raise InputError(f"minutes: must be a multiple of the site's interval, {own_minutes}")
    seconds = minutes * 60
    first = -(-start // seconds) if minutes == own_minutes else start // seconds
    steps = Timeline(first * seconds, minutes, -(-end // seconds) - first)
    if steps.count > MOST_STEPS:
        raise InputError(f"minutes: the span would have over {MOST_STEPS:,} steps of {minutes}")
    return steps


def finest_step(seconds: int, own_minutes: int, most_steps: int) -> int:
    fitting: Iterable[int] = (
        minutes
        for minutes in (own_minutes, *_COARSER_MINUTES)
        if seconds <= most_steps * minutes * 60
    )
    return min(fitting, default=_COARSER_MINUTES[-1])


def by_step(values: Floats | Bools, steps: Timeline) -> Floats:
    """A row for each step, with the values of the site's own intervals within it."""
    return np.asarray(values, dtype=np.float64).reshape(steps.count, -1 if steps.count else 1)


def step_means(values: Floats | Bools, steps: Timeline) -> Floats:
    """Over the intervals that are known. NaN for a step that has none."""
    rows = by_step(values, steps)
    counts = np.count_nonzero(~np.isnan(rows), axis=1)
    return np.asarray(np.nansum(rows, axis=1) / np.where(counts, counts, np.nan))


async def refuse_if_past(caller: Tenant, state: SiteState, what: str, end: int) -> None:
    """For a span of which nothing was found. A recent one may only be waiting for its readings."""
    if end > recent_from(await caller.runtime.clock.now()) + 2 * DAY:
        return
    first = await first_held(caller.runtime, state)
    held = f"its history begins on {local_date(first, state.site.zone)}" if first else "it has none"
    raise HTTPException(404, f"no {what} of site {state.site.id} is held for that span; {held}")


async def held_ledger(
    caller: Tenant, state: SiteState, start: date | None, end: date | None
) -> list[Ledger]:
    entries = await read_ledger(caller.runtime, state, start, end)
    if end and not entries:
        await refuse_if_past(caller, state, "ledger", midnight(end, state.site.zone))
    return entries
