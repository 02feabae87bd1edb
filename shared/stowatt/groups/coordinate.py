"""Fit the batteries' plans under shared bounds, by Dantzig–Wolfe decomposition (1960).

A toll on each interval is sent to the sites, each answers with its cheapest plan, and a small
linear program finds the best mix of all answers so far. Answers to one common toll also give a
lower bound on the joint optimum, so the search knows how close it is.

On its own that is slow, since all sites flee a toll to the same other interval. So most answers
come from sweeps: the sites answer in turn, and the toll follows the crowding that they leave.
"""

from collections.abc import Sequence

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.groups.master import Bounds, Master
from stowatt.groups.member import Member

GAP = 2e-3
"""The search stops this close to its lower bound, as a share of the group's saving."""

BUNDLES = 40
"""Sites answer and are mixed in this many bundles, which keeps the program small."""

_MOST_ROUNDS = 60
_SWEEPS = 3  # In each round.
_STIFFNESS = 3.0  # How many times over a toll rises if all the batteries' power is in excess.
_EASING = 0.5
_SLACK_KW = 1e-7


def coordinate(members: Sequence[Member], bounds: Bounds) -> list[Floats]:
    """Each member's steps of stored energy."""
    plans = _settle(members, _best_blend(members, bounds), bounds)
    if bounds.excess_kw(_total_kw(members, plans))[bounds.signs < 0].max() <= 10 * _SLACK_KW:
        return plans
    # The blend counted on losses that it does not have. With directions fixed, it is exact.
    fixed = [member.keeping_directions(steps) for member, steps in zip(members, plans, strict=True)]
    return _settle(members, _best_blend(fixed, bounds), bounds)


def _best_blend(members: Sequence[Member], bounds: Bounds) -> list[Floats]:
    market = _Market(members, bounds)
    tolls, lower_bound = np.zeros(bounds.room_kw.shape), -np.inf
    is_exact = all(member.is_exact for member in members)
    for done in range(_MOST_ROUNDS):
        for _ in range(_SWEEPS):
            tolls = market.sweep(tolls, _STIFFNESS / (1 + _EASING * done))
        swept = market.poll(tolls)
        mix_tolls = market.master.solve().tolls
        mixed = market.poll(mix_tolls)
        tolls = tolls if swept > mixed else mix_tolls
        # Inexact answers prove no bound. They show only whether the mix can still be improved.
        lower_bound = max(lower_bound, swept, mixed) if is_exact else mixed
        mix = market.master.solve()
        # A limit can eat up the whole saving, and a breach can dwarf it.
        saving = np.clip(
            abs(market.own_saving - mix.cost), market.own_saving / 10, market.own_saving
        )
        if mix.cost - lower_bound <= GAP * saving + 1e-5 * abs(mix.cost) + 1e-9:
            break
    blended = zip(members, market.blend(mix.weights), strict=True)
    return [member.fitted(steps) for member, steps in blended]  # A mix can outrun a taper.


class _Market:
    """Asks the members for plans, and keeps every answer. Costs count from their own plans'."""

    def __init__(self, members: Sequence[Member], bounds: Bounds) -> None:
        count = min(BUNDLES, len(members))
        self._members, self._bounds = members, bounds
        self._bundles = [members[first::count] for first in range(count)]
        self._own_costs = [sum(m.cost(m.own_steps) for m in bundle) for bundle in self._bundles]
        self.own_saving = abs(sum(m.cost(0 * m.own_steps) for m in members) - sum(self._own_costs))
        self._power_kw = sum(member.power_kw for member in members)
        self._typical_toll = sum(member.typical_price_per_kw for member in members) / len(members)
        self._turns = np.random.default_rng(0)  # Seeded, so that the plan is repeatable.
        self._offers: list[tuple[int, list[Floats]]] = []
        self.master = Master(bounds, count)
        self._flows_kw = np.zeros((count, bounds.room_kw.shape[1]))
        for index, bundle in enumerate(self._bundles):
            _, self._flows_kw[index] = self._offer(index, [m.own_steps for m in bundle])

    def sweep(self, tolls: Floats, stiffness: float) -> Floats:
        """Ask each bundle in turn, under tolls that rise with the excess. Returns their mean."""
        per_kw = stiffness * max(self._typical_toll, tolls.max()) / self._power_kw
        mean = np.zeros_like(tolls)
        for index in self._turns.permutation(len(self._bundles)):
            excess_kw = self._bounds.excess_kw(self._flows_kw.sum(axis=0))
            now = self._bounds.capped(np.maximum(tolls + per_kw * excess_kw, 0))
            _, self._flows_kw[index] = self._ask(index, self._bounds.signs @ now)
            mean += now / len(self._bundles)
        return mean

    def poll(self, tolls: Floats) -> float:
        """Ask everyone under the same tolls. Returns the lower bound that this proves."""
        price_per_kw = self._bounds.signs @ tolls
        answers = [self._ask(index, price_per_kw) for index in range(len(self._bundles))]
        paid = sum(cost + price_per_kw @ flow_kw for cost, flow_kw in answers)
        return float(paid - tolls[tolls > 0] @ self._bounds.room_kw[tolls > 0])

    def blend(self, weights: Floats) -> list[Floats]:
        """Each member's answers, mixed by the weights of their offers."""
        blended = [np.zeros_like(member.own_steps) for member in self._members]
        totals = np.bincount([index for index, _ in self._offers], weights)
        for (index, plans), weight in zip(self._offers, weights, strict=True):
            if weight:
                for steps, plan in zip(blended[index :: len(totals)], plans, strict=True):
                    steps += weight / totals[index] * plan
        return blended

    def _ask(self, index: int, price_per_kw: Floats) -> tuple[float, Floats]:
        return self._offer(index, [member.answer(price_per_kw) for member in self._bundles[index]])

    def _offer(self, index: int, plans: list[Floats]) -> tuple[float, Floats]:
        pairs = zip(self._bundles[index], plans, strict=True)
        cost = sum(member.cost(steps) for member, steps in pairs) - self._own_costs[index]
        flow_kw = _total_kw(self._bundles[index], plans)
        self.master.add(index, cost, flow_kw)
        self._offers.append((index, plans))
        return cost, flow_kw


def _settle(members: Sequence[Member], plans: list[Floats], bounds: Bounds) -> list[Floats]:
    """Let each member in turn plan again in the room that the others leave. No breach grows.

    A mix of charging and discharging loses less than its parts, so it draws a little less than
    the program counted on. This mends what that does to an export limit.
    """
    total_kw, settled = _total_kw(members, plans), []
    for member, steps in zip(members, plans, strict=True):
        excess_kw = bounds.excess_kw(total_kw)
        price_per_kw = (bounds.signs * bounds.penalties) @ (excess_kw > _SLACK_KW)
        over_kw, under_kw = (excess_kw[bounds.signs == sign].max(axis=0) for sign in (1, -1))
        # The penalty pays for mending a breach, and must not pay for going further.
        down_kw = np.minimum(
            np.maximum(-under_kw, 0), np.where(over_kw > _SLACK_KW, over_kw, np.inf)
        )
        up_kw = np.minimum(
            np.maximum(-over_kw, 0), np.where(under_kw > _SLACK_KW, under_kw, np.inf)
        )
        adjusted = member.adjust(steps, down_kw, up_kw, price_per_kw)
        total_kw += member.flow_kw(adjusted) - member.flow_kw(steps)
        settled.append(adjusted)
    return settled


def _total_kw(members: Sequence[Member], plans: list[Floats]) -> Floats:
    flows_kw = [member.flow_kw(steps) for member, steps in zip(members, plans, strict=True)]
    return np.asarray(np.sum(flows_kw, axis=0))
