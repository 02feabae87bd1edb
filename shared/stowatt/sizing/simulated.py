"""What a battery is worth under the site's own strategy and tariff."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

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
from stowatt.sizing.paid_peaks import without_own_peaks
from stowatt.sizing.quick_plan import QuickPlanner, as_the_year_before, demands_kw
from stowatt.tariffs import Markets, Usage


class Simulated:
    def __init__(self, markets: Markets, load: Series, timeline: Timeline) -> None:
        self._markets, self._load, self._timeline = markets, load, timeline
        self.progress: Callable[[float], None] = lambda share_done: None
        """Told how far the backtest at hand has come."""

    def __reduce__(self) -> tuple[type[Self], tuple[Markets, Series, Timeline]]:
        """A copy in another process reports no progress."""
        return type(self), (self._markets, self._load, self._timeline)

    def with_perfect_foresight(self, site: Site) -> Appraisal:
        return self._appraise(site, "perfect")

    def on_forecasts(self, site: Site) -> Appraisal:
        return self._appraise(site, "forecast")

    def _appraise(self, site: Site, foresight: Foresight) -> Appraisal:
        """A growing load is planned for four of its years, and interpolated between them.

        Only the first is backtested. The others keep the same share of the perfect saving.
        """
        terms, (first, later) = site.economics, self._totals(site, self._load, foresight)
        savings = np.array([first.yearly_bill_saving, later.yearly_bill_saving])
        if not (terms.load_growth_rate and terms.years):
            return appraise(site, first, None if later is first else savings)

        def planned(year: float) -> float:
            values = self._load.values * (1 + terms.load_growth_rate) ** year
            load = replace(self._load, values=values)
            return self._totals(site, load, "perfect")[1].yearly_bill_saving

        years = np.linspace(0, terms.years - 1, 4)
        now = savings[1] if foresight == "perfect" else planned(0)
        kept = savings[1] / now if now > 0 else 1.0
        grown = [savings[1], *(kept * planned(year) for year in years[1:])]
        return appraise(
            site, first, np.append(savings[0], np.interp(range(1, terms.years), years, grown))
        )

    def _totals(self, site: Site, load: Series, foresight: Foresight) -> tuple[Totals, Totals]:
        """Of the first year and of the later ones, which differ if a charge looks back."""
        problem = known_problem(site, self._markets, load, self._timeline)
        before = without_own_peaks(problem.carry.actual, problem.rates)
        problem = replace(problem, carry=Carry(baseline=before, actual=before))
        looks_back = any(charge.remembers for charge in problem.rates.demand)
        if foresight == "forecast":
            run = simulate(
                site, self._markets, load, self._timeline, foresight, self._report, problem.carry
            )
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

    def _report(self, intervals_done: int) -> None:
        self.progress(intervals_done / self._timeline.count)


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
