"""Stand-ins for market prices that are late or absent. Nothing is ever priced at zero."""

from functools import lru_cache

import numpy as np

from stowatt.base.series import Series
from stowatt.base.timeline import DAY, Bools, Floats, Timeline

HISTORY_DAYS = 16
"""How far back an estimate looks: `_PATTERN_DAYS` from a price up to `_MEMORY_DAYS` old."""

_PATTERN_DAYS = 14
_MEMORY_DAYS = HISTORY_DAYS - _PATTERN_DAYS
_FADE_HOURS = 12
_SAME_WEEKDAY = 0.5


def fill_prices(prices: Series, timeline: Timeline) -> tuple[Floats, Bools]:
    """Prices on `timeline`, and where they are estimates.

    An estimate is the usual price at that time of day, moved by how unusual the last known price
    was. Where no earlier day has a price at that time, it is the mean of all known prices.
    """
    if timeline.end <= prices.end:
        values = prices.on(timeline)
        if not np.count_nonzero(absent := np.isnan(values)):
            return values, absent
    # Whole days, so that a fleet's plans and a day's re-plans share one result.
    per_day = max(DAY // timeline.seconds, 1)
    first = timeline.start // timeline.seconds % per_day
    days = (timeline.count - 1) // per_day + 2
    whole = Timeline(timeline.time_at(-first), timeline.minutes, days * per_day)
    values, absent = _filled(prices, whole)
    return values[first : first + timeline.count], absent[first : first + timeline.count]


@lru_cache(maxsize=32)
def _filled(prices: Series, timeline: Timeline) -> tuple[Floats, Bools]:
    values = prices.on(timeline)
    absent = np.isnan(values)
    np.copyto(values, _estimates(prices, timeline), where=absent)
    values.flags.writeable = absent.flags.writeable = False
    return values, absent


def _estimates(prices: Series, timeline: Timeline) -> Floats:
    per_day = max(DAY // timeline.seconds, 1)
    before = HISTORY_DAYS * per_day
    values = prices.on(
        Timeline(timeline.time_at(-before), timeline.minutes, before + timeline.count)
    )
    usual = _usual(values, per_day)
    surprise = values - usual

    index = np.arange(len(values))
    latest = np.maximum.accumulate(np.where(np.isnan(surprise), 0, index))
    hours = (index - latest) * timeline.hours
    carried = np.nan_to_num(surprise[latest]) * np.exp(-hours / _FADE_HOURS)
    estimates = (usual + carried * (hours <= 24 * _MEMORY_DAYS))[before:]
    return np.where(np.isnan(estimates), prices.values.mean(), estimates)


def _usual(values: Floats, per_day: int) -> Floats:
    """The mean at the same time on earlier days. Recent ones and the same weekday weigh more."""
    known, zeroed = ~np.isnan(values), np.nan_to_num(values)
    total, weights = np.zeros(len(values)), np.zeros(len(values))
    for days in range(1, _PATTERN_DAYS + 1):
        weight, lag = 1 / days + _SAME_WEEKDAY * (days % 7 == 0), days * per_day
        total[lag:] += weight * zeroed[:-lag]
        weights[lag:] += weight * known[:-lag]
    return total / np.where(weights > 0, weights, np.nan)
