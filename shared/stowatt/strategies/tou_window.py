"""Carpinelli, Khormali, Mottola and Proto (2014), on sizing under time-of-use prices."""

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.battery import Battery
from stowatt.site import Site
from stowatt.strategies.days import PRICE_RESOLUTION, Day, DayRule


class TouWindow(DayRule):
    """Charge in each day's cheapest period, discharge in its dearest, and rest in any between.

    Section 3 of Carpinelli (2014). Charging keeps to the contract limit, which is the site's
    `import_limit_kw`, and discharging to the load, so a day moves the energy of equation 20.
    Unlike the paper, it rests on a day whose spread would not cover the losses. Wear is ignored.
    """

    export: bool = False
    """Discharge beyond the site's load where an export earns as much as an import costs."""

    def objection(self, site: Site) -> str | None:
        return None if site.tariff.has_time_of_use else "it needs a tariff with time-of-use periods"

    def day_kw(self, day: Day, battery: Battery) -> Floats:
        prices = day.prices
        if day.market_periods is not None:
            _, period = np.unique(day.market_periods, return_inverse=True)
            prices = (np.bincount(period, prices) / np.bincount(period))[period]
        low, high = prices.min(), prices.max()
        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        if min(high, round_trip * high) - low <= PRICE_RESOLUTION:
            return np.zeros(len(prices))
        off_peak, on_peak = prices - low < PRICE_RESOLUTION, high - prices < PRICE_RESOLUTION
        return np.select([off_peak, on_peak], [battery.charge_kw, -battery.discharge_kw])
