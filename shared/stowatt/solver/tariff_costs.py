"""The parts of a bill that depend on a whole month, as terms of the mixed-integer program."""

import math
from dataclasses import dataclass

import numpy as np

from stowatt.base.timeline import Ints
from stowatt.problem import Problem
from stowatt.solver.demand_costs import DemandCosts
from stowatt.solver.program import Program, Sum
from stowatt.tariffs.charges import EnergyTiers
from stowatt.tariffs.settlement import Netting


@dataclass
class TariffCosts:
    """Builds what the grid flow adds to the bill, fixed charges aside, as `tariffs.bill` does."""

    program: Program
    problem: Problem
    imports: Ints
    exports: Ints

    def __post_init__(self) -> None:
        self._demand = DemandCosts(self.program, self.problem, self.imports)
        self._hours = self.problem.timeline.hours

    def total(self) -> Sum:
        """What is settled yearly counts in the year's last month of the plan."""
        rates = self.problem.rates
        by_month = {month: self._energy(span) for month, _, span in rates.months}
        demand = [self._demand.cost(charge) for charge in rates.demand]  # Tiers may follow these.
        for month, tiers in rates.tiers.items():
            by_month[month] += self._tiers(tiers)
        self._carry_credit(by_month)
        years: dict[str, list[Netting]] = {}
        for settlement in rates.settlements:
            for netting in settlement.nettings:
                years.setdefault(netting.key, []).append(netting)
        for nettings in years.values():
            by_month[self._last_month(nettings[-1].intervals)] += self._surplus(nettings)
        for charge, cost in zip(rates.demand, demand, strict=True):
            by_month[self._last_month(charge.intervals)] += cost
        return sum(by_month.values(), self._minimum(by_month))

    def _last_month(self, intervals: Ints) -> str:
        last = intervals.max(initial=0)
        return next(month.name for month in self.problem.rates.months if last < month.span.stop)

    def _energy(self, span: slice) -> Sum:
        """Σ h (buy·i − sell·x)."""
        rates, hours = self.problem.rates, self.problem.timeline.hours
        bought = Sum.of(self.imports[span], hours * rates.import_per_kwh[span])
        return bought + Sum.of(self.exports[span], -hours * rates.export_per_kwh[span])

    def _surplus(self, nettings: list[Netting]) -> Sum:
        """refund·max(−N, 0) for a year's imports less exports N, less that before."""
        net_before_kwh = self.problem.carry.actual.year_totals.get(nettings[0].key, 0.0)
        intervals, hours = np.concatenate([one.intervals for one in nettings]), self._hours
        surplus = Sum.of(self.exports[intervals], hours) + Sum.of(self.imports[intervals], -hours)
        refund = nettings[0].refund_per_kwh
        return self.program.hinge(surplus - net_before_kwh, refund) - refund * max(
            -net_before_kwh, 0
        )

    def _carry_credit(self, by_month: dict[str, Sum]) -> None:
        """A month pays max(its energy charges − the credit brought in, 0). The rest is carried."""
        carried: Sum | None = None
        for settlement in self.problem.rates.settlements:
            if settlement.credit is None:
                continue
            before = settlement.balance(self.problem.carry.actual.year_totals)
            short = by_month[settlement.month] + (carried or Sum(constant=before)) * -1.0
            paid = self.program.hinge(short, 1.0)
            by_month[settlement.month] = paid - (0.0 if carried else max(-before, 0.0))
            carried = paid + short * -1.0
            if settlement.credit.is_due:
                by_month[settlement.month] += carried * -settlement.credit.paid_out_share
                carried = Sum()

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
            billed_kw = self._demand.billed_kw(tiers.demand)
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
