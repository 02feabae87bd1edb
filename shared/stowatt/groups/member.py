"""One battery as its group's coordinator sees it: something that answers prices with a plan."""

from copy import copy

import numpy as np

from stowatt.base.errors import PlanError
from stowatt.base.timeline import Floats
from stowatt.groups.placement import Placement
from stowatt.problem import Problem
from stowatt.solver.curves import path_cost
from stowatt.solver.kernel import Task


class Member:
    """Its plans are steps of stored energy, with one more step after the horizon.

    That step makes up the final charge at a steep price, so the ending gives way to the group's
    limit, as it does to a site's own, and to nothing else.
    """

    def __init__(self, problem: Problem, placement: Placement, own_kw: Floats, ending_price: float):
        self._placement, self._site = placement, problem.site.id
        task = Task.of(problem).plain()
        if problem.site.strategy.name != "optimal" or not problem.rates.is_linear:
            task = _keeping_to(task, own_kw)
        self.power_kw = problem.battery.power_kw
        self.typical_price_per_kw = float(np.abs(task.buy).mean() or 1.0) * task.hours
        self._task = _with_open_ending(task, ending_price)
        self._knots, self._slopes, _ = self._task.curves()
        self.own_steps = np.append(problem.battery.stored_kwh(own_kw, task.hours), 0.0)

    def battery_kw(self, steps_kwh: Floats) -> Floats:
        """On the site's timeline."""
        return self._task.power_kw(steps_kwh)[:-1]

    def flow_kw(self, steps_kwh: Floats) -> Floats:
        """The battery's power on the group's timeline."""
        return self._placement.to_group(self.battery_kw(steps_kwh))

    def cost(self, steps_kwh: Floats) -> float:
        """Up to a constant."""
        task, cost = self._task, path_cost(self._knots, self._slopes, steps_kwh)
        if task.demand is None:
            return cost
        peaks_kw = task.demand.peaks_kw(task.load_kw + task.power_kw(steps_kwh))
        return cost + float(task.demand.rates @ peaks_kw)

    def answer(self, price_per_kw: Floats) -> Floats:
        """The cheapest plan if each of the group's intervals costs this much more."""
        return self._solve(self._task, price_per_kw)

    def adjust(
        self, steps_kwh: Floats, down_kw: Floats, up_kw: Floats, price_per_kw: Floats
    ) -> Floats:
        """Like `answer`, but within these distances of the power that the steps give."""
        task, least_of = self._task, self._placement.least_of
        now_kw = task.power_kw(steps_kwh)
        narrowed = task._replace(
            min_kw=np.maximum(task.min_kw, now_kw - np.append(least_of(down_kw), np.inf)),
            max_kw=np.minimum(task.max_kw, now_kw + np.append(least_of(up_kw), np.inf)),
        )
        return self._solve(narrowed, price_per_kw)

    def keeping_directions(self, steps_kwh: Floats) -> "Member":
        """This member, starting from these steps, and reversing none of them."""
        task, member = self._task, copy(self)
        moving_kw = task.power_kw(steps_kwh)
        member.own_steps = steps_kwh
        member._task = task._replace(
            min_kw=np.where(moving_kw > 0, 0.0, task.min_kw),
            max_kw=np.where(moving_kw < 0, np.minimum(task.max_kw, 0), task.max_kw),
        )
        return member

    def _solve(self, task: Task, price_per_kw: Floats) -> Floats:
        extra = np.zeros(len(task.buy))
        extra[:-1] = self._placement.sum_of(price_per_kw) / task.hours
        priced = task._replace(buy=task.buy + extra, sell=task.sell + extra)
        steps_kwh = priced.cheapest_steps(search=False)
        if steps_kwh is None:
            raise PlanError(f"the search for the peak of site {self._site!r} did not close")
        return steps_kwh


def highest_price(problem: Problem) -> float:
    """No kWh is worth more to this site than its dearest price, wear and demand rates together."""
    rates = problem.rates
    energy = max(np.abs(rates.import_per_kwh).max(), np.abs(rates.export_per_kwh).max())
    demand = sum(charge.rate_per_kw for charge in rates.demand) / rates.timeline.hours
    return float(energy + demand + problem.battery.wear_per_kwh)


def _keeping_to(task: Task, own_kw: Floats) -> Task:
    """A task whose only aim is the strategy's own plan: each kWh off it costs the mean price."""
    price = np.full(len(own_kw), np.abs(task.buy).mean() or 1.0)
    return task._replace(load_kw=-own_kw, buy=price, sell=-price, wear_per_kwh=0.0, demand=None)


def _with_open_ending(task: Task, price: float) -> Task:
    reach_kw = max(task.max_kwh[0], task.initial_kwh) / task.charge_gain
    demand = task.demand
    if demand is not None:
        uncharged = np.full_like(demand.charges[:1], -1)
        demand = demand._replace(charges=np.vstack([demand.charges, uncharged]))
    return task._replace(
        load_kw=np.append(task.load_kw, 0.0),
        buy=np.append(task.buy, price),
        sell=np.append(task.sell, -price),
        min_kw=np.append(task.min_kw, -reach_kw),
        max_kw=np.append(task.max_kw, reach_kw),
        min_kwh=np.append(task.min_kwh, task.min_kwh[-1]),
        max_kwh=np.append(task.max_kwh, task.max_kwh[-1]),
        demand=demand,
    )
