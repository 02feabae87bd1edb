"""The cheapest path under demand charges, whether or not the cost curves are convex.

Under convex curves the peak search is exact. Otherwise it runs on their convex hull, which gives
a lower bound and first caps for the non-convex pass. If that leaves a gap, other caps are tried
for as long as the hull says that they could do better.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import Floats, Ints
from stowatt.problem import Problem
from stowatt.solver.convex import convex_path
from stowatt.solver.curves import convex_cover, convex_hull, path_cost, to_power
from stowatt.solver.nonconvex import nonconvex_path
from stowatt.solver.peaks import capped_curves, peak_path

CLOSE_ENOUGH = 1e-4
"""A non-convex search ends this near its lower bound, as a share of the saving."""

_SHIFTS = (0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1.0)
"""How far a cap is moved, as a share of the battery's range of power."""


class Passage(NamedTuple):
    """What `peak_path` needs to know of a stretch of intervals, in its order."""

    knots: Floats
    slopes: Floats
    min_kwh: Floats
    max_kwh: Floats
    initial_kwh: float
    final_kwh: float
    load_kw: Floats
    charge_gain: float
    discharge_gain: float

    def grid_kw(self, steps_kwh: Floats) -> Floats:
        return self.load_kw + to_power(steps_kwh, self.charge_gain, self.discharge_gain)

    def part(self, span: slice, steps_kwh: Floats) -> "Passage":
        """These intervals alone, entered and left at the charge that the steps give."""
        initial_kwh = self.initial_kwh + float(steps_kwh[: span.start].sum())
        return self._replace(
            knots=self.knots[span],
            slopes=self.slopes[span],
            min_kwh=self.min_kwh[span],
            max_kwh=self.max_kwh[span],
            initial_kwh=initial_kwh,
            final_kwh=initial_kwh + float(steps_kwh[span].sum()),
            load_kw=self.load_kw[span],
        )


class Demand(NamedTuple):
    charges: Ints
    """For each interval, the charges that cover it, padded with −1."""
    rates: Floats
    paid_for_kw: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Demand":
        rates, usage = problem.rates, problem.carry.actual
        count = rates.timeline.count
        if len(rates.demand) == 1 and len(rates.demand[0].intervals) == count:
            charges = np.zeros((count, 1), np.int64)
        else:
            covered = np.concatenate([charge.intervals for charge in rates.demand])
            charges = np.full((count, np.bincount(covered, minlength=1).max() or 1), -1)
            depth = np.zeros(count, np.int64)
            for index, charge in enumerate(rates.demand):
                charges[charge.intervals, depth[charge.intervals]] = index
                depth[charge.intervals] += 1
        return cls(
            charges,
            np.array([charge.rate_per_kw for charge in rates.demand], np.float64),
            np.array([rates.paid_for_kw(charge, usage) for charge in rates.demand], np.float64),
        )

    def peaks_kw(self, grid_kw: Floats) -> Floats:
        peaks_kw = np.append(self.paid_for_kw, 0.0)  # The padding's −1 lands on the extra entry.
        for column in self.charges.T:
            np.maximum.at(peaks_kw, column, grid_kw)
        return peaks_kw[:-1]


class _Trial(NamedTuple):
    cost: float
    steps_kwh: Floats


def path_under_demand(
    passage: Passage, demand: Demand, *, convex: bool, search: bool = True
) -> Floats | None:
    """The energy that each interval stores, or None if the peak search fails to close.

    Without `search`, non-convex curves are planned under the hull's caps and no others.
    """
    relaxed = passage if convex else _relax(passage)
    steps_kwh, caps_kw, proven = peak_path(*relaxed, *demand)
    if convex or not proven:
        return steps_kwh if proven else None
    if not search:
        return nonconvex_path(*_capped(passage, demand, caps_kw))

    bound = _judge(relaxed, demand, steps_kwh).cost
    resting = _judge(passage, demand, np.zeros(len(steps_kwh))).cost
    slack = CLOSE_ENOUGH * abs(resting - bound)
    best = _judge(passage, demand, steps_kwh)
    if best.cost > bound + slack / 1000:
        best = _judge(passage, demand, nonconvex_path(*_capped(passage, demand, caps_kw)))
    for index in range(len(demand.rates)):
        if best.cost > bound + slack:
            best = _judge(passage, demand, _move_cap(passage, demand, best.steps_kwh, index, slack))
    if best.cost > bound + slack:
        best = _polish(passage, demand, best)
    return best.steps_kwh


def _move_cap(
    whole: Passage, demand: Demand, steps_kwh: Floats, index: int, slack: float
) -> Floats:
    """The steps, planned again within one charge's span for the best of several caps."""
    covered = np.flatnonzero((demand.charges == index).any(axis=1))
    if not len(covered):
        return steps_kwh
    span = slice(covered[0], covered[-1] + 1)
    outside_kw = whole.grid_kw(steps_kwh)
    outside_kw[span] = 0
    demand = Demand(demand.charges[span], demand.rates, demand.peaks_kw(outside_kw))
    passage = whole.part(span, steps_kwh)
    relaxed = _relax(passage)

    best = _polish(passage, demand, _judge(passage, demand, steps_kwh[span]))
    start_kw = demand.peaks_kw(passage.grid_kw(best.steps_kwh))
    least_kw = demand.peaks_kw(passage.grid_kw(passage.knots[:, 0].copy()))[index]
    most_kw = demand.peaks_kw(passage.grid_kw(passage.knots[:, -1].copy()))[index]
    # Charges whose peak is the same interval's hold one another in place, so they also move as one.
    tied = np.isclose(start_kw, start_kw[index]) & np.isin(range(len(start_kw)), demand.charges)
    movers = [[index], np.flatnonzero(tied).tolist()] if tied.sum() > 1 else [[index]]
    for moved, edge_kw in product(movers, (least_kw, most_kw)):
        caps_kw, room_kw = start_kw.copy(), edge_kw - start_kw[index]
        for shift in _SHIFTS:
            shift_kw = min(shift * (most_kw - least_kw), abs(room_kw))
            caps_kw[moved] = start_kw[index] + np.copysign(shift_kw, room_kw)
            curves = _capped(relaxed, demand, caps_kw)
            hope = path_cost(*curves[:2], convex_path(*curves)[0]) + demand.rates @ caps_kw
            if not shift_kw or hope >= best.cost - slack:
                break
            trial = _judge(passage, demand, nonconvex_path(*_capped(passage, demand, caps_kw)))
            best = min(best, _polish(passage, demand, trial), key=lambda trial: trial.cost)
            if shift_kw == abs(room_kw):
                break
    return np.concatenate([steps_kwh[: span.start], best.steps_kwh, steps_kwh[span.stop :]])


def _polish(passage: Passage, demand: Demand, trial: _Trial) -> _Trial:
    """The exact optimum, caps included, on convex curves that touch the true ones at the trial."""
    cover = passage._replace(slopes=convex_cover(passage.knots, passage.slopes, trial.steps_kwh))
    polished = _judge(passage, demand, peak_path(*cover, *demand)[0])
    return polished if polished.cost < trial.cost else trial


def _relax(passage: Passage) -> Passage:
    return passage._replace(slopes=convex_hull(passage.knots, passage.slopes))


def _capped(
    passage: Passage, demand: Demand, caps_kw: Floats
) -> tuple[Floats, Floats, Floats, Floats, float, float]:
    """What either pass needs in order to plan under these caps."""
    gains = passage.charge_gain, passage.discharge_gain
    knots, slopes, _ = capped_curves(
        passage.knots, passage.slopes, passage.load_kw, *gains, *demand[:2], caps_kw
    )
    return knots, slopes, passage.min_kwh, passage.max_kwh, passage.initial_kwh, passage.final_kwh


def _judge(passage: Passage, demand: Demand, steps_kwh: Floats) -> _Trial:
    demand_cost = float(demand.rates @ demand.peaks_kw(passage.grid_kw(steps_kwh)))
    return _Trial(path_cost(passage.knots, passage.slopes, steps_kwh) + demand_cost, steps_kwh)
