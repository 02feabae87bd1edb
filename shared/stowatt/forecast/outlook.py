"""What a site under a demand charge is told beside its forecast: a hard day, and similar days."""

import math

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.battery import Battery
from stowatt.forecast.calendar import PAST_DAYS, Calendar
from stowatt.forecast.similar_days import HOURS_AHEAD, Days, similar_days
from stowatt.problem.envelope import gains
from stowatt.problem.forecast import USEFUL_CAPACITY_SHARE, Outlook
from stowatt.problem.peak_cap import daily_caps
from stowatt.problem.storage import Storage

_HARDER_DAYS = 2
"""How often the rest of the month is expected to pass its outlook's day.

It is not once, because a peak target can be raised later and never lowered.
"""


class PastDays:
    """A calendar's past days as a table, with the usual load in its gaps."""

    def __init__(self, calendar: Calendar, table: Floats, usual: Floats) -> None:
        self._calendar = calendar
        seen = ~np.isnan(table)
        self._measured = np.count_nonzero(seen, axis=1) > 0
        # Row 0 is the day before the first, of which only the usual load is known.
        usual_kw = usual[np.append((calendar.kinds[0] - 1) % 7, calendar.kinds[: PAST_DAYS + 2])]
        self._load_kw = usual_kw.copy()
        np.copyto(self._load_kw[1 : PAST_DAYS + 1], table, where=seen)
        self._usual_kw = usual_kw.ravel()
        self._days_ago = np.flatnonzero(self._measured[::-1]) + 1

    def outlook(self, battery: Battery, days_left: int) -> Outlook:
        """Ranks the days by the lowest peak that the battery could have held on each.

        A day harder than any in the last week may belong to a season that has ended.
        """
        days_kw = self._load_kw[1 : PAST_DAYS + 1][self._measured]
        usable_kwh = (battery.max_soc - battery.floor_soc) * battery.capacity_kwh
        useful_kwh, hours = USEFUL_CAPACITY_SHARE * usable_kwh, self._calendar.timeline.hours
        full = Storage(battery.discharge_kw, useful_kwh, useful_kwh, *gains(battery, hours))
        held_kw = daily_caps(days_kw, full)
        rank = int(len(days_kw) * max(1 - _HARDER_DAYS / days_left, 0))
        rank = min(rank, int(np.count_nonzero(held_kw < held_kw[-7:].max())))
        hard_day_kw = days_kw[held_kw.argsort(kind="stable")[rank]]
        return Outlook(hard_day_kw=tuple(hard_day_kw.round(3).tolist()))

    def deviations_kw(self, today_kw: Floats, forecast_kw: Floats) -> Floats:
        """How far each similar day lies above the forecast, in the hours after `today_kw`."""
        calendar, load_kw = self._calendar, self._load_kw.copy()
        slots = calendar.slot[calendar.today : calendar.today + len(today_kw) + 1]
        seen = ~np.isnan(today_kw)
        load_kw[PAST_DAYS + 1, slots[:-1][seen]] = today_kw[seen]
        days = Days(load_kw.ravel(), self._usual_kw, calendar.slots, self._days_ago)
        now = (PAST_DAYS + 1) * calendar.slots + slots.item(-1)
        count = min(len(forecast_kw), HOURS_AHEAD * calendar.slots // 24)
        deviations_kw = similar_days(days, now, count) - forecast_kw[:count]
        # They travel with every forecast, so keep only the digits that matter to a plan.
        largest_kw = max(float(np.abs(deviations_kw).max(initial=0)), 0.01)
        return deviations_kw.round(math.ceil(math.log10(50 / largest_kw)))
