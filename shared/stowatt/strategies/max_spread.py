"""The base case of Telaretti, Ippolito and Dusonchet (2016), Energies 9:12."""

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.strategies.spread import Spread, SpreadRule


class MaxSpread(SpreadRule):
    """Cycle at full depth in the cheapest and the dearest intervals, adjacent or not.

    Section 6 of Telaretti (2016). Its conclusion speaks of one cycle a day, but its Table 4 lists
    two, so the choice between daily and half-daily is that of equation 14.
    """

    def depth_shares(self) -> Floats:
        return np.ones(1)

    def widest(self, cost: Floats, income: Floats, count: int) -> Spread:
        # One row for each place at which charging can give way to discharging.
        splits = np.arange(count, len(cost) - count + 1)
        before = np.arange(len(cost)) < splits[:, None]
        cheapest = np.sort(np.where(before, cost, np.inf))[:, :count]
        dearest = np.sort(np.where(before, -np.inf, income))[:, -count:]
        gains = (dearest - cheapest).mean(axis=1)
        split = splits[gains.argmax()]
        return Spread(
            float(gains.max()),
            np.argsort(cost[:split], kind="stable")[:count],
            split + np.argsort(-income[split:], kind="stable")[:count],
        )
