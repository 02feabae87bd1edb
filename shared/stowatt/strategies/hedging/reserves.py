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

_RISKS_PER_HOUR = 0.006 * (1 + _TAILS) ** -1.5
"""What a kWh of each reserve is worth for an hour, as a share of the rate per kW.

It falls as a power of the distance, since real loads have far heavier tails than a normal one.
"""

_SHORT_PEAK_HOURS = 6.0
"""Beyond this length of peak, a reserve's worth for an hour falls with the square of the length.

A kWh lowers a peak of twice the length by half as much, and earns its premium for twice as long.
"""


class Reserves(NamedTuple):
    kwh: Floats
    """In each row, the charge above the minimum that holds the caps under a yet higher load."""
    premiums: Floats
    """What a kWh of each row's reserve earns in an interval."""
    rate_per_kw: float
    """The most that one more kW costs in any interval."""

    @classmethod
    def of(cls, task: Task, band: Band, cap_kw: Floats, power_kw: float) -> "Reserves":
        assert task.demand is not None
        day = round(24 / task.hours)
        storage = storage_of(task, power_kw)
        kwh, over = reserves(cap_kw, task.load_kw, band.high_kw, task.max_kw, _TAILS, day, storage)
        peak_hours = np.maximum(over * task.hours, _SHORT_PEAK_HOURS)
        risks = _RISKS_PER_HOUR * (_SHORT_PEAK_HOURS / peak_hours) ** 2
        rates, applying = task.demand.rates, task.demand.charges
        stacked = rates if applying.shape[1] == 1 else np.append(rates, 0.0)[applying].sum(axis=1)
        rate = float(stacked.max())
        return cls(kwh, risks * (task.hours * rate), rate)
