"""A load as a demand window longer than its intervals sees it."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.timeline import Floats, Timeline
from stowatt.problem.forecast import Forecast


def window_means(values: Floats, timeline: Timeline, zone: ZoneInfo, minutes: int) -> Floats:
    """Each known value replaced by the mean of those in its clock window, row by row."""
    if minutes <= timeline.minutes or minutes % timeline.minutes:
        return values
    opening = timeline.starts - timeline.local_seconds(zone) % (minutes * 60)
    is_first, known = np.diff(opening, prepend=opening[0] - 1) != 0, ~np.isnan(values)
    firsts, window = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    counts = np.maximum(np.add.reduceat(known, firsts, axis=-1, dtype=np.int64), 1)
    means = np.add.reduceat(np.where(known, values, 0.0), firsts, axis=-1) / counts
    return np.where(known, means.take(window, axis=-1), np.nan)


def smoothed(forecast: Forecast, zone: ZoneInfo, minutes: int) -> Forecast:
    """Without the peaks that are too short to be billed."""

    def means(values: Floats) -> Floats:
        return window_means(values, forecast.timeline, zone, minutes)

    low_kw, high_kw = (
        None if kw is None else means(kw) for kw in (forecast.low_kw, forecast.high_kw)
    )
    if (similar_kw := forecast.similar_days_kw) is not None:
        first_hours = forecast.timeline.part(slice(similar_kw.shape[1]))
        similar_kw = window_means(similar_kw, first_hours, zone, minutes)
    return replace(
        forecast,
        load_kw=means(forecast.load_kw),
        low_kw=low_kw,
        high_kw=high_kw,
        similar_days_kw=similar_kw,
    )
