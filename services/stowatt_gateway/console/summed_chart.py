"""Add up the settled power of many sites on one time axis."""

import asyncio
from collections.abc import Sequence
from datetime import datetime

import numpy as np
from pydantic import BaseModel, ConfigDict

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY, Floats, Timeline, to_datetime
from stowatt_gateway.access import Tenant
from stowatt_gateway.long_spans import step_means
from stowatt_runtime.events.base import Values, to_values
from stowatt_runtime.history.intervals import Past, read_pasts

MOST_SITES, MOST_SITE_DAYS = 2000, 20_000
"""Each site's intervals are read, so these bound a request's cost."""
_SITES_AT_ONCE = 100


class SummedChart(BaseModel):
    """Each list has a value for every step from `start`. Null is unknown."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    now: datetime
    start: datetime
    minutes: int
    sites: int
    settled_sites: list[int]
    """How many of the `sites` are in each step's sums. The others had settled nothing in it."""
    load_kw: Values
    grid_kw: Values
    battery_kw: Values


class GroupChart(SummedChart):
    planned_kw: Values
    """The grid flow in the group's present plan."""
    import_limit_kw: Values
    """The lowest in each step, under the group's present settings."""


def check_size(sites: int, shown: Timeline) -> None:
    if sites > MOST_SITES:
        raise InputError(f"power is charted for up to {MOST_SITES:,} sites at once")
    if sites * (shown.end - shown.start) > MOST_SITE_DAYS * DAY:
        days = MOST_SITE_DAYS // sites
        raise InputError(f"the power of {sites:,} sites is charted for up to {days:,} days at once")


async def summed_chart(caller: Tenant, sites: Sequence[str], shown: Timeline) -> SummedChart:
    runtime, sums = caller.runtime, np.zeros((3, shown.count))
    for first in range(0, len(sites), _SITES_AT_ONCE):
        keys = map(caller.key, sites[first : first + _SITES_AT_ONCE])
        states = list((await runtime.store.sites.read(keys)).values())
        pasts = await read_pasts(runtime, states, shown.start, shown.end, min(shown.minutes, 60))
        sums += await asyncio.to_thread(_add_up, pasts, shown)
    load_kw, battery_kw = np.where(sums[2], sums[:2], np.nan)
    return SummedChart(
        now=to_datetime(await runtime.clock.now()),
        start=to_datetime(shown.start),
        minutes=shown.minutes,
        sites=len(sites),
        settled_sites=sums[2].astype(int).tolist(),
        load_kw=to_values(load_kw, 3),
        grid_kw=to_values(load_kw + battery_kw, 3),
        battery_kw=to_values(battery_kw, 3),
    )


def _add_up(pasts: Sequence[Past], shown: Timeline) -> Floats:
    """Rows for the load, the batteries, and the number of sites that are known."""
    sums = np.zeros((3, shown.count))
    for settled, _ in pasts:
        is_known = ~np.isnan(settled.grid_kw)
        load_kw, battery_kw = (
            step_means(np.where(is_known, power_kw, np.nan), shown)
            for power_kw in (settled.load_kw, settled.battery_kw)
        )
        sums += np.nan_to_num([load_kw, battery_kw, ~np.isnan(load_kw)])
    return sums
