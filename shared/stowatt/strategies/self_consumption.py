"""What most home batteries do out of the box."""

import numpy as np

from stowatt.strategies import Problem, Proposal, Strategy
from stowatt.strategies.own_use import balances_load


class SelfConsumption(Strategy):
    """Store any surplus and cover any demand, whatever the price."""

    def propose(self, problem: Problem) -> Proposal:
        battery_kw = problem.finish(-problem.load_kw)
        band_kw = np.where(balances_load(problem, battery_kw), 0.0, np.inf)
        return Proposal(battery_kw, grid_floor_kw=-band_kw, grid_cap_kw=band_kw)
