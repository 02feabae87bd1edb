"""Case 2 of Energies 10:68 (2017), on a railway load under a time-of-use tariff."""

from dataclasses import replace

import numpy as np

from stowatt.site import Site
from stowatt.strategies import Problem, Proposal
from stowatt.strategies.charges import RailwayCase, energy_only, with_wear

_TIE_BREAK = 1e-6
"""A cost per kWh delivered, as a share of the demand rate: too small to give up any shaving."""


class PeakShaving(RailwayCase):
    """Minimise the demand charges, and ignore energy prices and wear: equation 8.

    Many schedules reach the same peaks. With the load known, this takes one that cycles least.
    On a forecast it refills as early as the peaks allow, to be ready for a load it did not expect.
    """

    def objection(self, site: Site) -> str | None:
        if not site.tariff.has_demand_charges:
            return "it needs a tariff with a demand charge"
        return super().objection(site)

    def propose(self, problem: Problem) -> Proposal:
        demand, free = problem.rates.demand, np.zeros(problem.timeline.count)
        rates = replace(
            energy_only(problem).rates, import_per_kwh=free, export_per_kwh=free, demand=demand
        )
        rate = max((charge.rate_per_kw for charge in demand), default=0.0) or 1.0
        demand_only = with_wear(replace(problem, rates=rates), _TIE_BREAK * rate)
        battery_kw, solver = self.minimise(demand_only)
        cap_kw = problem.free_import_kw(problem.load_kw + battery_kw)
        if problem.forecast is not None and self.midnight_soc is None:
            battery_kw = problem.finish(np.minimum(cap_kw - problem.load_kw, problem.limits.max_kw))
        return Proposal(battery_kw, grid_cap_kw=cap_kw, solver=solver)
