"""A load as a demand window longer than its intervals sees it."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.timeline import Floats, Timeline
from stowatt.problem.forecast import Forecast


def window_means(values: Floats, timeline: Timeline, zone: ZoneInfo, minutes: int) -> Floats:
    """Each known value replaced by the mean of those in its clock window."""
    if minutes <= timeline.minutes or minutes % timeline.minutes:
        return values
    opening = timeline.starts - timeline.local_seconds(zone) % (minutes * 60)
    window, known = np.cumsum(np.diff(opening, prepend=opening[0]) != 0), ~np.isnan(values)
    counts = np.maximum(np.bincount(window, known), 1)
    means = np.bincount(window, np.where(known, values, 0.0)) / counts
    return np.where(known, means[window], np.nan)


def smoothed(forecast: Forecast, zone: ZoneInfo, minutes: int) -> Forecast:
    """Without the peaks that are too short to be billed."""

    def means(values: Floats) -> Floats:
        return window_means(values, forecast.timeline, zone, minutes)

    low_kw, high_kw = (
        None if kw is None else means(kw) for kw in (forecast.low_kw, forecast.high_kw)
    )
    return replace(forecast, load_kw=means(forecast.load_kw), low_kw=low_kw, high_kw=high_kw)
