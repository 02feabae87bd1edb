"""Plans on the kernel under a charge taper or a cycle limit, for prices per kWh.

Convex curves under a cycle limit are solved exactly. Otherwise a grid of charges proposes a plan.
A convex problem is then drawn around that plan, and its exact answer is at least as good.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.problem import Problem
from stowatt.problem.coupled_reach import follow
from stowatt.problem.envelope import Envelope, under_coupled
from stowatt.problem.storage import SLACK_KWH, CoupledBounds, StepBounds
from stowatt.solver.charge_grid import grid_path
from stowatt.solver.convex import convex_path
from stowatt.solver.curves import convex_cover, convex_hull, path_cost
from stowatt.solver.cycles import path_within_cycles
from stowatt.solver.kernel import Task

_MOST_DAYS = 8
"""Under a cycle limit, each day adds a price to search for. Beyond these, HiGHS is quicker."""
_MOST_PROPOSALS = 4


class CoupledPlan(NamedTuple):
    battery_kw: Floats
    is_rough: bool
    """A cycle limit was met by a search, which may end well short of the best plan."""
    cost_of: Callable[[Floats], float]
    """Of any power for this problem, up to a constant."""


def coupled_plan(problem: Problem) -> CoupledPlan | None:
    """None for a problem with demand charges, or one that is too long."""
    # A strategy may have narrowed the envelope with no eye to the coupled limits.
    envelope = under_coupled(problem.envelope, problem.coupled)
    if problem.rates.demand or not envelope.coupled or len(envelope.coupled.days) > _MOST_DAYS:
        return None
    names = ("max_kw", "min_kwh", "max_kwh", "final_kwh")
    task = Task.of(problem)._replace(**{name: getattr(envelope, name) for name in names})
    if (retained := task.retained()) is None:
        return None
    knots, slopes, convex = task.curves()
    search = _Search(envelope, task, envelope.coupled.bounds, knots, slopes, retained)
    is_exact, battery = convex and not envelope.coupled.taper, problem.battery
    steps_kwh = (
        search.exact(knots, slopes, task.max_kwh).steps_kwh if is_exact else search.best_steps()
    )
    return CoupledPlan(
        task.power_kw(steps_kwh),
        is_rough=not is_exact and battery.max_cycles_per_day is not None,
        cost_of=lambda kw: path_cost(knots, slopes, battery.stored_kwh(kw, task.hours)),
    )


class _Plan(NamedTuple):
    steps_kwh: Floats
    cycle_price: Floats
    """What the cycle limit adds to the cost of a discharged kWh, in each interval."""


@dataclass(frozen=True)
class _Search:
    envelope: Envelope
    task: Task
    coupled: CoupledBounds
    knots: Floats
    slopes: Floats
    retained: Floats

    def exact(self, knots: Floats, slopes: Floats, max_kwh: Floats) -> _Plan:
        """For convex curves and no taper. Whatever the answer, it is made to keep every limit."""
        task, retained, coupled = self.task._replace(max_kwh=max_kwh), self.retained, self.coupled
        knots, slopes, ends = task.without_leak(knots, slopes, retained)
        if self.envelope.battery.max_cycles_per_day:
            days = coupled.midnights, coupled.left_kwh
            steps, price = path_within_cycles(knots, slopes, ends, retained, *days)
        else:
            steps, price = convex_path(knots, slopes, *ends)[0], np.zeros(len(knots))
        return _Plan(follow(steps * retained, self._bounds, coupled), price)

    def best_steps(self) -> Floats:
        """The grid knows a cycle limit only as a price, which each plan corrects by half."""
        knots, slopes = self.knots, self.slopes
        price, plans = np.zeros(len(knots)), []
        if self.envelope.battery.max_cycles_per_day:
            price = self.exact(knots, convex_hull(knots, slopes), self.task.max_kwh).cycle_price
        for _ in range(_MOST_PROPOSALS):
            priced = slopes - (knots[:, :-1] < 0) * price[:, None]
            plan = self._improved(grid_path(knots, priced, self._bounds, self.coupled))
            plans.append(plan.steps_kwh)
            if np.abs(plan.cycle_price - price).max() <= 1e-3 * price.max():
                break
            price = (price + plan.cycle_price) / 2
        cost = partial(path_cost, knots, slopes)
        best = min(plans, key=cost)
        return min(best, self._improved(best).steps_kwh, key=cost)

    @cached_property
    def _bounds(self) -> StepBounds:
        return StepBounds.ending(self.knots, *self.task.ends())

    def _improved(self, steps_kwh: Floats) -> _Plan:
        """The best plan on convex curves that touch the real ones at these steps."""
        knots, max_kwh = self.knots, self.task.max_kwh
        slopes = convex_cover(knots, self.slopes, steps_kwh)
        if self.envelope.battery.charge_taper:
            most_kwh, highest_kwh = self._taper_as_bounds(steps_kwh)
            knots = np.minimum(knots, np.maximum(most_kwh, knots[:, 0])[:, None])
            max_kwh = np.minimum(max_kwh, np.append(highest_kwh[1:], np.inf))
        return self.exact(knots, slopes, max_kwh)

    def _taper_as_bounds(self, steps_kwh: Floats) -> tuple[Floats, Floats]:
        """A largest step for each interval, and the highest charge from which the taper allows it.

        The step lies halfway from the one taken to the one allowed, so that both bounds have room.
        """
        retention, _, from_kwh, _, gain_kwh, _, _ = self.coupled
        after_kwh = (self.task.initial_kwh + np.cumsum(steps_kwh / self.retained)) * self.retained
        before_kwh = np.append(self.task.initial_kwh, after_kwh[:-1])
        leak_kwh = (1 - retention) * before_kwh
        taken_kwh = np.maximum(steps_kwh - leak_kwh, gain_kwh[-1])
        allowed_kwh = np.interp(before_kwh, from_kwh, gain_kwh)
        most_kwh = np.minimum((taken_kwh + allowed_kwh) / 2, allowed_kwh)
        # The gain falls as the charge rises. Where it is level, this finds the far end.
        falling_kwh = np.maximum.accumulate(-gain_kwh)
        highest_kwh = np.interp(SLACK_KWH - most_kwh, falling_kwh, from_kwh, right=np.inf)
        return most_kwh + leak_kwh, np.maximum(highest_kwh, before_kwh)
