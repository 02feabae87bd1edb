"""A stretch of intervals and its demand charges, as the peak search takes them."""

from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import Floats, Ints
from stowatt.problem import Problem
from stowatt.solver.curves import to_power


class Stretch(NamedTuple):
    """The cost curves of consecutive intervals, and the bounds on their stored energy."""

    knots: Floats
    slopes: Floats
    min_kwh: Floats
    max_kwh: Floats
    initial_kwh: float
    final_kwh: float
    load_kw: Floats
    charge_gain: float
    discharge_gain: float

    def grid_kw(self, steps_kwh: Floats) -> Floats:
        return self.load_kw + to_power(steps_kwh, self.charge_gain, self.discharge_gain)

    def part(self, span: slice, steps_kwh: Floats) -> "Stretch":
        """These intervals alone, entered and left at the charge that the steps give."""
        initial_kwh = self.initial_kwh + float(steps_kwh[: span.start].sum())
        return self._replace(
            knots=self.knots[span],
            slopes=self.slopes[span],
            min_kwh=self.min_kwh[span],
            max_kwh=self.max_kwh[span],
            initial_kwh=initial_kwh,
            final_kwh=initial_kwh + float(steps_kwh[span].sum()),
            load_kw=self.load_kw[span],
        )


class Demand(NamedTuple):
    charges: Ints
    """For each interval, the charges that cover it, padded with −1."""
    rates: Floats
    paid_for_kw: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Demand":
        rates, usage = problem.rates, problem.carry.actual
        count = rates.timeline.count
        if len(rates.demand) == 1 and len(rates.demand[0].intervals) == count:
            charges = np.zeros((count, 1), np.int64)
        else:
            covered = np.concatenate([charge.intervals for charge in rates.demand])
            charges = np.full((count, np.bincount(covered, minlength=1).max() or 1), -1)
            depth = np.zeros(count, np.int64)
            for index, charge in enumerate(rates.demand):
                charges[charge.intervals, depth[charge.intervals]] = index
                depth[charge.intervals] += 1
        return cls(
            charges,
            np.array([charge.rate_per_kw for charge in rates.demand], np.float64),
            np.array([rates.paid_for_kw(charge, usage) for charge in rates.demand], np.float64),
        )

    def peaks_kw(self, grid_kw: Floats) -> Floats:
        peaks_kw = np.append(self.paid_for_kw, 0.0)  # The padding's −1 lands on the extra entry.
        for column in self.charges.T:
            np.maximum.at(peaks_kw, column, grid_kw)
        return peaks_kw[:-1]
