"""Forecast a site's load from its own history."""

from typing import NamedTuple, Protocol

import numpy as np

from stowatt.base.timeline import HOUR, Floats, Timeline, local_date
from stowatt.battery import Battery
from stowatt.forecast.calendar import PAST_DAYS, Calendar, calendar_around
from stowatt.forecast.model import LoadModel
from stowatt.problem.envelope import gains
from stowatt.problem.forecast import USEFUL_CAPACITY_SHARE, Forecast, Outlook
from stowatt.problem.storage import Storage
from stowatt.site import Site

HISTORY_DAYS = PAST_DAYS + 2
"""How much history a forecast reads: whole days, and a today that may have 25 hours."""

_HARDER_DAYS = 2
"""How often the rest of the month is expected to pass its outlook's day.

It is not once, because a peak target can be raised later and never lowered.
"""

_STORED_DIGITS = 4
"""The platform stores history to 0.0001 kW, and a backtest must see the same."""

_MEMORY_HOURS = np.array([2.0, 24.0])
"""How long the running means of surprises remember: today's turn, and a spell of some days."""

_FIRST_DAY_FADE_HOURS = 3.0


class PastLoad(Protocol):
    """A `Series`, or the platform's store."""

    def on(self, timeline: Timeline) -> Floats: ...


def forecast_load(site: Site, history: PastLoad, ahead: Timeline) -> Forecast | None:
    """The usual load on such a day, corrected by how today has gone, with a band around it.

    Only history before `ahead` is read; with none there is no forecast.
    """
    return Forecaster(site, history).forecast(ahead)


class Forecaster:
    """`forecast_load` for many moments of one history. It studies the past once a day."""

    def __init__(self, site: Site, history: PastLoad) -> None:
        self._site, self._history = site, history
        self._holidays = site.planning.holidays or site.tariff.versions[-1].holidays
        self._calendar: Calendar | None = None
        self._load_kw = np.empty(0)
        self._fitted: _Fitted | None = None

    def forecast(self, ahead: Timeline) -> Forecast | None:
        import stowatt.forecast.nowcast as nowcast  # Here, because numba is slow to import.

        calendar = self._calendar
        if calendar is None or not self._serves(calendar, ahead):
            calendar = self._study(ahead)
        now = (ahead.start - calendar.timeline.start) // ahead.seconds
        today_kw = self._load_kw[calendar.today : now]
        if self._fitted is None:
            return _first_day(today_kw, ahead)
        span = slice(calendar.today, now + ahead.count)
        load_kw, low_kw, high_kw = nowcast.look_ahead(
            today_kw, calendar.day[span], calendar.slot[span], calendar.kinds, self._fitted.model
        )
        return Forecast(ahead, load_kw, low_kw, high_kw, self._fitted.outlook)

    def _serves(self, calendar: Calendar, ahead: Timeline) -> bool:
        """Whether `ahead` starts on the calendar's today, and lies on its intervals."""
        own = calendar.timeline
        now, offset = divmod(ahead.start - own.start, own.seconds)
        fits = not offset and ahead.minutes == own.minutes and 0 <= now <= own.count - ahead.count
        return fits and now < own.count and calendar.day.item(now) == PAST_DAYS

    def _study(self, ahead: Timeline) -> Calendar:
        zone = self._site.zone
        today = local_date(ahead.start, zone)
        days = ahead.count * ahead.minutes // (24 * 60) + 2
        phase = ahead.start % ahead.seconds
        calendar = calendar_around(today, days, zone, ahead.minutes, phase, self._holidays)
        if calendar is not self._calendar:
            load_kw = self._history.on(calendar.timeline).round(_STORED_DIGITS)
            days_left = (self._site.tariff.cycle.closing(today) - today).days
            self._fitted = _learn(self._site, calendar, load_kw[: calendar.today], days_left)
            self._calendar, self._load_kw = calendar, load_kw
        return calendar


class _Fitted(NamedTuple):
    model: LoadModel
    outlook: Outlook | None


def _learn(site: Site, calendar: Calendar, past_kw: Floats, days_left: int) -> _Fitted | None:
    import stowatt.forecast.nowcast as nowcast
    import stowatt.forecast.profile as profile

    timeline = calendar.timeline
    day, slot = calendar.day[: calendar.today], calendar.slot[: calendar.today]
    table, highest_kw, lowest_kw = profile.tabulate(past_kw, day, slot, PAST_DAYS, calendar.slots)
    if lowest_kw == np.inf:
        return None
    usual, spreads, surprises = profile.learn_week(table, calendar.kinds, HOUR // timeline.seconds)
    paces = np.minimum(timeline.hours / _MEMORY_HOURS, 1.0)
    units, means = nowcast.running_means(surprises, spreads, day, slot, calendar.kinds, paces)
    memory = (paces, units, nowcast.learn_memory(means), means[:, -1].copy())

    outlook = None
    if site.battery and site.tariff.has_demand_charges:
        seen = ~np.isnan(table)
        days_kw = np.where(seen, table, usual[calendar.kinds[:PAST_DAYS]])[seen.any(axis=1)]
        outlook = _outlook(days_kw, site.battery, timeline.hours, days_left)
    return _Fitted(LoadModel(usual, spreads, highest_kw, lowest_kw, *memory), outlook)


def _outlook(days_kw: Floats, battery: Battery, hours: float, days_left: int) -> Outlook:
    """Ranks the days by the lowest peak that the battery could have held on each.

    A day harder than any in the last week may belong to a season that has ended, and is left out.
    """
    import stowatt.problem.peak_cap as peak_cap

    usable_kwh = (battery.max_soc - battery.floor_soc) * battery.capacity_kwh
    useful_kwh = USEFUL_CAPACITY_SHARE * usable_kwh
    full = Storage(battery.discharge_kw, useful_kwh, useful_kwh, *gains(battery, hours))
    held_kw = peak_cap.daily_caps(days_kw, full)
    rank = int(len(days_kw) * max(1 - _HARDER_DAYS / days_left, 0))
    rank = min(rank, int(np.count_nonzero(held_kw < held_kw[-7:].max())))
    hard_day_kw = days_kw[held_kw.argsort(kind="stable")[rank]]
    return Outlook(hard_day_kw=tuple(hard_day_kw.round(3).tolist()))


def _first_day(today_kw: Floats, ahead: Timeline) -> Forecast | None:
    """With no earlier day, the load drifts from its latest value to its mean so far."""
    seen_kw = today_kw[~np.isnan(today_kw)]
    if not len(seen_kw):
        return None
    kept = np.exp(-np.arange(ahead.count) * ahead.hours / _FIRST_DAY_FADE_HOURS)
    load_kw = kept * seen_kw[-1] + (1 - kept) * seen_kw.mean()
    return Forecast(ahead, load_kw, np.minimum(load_kw, seen_kw.min()), load_kw + np.ptp(seen_kw))
