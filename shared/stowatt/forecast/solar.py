"""The solar output behind a load forecast."""

from dataclasses import replace

import numpy as np

from stowatt.base.series import Series, pv_on
from stowatt.base.timeline import DAY, Timeline
from stowatt.problem.forecast import Forecast

SOLAR_DAYS = 7


def with_solar(forecast: Forecast, load: Series, now: float) -> Forecast:
    """With the last week's mean output at each time of day, if `load` has a solar series.

    Only what was measured before `now` counts. The sun keeps UTC, so clock changes do not matter.
    """
    ahead = forecast.timeline
    per_day = DAY // ahead.seconds
    past = Timeline(ahead.start - SOLAR_DAYS * DAY, ahead.minutes, SOLAR_DAYS * per_day)
    pv_kw = pv_on(load, past)
    if pv_kw is None:
        return forecast
    is_known = (~np.isnan(pv_kw) & (past.starts + past.seconds <= now)).reshape(-1, per_day)
    totals_kw, days = np.where(is_known, pv_kw.reshape(-1, per_day), 0).sum(0), is_known.sum(0)
    day_kw = np.where(days > 0, totals_kw / np.maximum(days, 1), np.nan)
    # A forecast surplus needs at least that much sun.
    return replace(forecast, pv_kw=np.maximum(np.resize(day_kw, ahead.count), -forecast.load_kw))
