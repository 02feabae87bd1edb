"""What the strategies that minimise only some of the costs have in common."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from stowatt.base.model import Fraction
from stowatt.problem.envelope import Envelope, Limits, find_envelope, under_coupled
from stowatt.site import Site
from stowatt.solver import Solution, least_cost
from stowatt.strategies import Problem, Strategy


class RailwayCase(Strategy):
    """One of the cases of Energies 10:68 (2017), which share equations 10 to 14.

    Equation 11 as printed loses no energy; these use the battery's efficiencies.
    """

    midnight_soc: Fraction | None = None
    """The charge at every local midnight, as in equation 14. Free when left out."""

    def objection(self, site: Site) -> str | None:
        battery, soc = site.battery, self.midnight_soc
        if battery and soc is not None and not battery.floor_soc <= soc <= battery.max_soc:
            return f"midnight_soc {soc:g} lies outside the battery's range"
        return None

    def minimise(self, problem: Problem) -> Solution:
        if self.midnight_soc is not None:
            given = {one.name: getattr(problem, one.name) for one in fields(problem) if one.init}
            problem = _DayByDay(**given, midnight_soc=self.midnight_soc)
        return least_cost(problem)


@dataclass(frozen=True, eq=False)
class _DayByDay(Problem):
    """A problem in which each day ends at `midnight_soc`, or as near as it can get."""

    midnight_soc: float = field(kw_only=True)

    @cached_property
    def envelope(self) -> Envelope:
        timeline, limits = self.timeline, self.limits
        days, soc = [], self.initial_soc
        for _, span in timeline.days(self.rates.zone):
            wanted_soc = self.final_soc if span.stop == timeline.count else self.midnight_soc
            part = Limits(limits.min_kw[span], limits.max_kw[span], limits.excess_kw[span])
            waypoint = None
            if self.waypoint and span.start <= self.waypoint[0] < span.stop:
                waypoint = self.waypoint[0] - span.start, self.waypoint[1]
            day = find_envelope(self.battery, timeline.hours, part, soc, wanted_soc, waypoint)
            day.min_kwh[-1] = day.max_kwh[-1] = day.final_kwh
            days.append(day)
            soc = day.final_kwh / self.battery.capacity_kwh
        whole = replace(
            days[0],
            min_kw=np.concatenate([day.min_kw for day in days]),
            max_kw=np.concatenate([day.max_kw for day in days]),
            min_kwh=np.concatenate([day.min_kwh for day in days]),
            max_kwh=np.concatenate([day.max_kwh for day in days]),
            final_kwh=days[-1].final_kwh,
        )
        return under_coupled(whole, self.coupled)


def with_wear(problem: Problem, cost_per_kwh: float) -> Problem:
    battery = problem.battery.model_copy(update={"wear_cost_per_kwh": cost_per_kwh})
    return replace(problem, site=problem.site.model_copy(update={"battery": battery}))


def energy_only(problem: Problem) -> Problem:
    """The same problem with nothing to pay but each interval's price per kWh."""
    return replace(problem, rates=replace(problem.rates, demand=(), tiers={}, standing={}))
