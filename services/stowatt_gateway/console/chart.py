"""Lay all that is known and planned of a site on one time axis."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from stowatt.base.series import Series
from stowatt.base.timeline import DAY, Floats, Timeline, to_datetime
from stowatt.problem.forecast import values_on
from stowatt.site import Site
from stowatt.tariffs import Markets
from stowatt_gateway.console.past_plans import Step
from stowatt_gateway.long_spans import by_step, step_means
from stowatt_runtime.events.base import Values, to_array, to_values
from stowatt_runtime.history.intervals import Past
from stowatt_runtime.history.terms import prices_on
from stowatt_runtime.store.sites import SiteState


class SiteChart(BaseModel):
    """Each list has a value for every interval from `start`. Null is unknown."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    now: datetime
    start: datetime
    minutes: int
    import_per_kwh: Values
    price_estimated: list[bool]
    load_kw: Values
    grid_kw: Values
    forecast_kw: Values
    """For a past interval, the load that its plan expected."""
    forecast_low_kw: Values
    forecast_high_kw: Values
    planned_kw: Values
    battery_kw: Values
    planned_soc: Values
    soc: Values
    """Both at the interval's end."""


def chart_timeline(site: Site, now: float) -> Timeline:
    """A day back and a day ahead."""
    minutes = site.meter.interval_minutes
    present = int(now // (minutes * 60)) * minutes * 60
    return Timeline.between(present - DAY, present + DAY, minutes)


def site_chart(
    state: SiteState,
    past: Past,
    shown: Timeline,
    steps: Sequence[Step],
    markets: Markets,
    now: float,
) -> SiteChart:
    """`shown` spans the same time as `past`, perhaps in longer steps."""
    settled, timeline = past.settled, past.settled.timeline
    prices, _, estimated = prices_on(state, timeline, markets)
    planned_kw = _spread(steps, [step.battery_kw for step in steps], timeline)
    planned_soc = np.full(timeline.count, np.nan)
    if steps:
        ends, socs = [step.end for step in steps], [step.soc for step in steps]
        between = np.interp(timeline.starts + timeline.seconds, ends, socs)
        planned_soc = np.where(np.isnan(planned_kw), np.nan, between)

    forecast = state.forecast_at(now)
    ahead_kw, low_kw, high_kw = (
        values_on(timeline, forecast.timeline, to_array(column))
        if forecast and (column := getattr(forecast, name))
        else np.full(timeline.count, np.nan)
        for name in ("load_kw", "low_kw", "high_kw")
    )
    expected_kw = _spread(steps, [step.load_kw for step in steps], timeline)
    planned_kw = np.where(np.isnan(planned_kw), past.planned_kw, planned_kw)

    def means(values: Floats, digits: int = 3) -> Any:
        return to_values(step_means(values, shown), digits)

    return SiteChart(
        now=to_datetime(now),
        start=to_datetime(shown.start),
        minutes=shown.minutes,
        import_per_kwh=means(prices, 6),
        price_estimated=by_step(estimated, shown).any(axis=1).tolist(),
        load_kw=means(settled.load_kw),
        grid_kw=means(settled.grid_kw),
        forecast_kw=means(np.where(np.isnan(ahead_kw), expected_kw, ahead_kw)),
        forecast_low_kw=means(low_kw),
        forecast_high_kw=means(high_kw),
        planned_kw=means(planned_kw),
        battery_kw=means(settled.battery_kw),
        planned_soc=to_values(by_step(planned_soc, shown)[:, -1], 4),
        soc=to_values(by_step(settled.soc, shown)[:, -1], 4),
    )


def _spread(steps: Sequence[Step], values: Values, timeline: Timeline) -> Floats:
    column = to_array(values)
    known = ~np.isnan(column)
    starts = np.array([step.start for step in steps], dtype=np.int64)
    minutes = np.array([step.minutes for step in steps], dtype=np.int64)
    return Series(starts[known], minutes[known], column[known]).on(timeline)
