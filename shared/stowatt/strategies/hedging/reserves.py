"""The charge that defends a peak target, and what it is worth to keep it."""

from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.problem.peak_cap import reserves
from stowatt.solver.kernel import Task
from stowatt.strategies.hedging.band import Band
from stowatt.strategies.hedging.peaks import storage_of

_TAILS = np.array([0.0, 0.5, 2.0, 5.0])
"""The loads that a reserve is kept for, in half-bands beyond the top of the band."""

_RISKS_PER_HOUR = 0.004 * (1 + _TAILS) ** -1.5
"""What a kWh of each reserve is worth for an hour, as a share of the rate per kW.

It falls as a power of the distance, since real loads have far heavier tails than a normal one.
"""

_SHORT_PEAK_HOURS = 6.0
"""Beyond this length of peak, a reserve's worth for an hour falls with the square of the length.

A kWh lowers a peak of twice the length by half as much, and earns its premium for twice as long.
"""

_SIMILAR_RISK_PER_HOUR = 0.1
"""The chance in an hour that the load takes the course of one of the similar days, raised."""

_SIMILAR_RAISE = 0.4
"""How far they are raised, in half-bands."""


class Reserves(NamedTuple):
    kwh: Floats
    """In each row, the charge above the minimum that holds the caps under one higher load.

    The first row is for the top of the band.
    """
    premiums: Floats
    """What a kWh of each row's reserve earns in an interval."""
    rate_per_kw: float
    """The most that one more kW costs in any interval."""

    @classmethod
    def of(cls, task: Task, band: Band, cap_kw: Floats, power_kw: float) -> "Reserves":
        assert task.demand is not None
        day, storage = round(24 / task.hours), storage_of(task, power_kw)
        reach_kw = band.high_kw - task.load_kw
        # Around closing time the band is wide because the site is open or shut, and never more.
        beyond_kw = _TAILS[:, None] * np.minimum(reach_kw, reach_kw[task.load_kw.argmax()])
        kwh, over = reserves(cap_kw, band.high_kw + beyond_kw, day, storage)
        peak_hours = np.maximum(over * task.hours, _SHORT_PEAK_HOURS)
        risks = _RISKS_PER_HOUR * (_SHORT_PEAK_HOURS / peak_hours) ** 2

        if band.similar_kw is not None:
            days, count = band.similar_kw.shape
            raised_kw = band.similar_kw + _SIMILAR_RAISE * reach_kw[:count]
            similar_kwh, over = reserves(cap_kw, raised_kw, day, storage)
            # A kWh that is lacking raises a peak of n hours by 1/n kW.
            similar_risks = _SIMILAR_RISK_PER_HOUR / days / task.hours / np.maximum(over, 1)
            kwh, risks = np.concatenate([kwh, similar_kwh]), np.concatenate([risks, similar_risks])

        rates, applying = task.demand.rates, task.demand.charges
        stacked = rates if applying.shape[1] == 1 else np.append(rates, 0.0)[applying].sum(axis=1)
        rate = float(stacked.max())
        return cls(kwh, risks * (task.hours * rate), rate)
