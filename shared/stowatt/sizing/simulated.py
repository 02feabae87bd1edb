"""What a battery is worth under the site's own strategy and tariff."""

from dataclasses import replace

import numpy as np

from stowatt.backtest.foresight import Foresight
from stowatt.backtest.loop import simulate
from stowatt.base.series import Series
from stowatt.base.timeline import Timeline
from stowatt.costs import Carry, account
from stowatt.economics.appraisal import Appraisal, appraise
from stowatt.economics.totals import Totals
from stowatt.planning import known_problem, solve
from stowatt.problem import Problem
from stowatt.problem.schedule import Schedule
from stowatt.site import Site
from stowatt.tariffs import Markets, Usage


class Simulated:
    def __init__(
        self, markets: Markets, load: Series, timeline: Timeline, foresight: Foresight
    ) -> None:
        self._markets, self._load, self._timeline = markets, load, timeline
        self._foresight = foresight

    def appraise(self, site: Site) -> Appraisal:
        """A growing load is run for four of its years, and interpolated between them."""
        terms, first = site.economics, self._totals(site, self._load)
        if not (terms.load_growth_rate and terms.years):
            return appraise(site, first)
        years, savings = np.linspace(0, terms.years - 1, 4), [first.yearly_bill_saving]
        for scale in (1 + terms.load_growth_rate) ** years[1:]:
            load = replace(self._load, values=self._load.values * scale)
            savings.append(self._totals(site, load).yearly_bill_saving)
        return appraise(site, first, np.interp(np.arange(terms.years), years, savings))

    def _totals(self, site: Site, load: Series) -> Totals:
        if self._foresight == "forecast":
            run = simulate(site, self._markets, load, self._timeline)
            return Totals.of(run, run.carry, run.rates, run.load_kw)
        problem = known_problem(site, self._markets, load, self._timeline)
        plan = _quick_plan(problem)
        costs, carry = account(site.battery, problem.rates, plan.load_kw, plan.battery_kw)
        return Totals.of(costs, carry, problem.rates, plan.load_kw)


def _quick_plan(problem: Problem) -> Schedule:
    """Plan on linear rates, since the exact model takes seconds for each size.

    Tiers are planned at their first price and minimum charges are ignored. Under a ratchet, a
    first plan finds how low each peak can go, and a second leaves alone whatever lies under the
    floors that those peaks set. The caller bills the result under the whole tariff.
    """
    rates = problem.rates
    if rates.is_linear:
        return solve(problem)
    demand = tuple(replace(charge, steps=(), looks_back=()) for charge in rates.demand)
    problem = replace(problem, rates=replace(rates, demand=demand, tiers={}, standing={}))
    plan = solve(problem)
    grid_kw = np.nan_to_num(plan.grid_kw)
    peaks_kw = {charge.key: float(grid_kw[charge.intervals].max(initial=0)) for charge in demand}
    floors_kw = {
        charge.key: max(share * peaks_kw.get(key, 0.0) for key, share in charge.looks_back)
        for charge in rates.demand
        if charge.looks_back
    }
    if not floors_kw:
        return plan
    return solve(replace(problem, carry=Carry(actual=Usage(peaks_kw=floors_kw))))
