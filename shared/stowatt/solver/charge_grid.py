"""A nearly optimal schedule by dynamic programming on a grid of charges.

It copes with any cost curves and a taper at once. Going backward, it keeps the least cost of the
rest of the horizon at each charge of the grid, and takes that cost to be linear in between.
"""

import numpy as np

from stowatt.base.jit import clamp, compiled, greater, inner, lesser
from stowatt.base.timeline import Floats
from stowatt.problem.coupled_reach import interpolated, needs
from stowatt.problem.storage import SLACK_KWH, CoupledBounds, StepBounds

_CELLS = 48


@compiled
def grid_path(knots: Floats, slopes: Floats, bounds: StepBounds, coupled: CoupledBounds) -> Floats:
    """The energy that each interval stores. The cycle limit must be priced into the slopes."""
    count, width = slopes.shape
    retention, _, taper_from_kwh, _, taper_gain_kwh, _, _ = coupled
    lows, highs, _ = needs(bounds, coupled)
    later, curve = np.zeros((count, _CELLS + 2)), np.empty((width + 1, 3))

    for t in range(count - 1, 0, -1):
        pieces = _read_pieces(knots, slopes, t, curve)
        for cell in range(_CELLS + 1):
            stored = lows[t - 1] + greater(highs[t - 1] - lows[t - 1], 0.0) * cell / _CELLS
            top = stored + interpolated(stored, taper_from_kwh, taper_gain_kwh)
            _, later[t - 1, cell] = _best_step(
                curve, pieces, later, t, lows[t], highs[t], stored * retention, top
            )

    steps_kwh, stored = np.empty(count), bounds.initial_kwh
    for t in range(count):
        pieces = _read_pieces(knots, slopes, t, curve)
        top = stored + interpolated(stored, taper_from_kwh, taper_gain_kwh)
        steps_kwh[t], _ = _best_step(
            curve, pieces, later, t, lows[t], highs[t], stored * retention, top
        )
        stored = stored * retention + steps_kwh[t]
    return steps_kwh


@inner
def _read_pieces(knots: Floats, slopes: Floats, t: int, curve: Floats) -> int:
    """Write each straight piece's first step, its cost there and its slope, and count them."""
    pieces, cost = 0, 0.0
    for k in range(slopes.shape[1]):
        if knots[t, k + 1] > knots[t, k]:
            if pieces == 0 or slopes[t, k] != curve[pieces - 1, 2]:
                curve[pieces, 0], curve[pieces, 1] = knots[t, k], cost
                curve[pieces, 2] = slopes[t, k]
                pieces += 1
            cost += slopes[t, k] * (knots[t, k + 1] - knots[t, k])
    if pieces == 0:  # The interval has no choice.
        curve[0, 0], curve[0, 1], curve[0, 2], pieces = knots[t, 0], 0.0, 0.0, 1
    curve[pieces, 0] = knots[t, -1]
    return pieces


@inner
def _best_step(
    curve: Floats,
    pieces: int,
    later: Floats,
    t: int,
    low: float,
    high: float,
    kept: float,
    top: float,
) -> tuple[float, float]:
    """From the charge `kept` to one of interval t's grid, up to `top`, and all that it will cost.

    Both costs are piecewise linear, so the best step ends on a bend of one of them.
    """
    cell_kwh = greater(high - low, SLACK_KWH) / _CELLS
    per_kwh = 1 / cell_kwh
    most = clamp(lesser(high, top) - kept, curve[0, 0], curve[pieces, 0])
    least = clamp(low - kept, curve[0, 0], most)
    best, best_cost = least, np.inf
    for k in range(pieces):
        start, end = greater(curve[k, 0], least), lesser(curve[k + 1, 0], most)
        if start > end:
            continue
        slope = curve[k, 2]
        at_rest = curve[k, 1] - slope * curve[k, 0]
        first = clamp((kept + start - low) * per_kwh, 0.0, float(_CELLS))
        last = clamp((kept + end - low) * per_kwh, 0.0, float(_CELLS))
        for step, place in ((start, first), (end, last)):
            cell = int(place)
            cost = later[t, cell] + (place - cell) * (later[t, cell + 1] - later[t, cell])
            cost += at_rest + slope * step
            if cost < best_cost:
                best, best_cost = step, cost
        for cell in range(int(first) + 1, int(last) + 1):
            step = low + cell * cell_kwh - kept
            cost = later[t, cell] + at_rest + slope * step
            if cost < best_cost:
                best, best_cost = step, cost
    return best, best_cost
