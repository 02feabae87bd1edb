"""When the power system is under most strain, as far as a site's prices tell."""

import numpy as np

from stowatt.base.timeline import Bools
from stowatt.tariffs import Rates

MARKET_PEAK_HOURS = 4
"""The length of a full discharge in Telaretti (2016)."""


def peak_hours(rates: Rates) -> Bools:
    """Each day's dearest time-of-use period, or its dearest hours on a market.

    Prices follow the system's load (Energies 2017, section 2.1). A flat day has no peak.
    """
    dearest = round(MARKET_PEAK_HOURS / rates.timeline.hours) if rates.tariff.markets else 1
    peak = np.zeros(rates.timeline.count, dtype=np.bool_)
    for _, day in rates.timeline.days(rates.zone):
        prices = rates.import_per_kwh[day]
        peak[day] = (prices >= np.sort(prices)[-dearest:][0]) & (prices > prices.min())
    return peak
