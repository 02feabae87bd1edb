"""Telaretti, Ippolito and Dusonchet (2016), Energies 9:12."""

import numpy as np
from pydantic import Field

from stowatt.base.timeline import Floats
from stowatt.strategies.spread import Spread, SpreadRule


class MovingAverage(SpreadRule):
    """Charge at the lowest moving average of prices, discharge at the highest, at the best depth.

    Equations 1 and 11 to 14 of Telaretti (2016). As printed, equation 11 does not scale the wear
    term by depth, so it overstates the wear of a cycle; the ledger uses the site's ageing model.
    """

    depths: int = Field(default=4, ge=1, le=20)
    """How many evenly spaced depths to try, up to the battery's whole range."""

    def depth_shares(self) -> Floats:
        return np.arange(1, self.depths + 1) / self.depths

    def widest(self, cost: Floats, income: Floats, count: int) -> Spread:
        window, offsets = np.full(count, 1 / count), np.arange(count)
        mean_cost = np.correlate(cost[:-count], window)
        gains = np.correlate(income[count:], window) - np.minimum.accumulate(mean_cost)
        best = int(gains.argmax())
        return Spread(
            float(gains[best]), mean_cost[: best + 1].argmin() + offsets, count + best + offsets
        )
