"""What a site that plans on a forecast's band holds back, to defend its peak target."""

from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.problem import Problem
from stowatt.solver.kernel import Task
from stowatt.strategies.hedging.band import Band
from stowatt.strategies.hedging.peaks import peak_targets
from stowatt.strategies.hedging.reserves import Reserves


class Reserve(NamedTuple):
    target_kw: Floats
    """The import that it defends in each interval; ∞ where no demand charge applies."""
    floor_kwh: Floats
    """The stored energy that holds the later targets under a load at the top of the band."""

    @classmethod
    def of(cls, problem: Problem, task: Task) -> "Reserve | None":
        """As the strategy `optimal` sets it. None without a band or a demand charge."""
        band = Band.of(problem)
        if band is None or task.demand is None:
            return None
        target_kw = peak_targets(problem, task, band, open_end=problem.is_open_ended).cap_kw
        reserves = Reserves.of(task, band, target_kw, problem.battery.discharge_kw)
        return cls(target_kw, task.min_kwh + reserves.kwh[0])

    def applied_to(self, task: Task) -> Task:
        """A peak up to the target will be paid for anyway, so shaving it further earns nothing."""
        assert task.demand is not None
        paid_for_kw = task.demand.peaks_kw(np.where(self.target_kw < np.inf, self.target_kw, 0.0))
        return task._replace(demand=task.demand._replace(paid_for_kw=paid_for_kw))
