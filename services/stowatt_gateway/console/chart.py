"""Lay all that is known and planned of a site on one time axis."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from pydantic import BaseModel, ConfigDict

from stowatt.base.errors import InputError
from stowatt.base.series import Series
from stowatt.base.timeline import DAY, Floats, Timeline, to_datetime
from stowatt.problem.forecast import values_on
from stowatt.site import Site
from stowatt.tariffs import Markets, rates_on
from stowatt_gateway.console.past_plans import Step
from stowatt_runtime.events.base import Values, to_array, to_values
from stowatt_runtime.store.history import Settled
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
    state: SiteState, settled: Settled, steps: Sequence[Step], markets: Markets, now: float
) -> SiteChart:
    timeline = settled.timeline
    prices, estimated = _prices(state, markets, timeline)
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
    return SiteChart(
        now=to_datetime(now),
        start=to_datetime(timeline.start),
        minutes=timeline.minutes,
        import_per_kwh=to_values(prices, 6),
        price_estimated=estimated,
        load_kw=to_values(settled.load_kw, 3),
        grid_kw=to_values(settled.grid_kw, 3),
        forecast_kw=to_values(np.where(np.isnan(ahead_kw), expected_kw, ahead_kw), 3),
        forecast_low_kw=to_values(low_kw, 3),
        forecast_high_kw=to_values(high_kw, 3),
        planned_kw=to_values(planned_kw, 3),
        battery_kw=to_values(settled.battery_kw, 3),
        planned_soc=to_values(planned_soc, 4),
        soc=to_values(settled.soc, 4),
    )


def _prices(state: SiteState, markets: Markets, timeline: Timeline) -> tuple[Floats, list[bool]]:
    """Each interval's price under the tariff that was in force then."""
    prices, estimated = np.full(timeline.count, np.nan), np.zeros(timeline.count, dtype=np.bool_)
    terms = [(int(one.until.timestamp()), one.tariff) for one in state.record.earlier_terms]
    start = timeline.start
    for until, tariff in [*terms, (timeline.end, state.site.tariff)]:
        span, start = timeline.starting_in(start, until), max(start, until)
        if span.start < span.stop:
            try:
                rates = rates_on(timeline.part(span), tariff, state.site.zone, markets)
            except InputError:
                continue  # Its market has no prices yet, of which the planner raises an alert.
            prices[span], estimated[span] = rates.import_per_kwh, rates.estimated
    return prices, estimated.tolist()


def _spread(steps: Sequence[Step], values: Values, timeline: Timeline) -> Floats:
    column = to_array(values)
    known = ~np.isnan(column)
    starts = np.array([step.start for step in steps], dtype=np.int64)
    minutes = np.array([step.minutes for step in steps], dtype=np.int64)
    return Series(starts[known], minutes[known], column[known]).on(timeline)
