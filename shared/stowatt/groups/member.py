"""One battery as its group's coordinator sees it: something that answers prices with a plan."""

from copy import copy
from typing import NamedTuple

import numpy as np

from stowatt.base.errors import PlanError
from stowatt.base.timeline import Floats
from stowatt.groups.coupled import steps_under
from stowatt.groups.placement import Placement
from stowatt.groups.reserve import Reserve
from stowatt.problem import Problem
from stowatt.problem.check import TOLERANCE
from stowatt.site.solar import Curtailment
from stowatt.solver.curves import path_cost
from stowatt.solver.kernel import Task


class Penalties(NamedTuple):
    """For each kWh that a site lacks. They outbid its costs, and give way to the group's bounds."""

    ending: float
    reserve: float


class Member:
    """Its plans are steps of stored energy, with one more step after the horizon.

    That step makes up the final charge at a steep price, so the ending gives way to the group's
    limit, as it does to a site's own, and to nothing else. A dip into the reserve costs more still.
    Every plan keeps to all of the battery's limits. A running loss is left to the caller.
    """

    def __init__(
        self, problem: Problem, placement: Placement, own_kw: Floats, penalties: Penalties
    ) -> None:
        self._problem, self._placement, self._penalties = problem, placement, penalties
        task = Task.of(problem)._replace(running_loss_kw=0.0, retention=1.0)
        self._curtailment, self._coupled = task.curtailment, problem.coupled
        is_optimal = problem.site.strategy.name == "optimal"
        self.reserve = Reserve.of(problem, task) if is_optimal else None
        if not (is_optimal and problem.rates.is_linear):
            task = _keeping_to(task, own_kw)
        elif self.reserve:
            task = self.reserve.applied_to(task)
        self.is_exact = not (self.reserve or self._coupled or self._curtailment)
        """Whether its answers are sure to be the cheapest."""
        self.power_kw = problem.battery.power_kw
        self.typical_price_per_kw = float(np.abs(task.buy).mean() or 1.0) * task.hours

        own_kwh = self._stored_kwh(own_kw)
        self._floor_kwh = np.minimum(self.reserve.floor_kwh, own_kwh) if self.reserve else None
        if self.reserve or self._coupled:  # Its own plan may end short of the problem's charge.
            task = task._replace(final_kwh=own_kwh.item(-1))
        self._task = _with_open_ending(task, penalties.ending)
        self._knots, self._slopes, _ = self._task.curves()
        self.own_steps = np.append(problem.battery.stored_kwh(own_kw, task.hours), 0.0)

    def battery_kw(self, steps_kwh: Floats) -> Floats:
        """On the site's timeline."""
        return self._task.power_kw(steps_kwh)[:-1]

    def flow_kw(self, steps_kwh: Floats) -> Floats:
        """What the battery and curtailed solar add to the load, on the group's timeline."""
        added_kw = self.battery_kw(steps_kwh)
        if self._curtailment:
            added_kw += self._curtailment.of_flow(self._problem.load_kw + added_kw)
        return self._placement.to_group(added_kw)

    def cost(self, steps_kwh: Floats) -> float:
        """Up to a constant."""
        task, cost = self._task, path_cost(self._knots, self._slopes, steps_kwh)
        cost += self._penalties.reserve * self._dip_kwh(steps_kwh)
        if task.demand is None:
            return cost
        peaks_kw = task.demand.peaks_kw(task.load_kw + task.power_kw(steps_kwh))
        return cost + float(task.demand.rates @ peaks_kw)

    def answer(self, price_per_kw: Floats) -> Floats:
        """The cheapest plan if each of the group's intervals costs this much more."""
        return self._cheapest(self._plans(self._task, self.own_steps, price_per_kw), price_per_kw)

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
        plans = self._plans(narrowed, steps_kwh, price_per_kw)
        if not self.is_exact:
            plans = [steps_kwh, *(one for one in plans if self._is_within(narrowed, one))]
        return self._cheapest(plans, price_per_kw)

    def fitted(self, steps_kwh: Floats) -> Floats:
        """The steps, cut back to self-discharge, the taper and the cycle limit."""
        if self._coupled is None:
            return steps_kwh
        battery_kw = self._problem.fit(self.battery_kw(steps_kwh))
        lacking_kwh = self._task.final_kwh - self._stored_kwh(battery_kw)[-1]
        return np.append(
            self._problem.battery.stored_kwh(battery_kw, self._task.hours), lacking_kwh
        )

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

    def _plans(self, task: Task, known_kwh: Floats, price_per_kw: Floats) -> list[Floats]:
        """The cheapest plan and, if that dips into the reserve, the cheapest that does not.

        `known_kwh` are steps that the task allows.
        """
        extra = np.append(self._placement.sum_of(price_per_kw) / task.hours, 0.0)
        task = task._replace(buy=task.buy + extra, sell=task.sell + extra)
        plans = [self._solve(task, known_kwh)]
        if self._floor_kwh is not None and self._dip_kwh(plans[0]):
            floor_kwh = np.minimum(self._floor_kwh, self._stored_kwh(self.battery_kw(known_kwh)))
            min_kwh = np.maximum(task.min_kwh, np.append(floor_kwh, -np.inf))
            plans.append(self._solve(task._replace(min_kwh=min_kwh), known_kwh))
        return plans

    def _cheapest(self, plans: list[Floats], price_per_kw: Floats) -> Floats:
        if len(plans) == 1:
            return plans[0]
        return min(plans, key=lambda one: self.cost(one) + price_per_kw @ self.flow_kw(one))

    def _solve(self, task: Task, known_kwh: Floats) -> Floats:
        if self._coupled is None:
            return self._plain_steps(task)
        return self.fitted(steps_under(self._coupled, task, known_kwh, self._plain_steps))

    def _plain_steps(self, task: Task) -> Floats:
        steps_kwh = task.cheapest_steps(search=False)
        if steps_kwh is None:
            site = self._problem.site.id
            raise PlanError(f"the search for the peak of site {site!r} did not close")
        return steps_kwh

    def _is_within(self, task: Task, steps_kwh: Floats) -> bool:
        power_kw, slack_kw = task.power_kw(steps_kwh), TOLERANCE * self.power_kw
        is_within = (task.min_kw - slack_kw <= power_kw) & (power_kw <= task.max_kw + slack_kw)
        return bool(is_within[:-1].all())

    def _dip_kwh(self, steps_kwh: Floats) -> float:
        """The most of its reserve that is spent at any time."""
        if self._floor_kwh is None:
            return 0.0
        return float(
            (self._floor_kwh - self._stored_kwh(self.battery_kw(steps_kwh))).max(initial=0)
        )

    def _stored_kwh(self, battery_kw: Floats) -> Floats:
        problem, battery = self._problem, self._problem.battery
        soc = battery.soc_path(problem.initial_soc, battery_kw, problem.timeline.hours)
        return soc * battery.capacity_kwh


def highest_price(problem: Problem) -> float:
    """No kWh is worth more to this site than its dearest price, wear and demand rates together."""
    rates = problem.rates
    energy = max(np.abs(rates.import_per_kwh).max(), np.abs(rates.export_per_kwh).max())
    demand = sum(charge.rate_per_kw for charge in rates.demand) / rates.timeline.hours
    return float(energy + demand + problem.battery.wear_per_kwh)


def _keeping_to(task: Task, own_kw: Floats) -> Task:
    """A task whose only aim is the strategy's own plan: each kWh off it costs the mean price."""
    price = np.full(len(own_kw), np.abs(task.buy).mean() or 1.0)
    return task._replace(
        load_kw=-own_kw, buy=price, sell=-price, wear_per_kwh=0.0, demand=None, curtailment=None
    )


def _with_open_ending(task: Task, price: float) -> Task:
    reach_kw = max(task.max_kwh.max(), task.initial_kwh) / task.charge_gain
    demand, curtailment = task.demand, task.curtailment
    if curtailment:
        floor_kw, pv_kw = curtailment
        curtailment = Curtailment(np.append(floor_kw, -np.inf), np.append(pv_kw, 0.0))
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
        curtailment=curtailment,
    )
