"""The rule of Telaretti (2015 and 2016): a battery that even the quietest day can empty."""

from datetime import date

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.timeline import Floats, midnight, next_day
from stowatt.battery import Battery
from stowatt.economics.peak_hours import peak_hours
from stowatt.sizing.search import Size, rounded
from stowatt.tariffs import Rates


def minimum_consumption(battery: Battery, rates: Rates, load_kw: Floats) -> tuple[Size, date]:
    """The size that carries the peak hours of the day of least consumption, and that day.

    The papers take that energy as the capacity. Here it is what one cycle delivers, so that the
    battery can in fact supply it. A day with a gap would only seem quiet, and is passed over.
    """
    timeline, zone, peak = rates.timeline, rates.zone, peak_hours(rates)
    import_kw = np.maximum(load_kw, 0)
    whole_days = {
        day: span
        for day, span in timeline.days(zone)
        if timeline.start <= midnight(day, zone)
        and midnight(next_day(day), zone) <= timeline.end
        and peak[span].any()
        and not np.isnan(import_kw[span]).any()
    }
    if not whole_days:
        raise InputError("the minimum-consumption rule needs a whole day whose price varies")
    day = min(whole_days, key=lambda day: import_kw[whole_days[day]].mean())
    peak_kw = import_kw[whole_days[day]][peak[whole_days[day]]]
    if not peak_kw.any():
        raise InputError(
            f"the site imports nothing in the peak hours of {day}, its day of least consumption, "
            "so the minimum-consumption rule gives no size; use the search instead"
        )
    cycles = float(peak_kw.sum()) * timeline.hours / battery.delivered_per_cycle_kwh
    return Size(rounded(cycles * battery.capacity_kwh), rounded(peak_kw.max())), day
