"""What a battery is worth under the site's own strategy and tariff."""

from dataclasses import replace

import numpy as np

from stowatt.backtest.foresight import Foresight
from stowatt.backtest.loop import simulate
from stowatt.base.series import Series
from stowatt.base.timeline import Floats, Timeline
from stowatt.costs import Carry, account
from stowatt.economics.appraisal import Appraisal, appraise
from stowatt.economics.totals import Totals
from stowatt.planning import known_problem, solve
from stowatt.problem import Problem
from stowatt.site import Site
from stowatt.site.flows import Flows
from stowatt.sizing.quick_plan import QuickPlanner, as_the_year_before, demands_kw
from stowatt.tariffs import Markets, Usage


class Simulated:
    def __init__(
        self, markets: Markets, load: Series, timeline: Timeline, foresight: Foresight
    ) -> None:
        self._markets, self._load, self._timeline = markets, load, timeline
        self._foresight = foresight

    def appraise(self, site: Site) -> Appraisal:
        """A growing load is run for four of its years, and interpolated between them."""
        terms, (first, later) = site.economics, self._totals(site, self._load)
        savings = np.array([first.yearly_bill_saving, later.yearly_bill_saving])
        if not (terms.load_growth_rate and terms.years):
            return appraise(site, first, None if later is first else savings)
        years, grown = np.linspace(0, terms.years - 1, 4), [later.yearly_bill_saving]
        for scale in (1 + terms.load_growth_rate) ** years[1:]:
            load = replace(self._load, values=self._load.values * scale)
            grown.append(self._totals(site, load)[1].yearly_bill_saving)
        return appraise(
            site, first, np.append(savings[0], np.interp(range(1, terms.years), years, grown))
        )

    def _totals(self, site: Site, load: Series) -> tuple[Totals, Totals]:
        """Of the first year and of the later ones, which differ if a charge looks back."""
        problem = known_problem(site, self._markets, load, self._timeline)
        looks_back = any(charge.remembers for charge in problem.rates.demand)
        if self._foresight == "forecast":
            run = simulate(site, self._markets, load, self._timeline, before=problem.carry)
            first = Totals.of(run, run.carry, run.rates, run.load_kw)
            later_kw = run.battery_kw
        elif problem.rates.is_linear and not looks_back:
            first = _billed(problem, solve(problem).battery_kw)
        else:
            planner = QuickPlanner(problem)
            first = _billed(problem, planner.plan().battery_kw)
            if looks_back:
                later_kw = planner.plan(repeated=True).battery_kw
        return first, _billed(problem, later_kw, repeated=True) if looks_back else first


def _billed(problem: Problem, battery_kw: Floats, *, repeated: bool = False) -> Totals:
    """With `repeated`, each bill starts from the peaks that a year like this one leaves to it."""
    rates, before = problem.rates, problem.carry
    load_kw = problem.load_kw - problem.battery.standby_kw
    if problem.missing is not None:
        load_kw = np.where(problem.missing, np.nan, load_kw)
    flows = Flows.of(problem.site, rates, load_kw, battery_kw, problem.pv_kw)
    if repeated:
        baseline, actual = (
            Usage(peaks_kw=as_the_year_before(rates, demands_kw(rates, grid_kw)))
            for grid_kw in flows[:2]
        )
        before = Carry(baseline=baseline, actual=actual)
        # The peaks that the tariff states are those before the first year.
        rates = replace(rates, demand=tuple(replace(one, stated_kw=()) for one in rates.demand))
    costs, carry = account(problem.battery, rates, load_kw, battery_kw, before, flows=flows)
    return Totals.of(costs, carry, rates, load_kw)
