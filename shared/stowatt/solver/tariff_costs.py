"""The parts of a bill that depend on a whole month, as terms of the mixed-integer program."""

import math
from dataclasses import dataclass, field

import numpy as np

from stowatt.base.timeline import Ints
from stowatt.problem import Problem
from stowatt.solver.program import Program, Sum
from stowatt.tariffs import DemandCharge
from stowatt.tariffs.charges import EnergyTiers
from stowatt.tariffs.monthly import months_of


@dataclass
class TariffCosts:
    """Builds what the grid flow adds to the bill, fixed charges aside, as `tariffs.bill` does."""

    program: Program
    problem: Problem
    imports: Ints
    exports: Ints
    _peaks: dict[str, Sum] = field(default_factory=dict)

    def total(self) -> Sum:
        rates = self.problem.rates
        by_month = {
            month: self._energy(span) for month, _, span in months_of(rates.timeline, rates.zone)
        }
        for charge in rates.demand:
            by_month[charge.month] += self._demand(charge)
        for month, tiers in rates.tiers.items():
            by_month[month] += self._tiers(tiers)
        return sum(by_month.values(), self._minimum(by_month))

    def _energy(self, span: slice) -> Sum:
        """Σ h (buy·i − sell·x)."""
        rates, hours = self.problem.rates, self.problem.timeline.hours
        bought = Sum.of(self.imports[span], hours * rates.import_per_kwh[span])
        return bought + Sum.of(self.exports[span], -hours * rates.export_per_kwh[span])

    def _demand(self, charge: DemandCharge) -> Sum:
        """rate·billed + Σ change·max(billed − limit, 0), less what has been billed before."""
        missing = self.problem.missing
        if missing is not None and missing[charge.intervals].all():
            return Sum()
        billed_kw = self._billed_kw(charge)
        cost = billed_kw * charge.rate_per_kw - charge.cost(self.problem.carry.actual.peaks_kw)
        for above_kw, change in charge.steps:
            cost += self.program.hinge(billed_kw - above_kw, change)
        return cost

    def _billed_kw(self, charge: DemandCharge) -> Sum:
        """peak ≥ i[t] in the charge's intervals; billed ≥ peak, and ≥ share × each earlier peak."""
        program, peaks_kw = self.program, self.problem.carry.actual.peaks_kw
        imports = self.imports[charge.intervals]
        least_kw, most_kw = program.bounds(imports)
        floor_kw = max(peaks_kw.get(charge.key, 0.0), least_kw.max())
        peak = program.variables(1, floor_kw, max(floor_kw, most_kw.max()))
        can_set_peak = imports[most_kw > floor_kw]
        program.constrain([(1.0, can_set_peak), (-1.0, peak.repeat(len(can_set_peak)))], upper=0.0)
        self._peaks[charge.key] = Sum.of(peak)
        if not charge.looks_back:
            return Sum.of(peak)
        planned = [
            self._peaks[key] * share for key, share in charge.looks_back if key in self._peaks
        ]
        return program.maximum([Sum.of(peak), *planned], at_least=charge.billed_kw(peaks_kw))

    def _tiers(self, tiers: EnergyTiers) -> Sum:
        """Σ share·change·max(E − limit, 0) over periods and steps, for the month's imports E.

        This is exact where the periods have the same steps. Elsewhere a period's share of E is a
        ratio of variables, and is replaced by its tangent at the load without the battery.
        """
        problem, before = self.problem, self.problem.carry.actual
        every = np.arange(tiers.span.start, tiers.span.stop)
        month_kwh, resting_kwh = self._imported_kwh(tiers.month, every, tiers.is_net)
        billed_kw, resting_peak_kw = Sum(), 0.0
        if tiers.demand:
            billed_kw = self._billed_kw(tiers.demand)
            highest_kw = float(problem.load_kw[every].max())
            resting_peak_kw = max(tiers.billed_kw(before.peaks_kw), highest_kw)

        cost = Sum(constant=-tiers.cost(before.imported_kwh, before.peaks_kw))
        changes: dict[tuple[float, float], float] = {}
        for period in tiers.periods:
            period_kwh, resting = self._imported_kwh(period.key, period.intervals, tiers.is_net)
            share = resting / resting_kwh if resting_kwh > 0 else len(period.intervals) / len(every)
            surcharge = period.surcharge_per_kwh(resting_kwh, resting_peak_kw)
            cost += (period_kwh + month_kwh * -share) * surcharge
            # A limit that follows the peak is a variable only where the solver gains nothing by
            # overstating that peak, which is where the price falls at every such limit.
            follows_peak = all(
                math.isinf(step.above_kwh) and step.change_per_kwh <= 0 for step in period.steps
            )
            for step, limit in zip(period.steps, period.limits_kwh(resting_peak_kw), strict=True):
                key = (0.0, step.above_kwh_per_kw) if follows_peak else (limit, 0.0)
                changes[key] = changes.get(key, 0.0) + share * step.change_per_kwh
        for (kwh, kwh_per_kw), change in changes.items():
            cost += self.program.hinge(month_kwh + billed_kw * -kwh_per_kw - kwh, change)
        return cost

    def _imported_kwh(self, key: str, intervals: Ints, is_net: bool) -> tuple[Sum, float]:
        """The month's imports by the end of the horizon: as planned, and without the battery."""
        hours, load_kw = self.problem.timeline.hours, self.problem.load_kw[intervals]
        before_kwh = self.problem.carry.actual.imported_kwh.get(key, 0.0)
        planned = Sum.of(self.imports[intervals], hours) + before_kwh
        if is_net:
            planned += Sum.of(self.exports[intervals], -hours)
        resting_kw = load_kw if is_net else np.maximum(load_kw, 0)
        return planned, before_kwh + hours * float(resting_kw.sum())

    def _minimum(self, by_month: dict[str, Sum]) -> Sum:
        """max(minimum − bill, 0) for each month or year that has a minimum, less that before."""
        before = self.problem.carry.actual.shortfall
        shortfalls: dict[str, Sum] = {}
        for month, standing in self.problem.rates.standing.items():
            if key := standing.settled_in:
                so_far = shortfalls.get(key, Sum(constant=before.get(key, 0.0)))
                accrued = standing.minimum_cost - standing.fixed_cost
                shortfalls[key] = so_far + by_month[month] * -1.0 + accrued
        top_ups = (
            self.program.hinge(shortfall, 1.0) - max(before.get(key, 0.0), 0.0)
            for key, shortfall in shortfalls.items()
        )
        return sum(top_ups, Sum())
