"""Demand charges as terms of the mixed-integer program."""

from dataclasses import dataclass, field

import numpy as np

from stowatt.base.timeline import Bools, Floats, Ints
from stowatt.problem import Problem
from stowatt.solver.program import Program, Sum
from stowatt.tariffs import DemandCharge
from stowatt.tariffs.demand import Windows, day_names, reaches
from stowatt.tariffs.usage import Tally

_BELOW_STEP_KW = 1e-3
"""How far a plan stays under a step. The solver's own tolerances are smaller."""

_INSIDE_BAND = 1e-5
"""How far it stays from the edge of a band of usage hours, as a share of those hours."""


@dataclass
class DemandCosts:
    """Charges must be asked for in the order of their months, since they look back."""

    program: Program
    problem: Problem
    imports: Ints
    _demand_kw: dict[str, Sum] = field(default_factory=dict)

    def cost(self, charge: DemandCharge) -> Sum:
        """What `charge.cost` and `charge.band_costs` come to, less what has been billed before."""
        if not self._is_known(charge).any():
            return Sum()
        before, billed_kw = self.problem.carry.actual, self.billed_kw(charge)
        cost = billed_kw * charge.rate_per_kw - charge.cost(before.peaks_kw)
        for above_kw, change in charge.steps:
            cost += self.program.hinge(billed_kw - above_kw, change)
        for from_kw, amount in reversed(charge.jumps):
            cost += self._reaches(billed_kw, from_kw) * amount
        if charge.bands:
            cost += self._bands(charge, billed_kw) - sum(charge.band_costs(Tally.of(before)))
        return cost

    def billed_kw(self, charge: DemandCharge) -> Sum:
        """billed ≥ the mean of the months' demands, and ≥ share × each earlier month's."""
        peaks_kw = charge.with_stated(self.problem.carry.actual.peaks_kw)
        if charge.paid_kw is not None:
            return self._highest(self.imports[charge.intervals], charge.paid_kw)
        floor_kw = max(charge.minimum_kw, dict(charge.stated_kw).get(charge.key, 0.0))
        if charge.windows is None:
            floor_kw = max(floor_kw, peaks_kw.get(charge.key, 0.0))
            own = self._highest(self.imports[charge.intervals], floor_kw)
        elif charge.top_days == 1:
            floor_kw = max(floor_kw, peaks_kw.get(charge.key, 0.0))
            own = self._highest(self._windows(charge, charge.windows)[0], floor_kw)
        else:
            own = self.program.maximum([self._top_days(charge, charge.windows)], at_least=floor_kw)
        self._demand_kw[charge.key] = own

        def earlier(key: str, at_least: float = 0.0) -> Sum:
            return self._demand_kw.get(key) or Sum(constant=max(peaks_kw.get(key, 0.0), at_least))

        known = [key for key in charge.averages if key in self._demand_kw or key in peaks_kw]
        mean = sum((earlier(key, charge.minimum_kw) for key in known), own) * (1 / (1 + len(known)))
        if not charge.looks_back:
            return mean
        floors = [earlier(key) * share for key, share in charge.looks_back]
        return self.program.maximum([mean, *floors], at_least=0.0)

    def _is_known(self, charge: DemandCharge) -> Bools:
        missing = self.problem.missing
        return (
            np.ones(len(charge.intervals), np.bool_)
            if missing is None
            else ~missing[charge.intervals]
        )

    def _highest(self, columns: Ints, floor_kw: float) -> Sum:
        return Sum.of(self._peaks(columns, np.zeros(len(columns), np.int64), np.array([floor_kw])))

    def _peaks(self, columns: Ints, group: Ints, floors_kw: Floats) -> Ints:
        """peak[g] ≥ its floor, and ≥ each column of group g."""
        least_kw, most_kw = self.program.bounds(columns)
        lower_kw = floors_kw.copy()
        np.maximum.at(lower_kw, group, least_kw)
        upper_kw = lower_kw.copy()
        np.maximum.at(upper_kw, group, most_kw)
        peaks = self.program.variables(len(floors_kw), lower_kw, upper_kw)
        can_set = most_kw > lower_kw[group]
        self.program.constrain([(1.0, columns[can_set]), (-1.0, peaks[group[can_set]])], upper=0.0)
        return peaks

    def _windows(self, charge: DemandCharge, windows: Windows) -> tuple[Ints, Ints]:
        """w = factor × (the imports so far + Σ i / size), and its day, for each known window."""
        imports, firsts = self.imports[charge.intervals], windows.firsts
        factor, open_kw = windows.factor[firsts], self.problem.carry.actual.open_windows_kw
        counts = np.logical_or.reduceat(self._is_known(charge), firsts)
        if windows.size == 1 and (factor == 1).all():
            return imports[counts], windows.day[counts]
        begun_kw = factor * charge.window_means_kw(windows, np.zeros(len(imports)), open_kw)
        least_kw, most_kw = (
            factor * charge.window_means_kw(windows, kw, open_kw)
            for kw in self.program.bounds(imports)
        )
        means = self.program.variables(len(firsts), least_kw, most_kw)
        for length in np.unique(windows.lengths).tolist():
            alike = windows.lengths == length
            share = -factor[alike] / windows.size
            terms = [(share, imports[firsts[alike] + offset]) for offset in range(length)]
            self.program.constrain([(1.0, means[alike]), *terms], lower=begun_kw[alike])
        return means[counts], windows.day[firsts][counts]

    def _top_days(self, charge: DemandCharge, windows: Windows) -> Sum:
        """The mean of the k highest peaks is the least of z + Σ max(peak − z, 0) / k over all z."""
        means, day = self._windows(charge, windows)
        days, group = np.unique(day, return_inverse=True)
        top_kw = dict(self.problem.carry.actual.top_days_kw.get(charge.key, {}))
        floors_kw = [top_kw.pop(name, 0.0) for name in day_names(days)]
        peaks = self._peaks(means, group, np.array([*floors_kw, *top_kw.values()]))
        count, (least_kw, most_kw) = min(charge.top_days, len(peaks)), self.program.bounds(peaks)
        least_kw, most_kw = np.sort(least_kw)[-count:], np.sort(most_kw)[-count:]
        level = self.program.variables(1, least_kw[0], most_kw[0])
        above = self.program.variables(len(peaks), 0.0, most_kw[-1])
        self.program.constrain([(1, peaks), (-1, above), (-1, level.repeat(len(peaks)))], upper=0.0)
        mean = Sum.of(self.program.variables(1, least_kw.mean(), most_kw.mean()))
        self.program.at_most_zero(Sum.of(level) + Sum.of(above, 1 / count) + mean * -1.0)
        return mean

    def _reaches(self, billed_kw: Sum, from_kw: float) -> Sum:
        """1, unless a switch holds the demand below `from_kw`."""
        least_kw, most_kw = self.program.range_of(billed_kw)
        if reaches(least_kw, from_kw) or not reaches(most_kw, from_kw):
            return Sum(constant=float(reaches(least_kw, from_kw)))
        is_below = self.program.switch()
        self.program.only_if(is_below, billed_kw - max(from_kw - _BELOW_STEP_KW, least_kw))
        return is_below * -1.0 + 1.0

    def _bands(self, charge: DemandCharge, billed_kw: Sum) -> Sum:
        """Each band adds rate × billed + price × kWh, if the kWh reach its hours × billed."""
        hours = self.problem.timeline.hours
        kwh_before = charge.year_so_far(self.problem.carry.actual.year_totals)[0]
        kwh = Sum.of(self.imports[charge.intervals], hours) + kwh_before
        # One column for the long sum keeps the rows below short.
        total = Sum.of(self.program.variables(1, *self.program.range_of(kwh)))
        self.program.at_most_zero(kwh + total * -1.0)
        self.program.at_most_zero(total + kwh * -1.0)
        cost = Sum()
        for from_hours, rate, price in charge.bands:
            change = billed_kw * rate + total * price
            if not from_hours:
                cost += change
                continue
            highest_kw = total * (1 / from_hours)
            is_in = self.program.switch()
            self.program.only_if(is_in, billed_kw * (1 + _INSIDE_BAND) + highest_kw * -1.0)
            self.program.only_if(
                is_in * -1.0 + 1.0, highest_kw * (1 + _INSIDE_BAND) + billed_kw * -1.0
            )
            cost += self.program.if_on(is_in, change)
        return cost
