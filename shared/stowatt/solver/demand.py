"""The cheapest path under demand charges, whether or not the cost curves are convex.

Under convex curves the peak search is exact. Otherwise it runs on their convex hull, which gives
a lower bound and first caps for the non-convex pass. If that leaves a gap, other caps are tried
for as long as the hull says that they could do better.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.solver.convex import convex_path
from stowatt.solver.curves import convex_cover, convex_hull, path_cost
from stowatt.solver.nonconvex import nonconvex_path
from stowatt.solver.peaks import capped_curves, search_peaks
from stowatt.solver.stretch import Demand, Stretch

CLOSE_ENOUGH = 1e-4
"""A non-convex search ends this near its lower bound, as a share of the saving."""

_SHIFTS = (0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85, 1.0)
"""How far a cap is moved, as a share of the battery's range of power."""


class _Trial(NamedTuple):
    cost: float
    steps_kwh: Floats


def path_under_demand(
    stretch: Stretch, demand: Demand, *, convex: bool, search: bool = True
) -> Floats | None:
    """The energy that each interval stores, or None if the peak search fails to close.

    Without `search`, non-convex curves are planned under the hull's caps and no others.
    """
    relaxed = stretch if convex else _relax(stretch)
    steps_kwh, caps_kw, proven = search_peaks(relaxed, demand)
    if convex or not proven:
        return steps_kwh if proven else None
    if not search:
        return nonconvex_path(*_capped(stretch, demand, caps_kw))

    bound = _costed(relaxed, demand, steps_kwh).cost
    resting = _costed(stretch, demand, np.zeros(len(steps_kwh))).cost
    slack = CLOSE_ENOUGH * abs(resting - bound)
    best = _costed(stretch, demand, steps_kwh)
    if best.cost > bound + slack / 1000:
        best = _costed(stretch, demand, nonconvex_path(*_capped(stretch, demand, caps_kw)))
    for index in range(len(demand.rates)):
        if best.cost > bound + slack:
            best = _costed(
                stretch, demand, _move_cap(stretch, demand, best.steps_kwh, index, slack)
            )
    if best.cost > bound + slack:
        best = _polish(stretch, demand, best)
    return best.steps_kwh


def _move_cap(
    whole: Stretch, demand: Demand, steps_kwh: Floats, index: int, slack: float
) -> Floats:
    """The steps, planned again within one charge's span for the best of several caps."""
    covered = np.flatnonzero((demand.charges == index).any(axis=1))
    if not len(covered):
        return steps_kwh
    span = slice(covered[0], covered[-1] + 1)
    outside_kw = whole.grid_kw(steps_kwh)
    outside_kw[span] = 0
    demand = Demand(demand.charges[span], demand.rates, demand.peaks_kw(outside_kw))
    stretch = whole.part(span, steps_kwh)
    relaxed = _relax(stretch)

    best = _polish(stretch, demand, _costed(stretch, demand, steps_kwh[span]))
    start_kw = demand.peaks_kw(stretch.grid_kw(best.steps_kwh))
    least_kw = demand.peaks_kw(stretch.grid_kw(stretch.knots[:, 0].copy()))[index]
    most_kw = demand.peaks_kw(stretch.grid_kw(stretch.knots[:, -1].copy()))[index]
    # Charges whose peak is the same interval's hold one another in place, so they also move as one.
    tied = np.isclose(start_kw, start_kw[index]) & np.isin(range(len(start_kw)), demand.charges)
    movers = [[index], np.flatnonzero(tied).tolist()] if tied.sum() > 1 else [[index]]
    for moved, edge_kw in product(movers, (least_kw, most_kw)):
        caps_kw, room_kw = start_kw.copy(), edge_kw - start_kw[index]
        for shift in _SHIFTS:
            shift_kw = min(shift * (most_kw - least_kw), abs(room_kw))
            caps_kw[moved] = start_kw[index] + np.copysign(shift_kw, room_kw)
            curves = _capped(relaxed, demand, caps_kw)
            lower_bound = path_cost(*curves[:2], convex_path(*curves)[0]) + demand.rates @ caps_kw
            if not shift_kw or lower_bound >= best.cost - slack:
                break
            trial = _costed(stretch, demand, nonconvex_path(*_capped(stretch, demand, caps_kw)))
            best = min(best, _polish(stretch, demand, trial), key=lambda trial: trial.cost)
            if shift_kw == abs(room_kw):
                break
    return np.concatenate([steps_kwh[: span.start], best.steps_kwh, steps_kwh[span.stop :]])


def _polish(stretch: Stretch, demand: Demand, trial: _Trial) -> _Trial:
    """The exact optimum, caps included, on convex curves that touch the true ones at the trial."""
    cover = stretch._replace(slopes=convex_cover(stretch.knots, stretch.slopes, trial.steps_kwh))
    polished = _costed(stretch, demand, search_peaks(cover, demand)[0])
    return polished if polished.cost < trial.cost else trial


def _relax(stretch: Stretch) -> Stretch:
    return stretch._replace(slopes=convex_hull(stretch.knots, stretch.slopes))


def _capped(
    stretch: Stretch, demand: Demand, caps_kw: Floats
) -> tuple[Floats, Floats, Floats, Floats, float, float]:
    """What either pass needs in order to plan under these caps."""
    knots, slopes, _ = capped_curves(stretch, demand, caps_kw)
    return knots, slopes, stretch.min_kwh, stretch.max_kwh, stretch.initial_kwh, stretch.final_kwh


def _costed(stretch: Stretch, demand: Demand, steps_kwh: Floats) -> _Trial:
    demand_cost = float(demand.rates @ demand.peaks_kw(stretch.grid_kw(steps_kwh)))
    return _Trial(path_cost(stretch.knots, stretch.slopes, steps_kwh) + demand_cost, steps_kwh)
