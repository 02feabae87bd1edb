"""A load as a demand window longer than its intervals sees it."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.timeline import Floats, Timeline
from stowatt.problem.forecast import Forecast
from stowatt.site import Site
from stowatt.tariffs import Rates, Usage


def window_means(values: Floats, timeline: Timeline, zone: ZoneInfo, minutes: int) -> Floats:
    """Each known value replaced by the mean of those in its clock window."""
    if minutes <= timeline.minutes or minutes % timeline.minutes:
        return values
    opening = timeline.starts - timeline.local_seconds(zone) % (minutes * 60)
    window, known = np.cumsum(np.diff(opening, prepend=opening[0]) != 0), ~np.isnan(values)
    counts = np.maximum(np.bincount(window, known), 1)
    means = np.bincount(window, np.where(known, values, 0.0)) / counts
    return np.where(known, means[window], np.nan)


def smoothed(forecast: Forecast, site: Site, rates: Rates, usage: Usage) -> Forecast:
    """Without the peaks that are too short to be billed.

    The window in which `rates` begin counts what has been imported in it so far.
    """
    given, now, minutes = forecast.timeline, rates.timeline.start, site.demand_window_minutes
    opening, length = site.demand_window_at(now)
    rest = given.starting_in(now, int(opening) + length)
    keys = (
        charge.window_key(int(opening))
        for charge in rates.demand
        if charge.windows and charge.windows.size * rates.timeline.minutes == minutes
    )
    begun_kw = next((usage.open_windows_kw[k] for k in keys if k in usage.open_windows_kw), None)

    def means(values: Floats) -> Floats:
        means_kw = window_means(values, given, site.zone, minutes)
        if begun_kw is not None and means_kw is not values:
            means_kw[rest] = begun_kw + values[rest].sum() * given.seconds / length
        return means_kw

    low_kw, high_kw = (
        None if kw is None else means(kw) for kw in (forecast.low_kw, forecast.high_kw)
    )
    return replace(forecast, load_kw=means(forecast.load_kw), low_kw=low_kw, high_kw=high_kw)
