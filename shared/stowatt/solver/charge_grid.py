"""A nearly optimal schedule by dynamic programming on a grid of charges.

It copes with any cost curves and a taper at once, and is accurate to the grid's spacing.
"""

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.problem.coupled import Coupled
from stowatt.problem.storage import StorageBounds

_CHARGES = np.linspace(0, 1, 97)
_STEPS = np.linspace(0, 1, 17)[1:-1]
"""Tried besides the bends of an interval's curve, as shares of its range."""


def grid_path(knots: Floats, slopes: Floats, bounds: StorageBounds, coupled: Coupled) -> Floats:
    """The energy that each interval stores. The cycle limit must be priced into the slopes."""
    count, taper, retention = len(knots), coupled.taper, coupled.retention
    lows, highs, _ = coupled.needs(knots[:, 0].tolist(), knots[:, -1].tolist(), bounds)
    costs = np.hstack([np.zeros((count, 1)), (np.diff(knots) * slopes).cumsum(axis=1)])
    tried = np.hstack([knots, knots[:, :1] + (knots[:, -1:] - knots[:, :1]) * _STEPS])
    charges = np.array(lows)[:, None] + np.subtract(highs, lows).clip(0)[:, None] * _CHARGES
    later_costs = np.zeros_like(charges)
    if taper:  # How far an interval can fill is linear between these charges.
        before_edges = (taper.lowest_before(kwh, coupled.hours) for kwh in taper.bottoms_kwh)
        starts = sorted({*taper.bottoms_kwh, *before_edges, max(*highs, bounds.initial_kwh)})
        ends = [taper.highest_after(kwh, coupled.hours) for kwh in starts]

    def choices(t: int, stored: Floats) -> tuple[Floats, Floats]:
        """A row of steps from each of these charges, and all that each step will cost."""
        kept = stored[:, None] * retention
        top = np.minimum(np.interp(stored, starts, ends), highs[t])[:, None] if taper else highs[t]
        steps = np.minimum(np.maximum(tried[t], lows[t] - kept), top - kept)
        later = np.interp(kept + steps, charges[t], later_costs[t])
        return steps, np.interp(steps, knots[t], costs[t]) + later

    for t in range(count - 1, 0, -1):
        later_costs[t - 1] = choices(t, charges[t - 1])[1].min(axis=1)
    steps_kwh, stored = np.empty(count), np.array([bounds.initial_kwh])
    for t in range(count):
        steps, totals = choices(t, stored)
        steps_kwh[t] = steps[0, totals.argmin()]
        stored = stored * retention + steps_kwh[t]
    return steps_kwh
