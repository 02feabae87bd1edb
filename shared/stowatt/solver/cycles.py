"""The cheapest path under convex curves and a limit on each day's discharge. Exact.

Each day's discharge gets a price, and `convex_path` answers each trial of prices with a plan.
Every plan gives a cutting plane, and those lead to the next trial. The optimum is a weighted mean
of the plans whose planes meet at the last one (Dantzig-Wolfe decomposition).
"""

import numpy as np

from stowatt.base.jit import compiled, lesser
from stowatt.base.timeline import Floats, Ints
from stowatt.solver.convex import convex_path
from stowatt.solver.curves import path_cost
from stowatt.solver.simplex import reoptimise

_MOST_PASSES = 300
_GAP = 1e-11
"""As a share of the most that any plan could cost."""


@compiled
def path_within_cycles(
    knots: Floats,
    slopes: Floats,
    ends: tuple[Floats, Floats, float, float],
    kwh_per_unit: Floats,
    midnights: Ints,
    left_kwh: Floats,
) -> tuple[Floats, Floats]:
    """The steps, and what the limit adds to the cost of a discharged kWh in each interval.

    `ends` are the bounds of `convex_path`. Its energies count in units of `kwh_per_unit`. If no
    plan keeps to the limit, the answer is one that comes near.
    """
    (count, width), days = slopes.shape, len(left_kwh)
    dearest = 1e-9
    for t in range(count):
        for k in range(width):
            dearest += 2 * abs(slopes[t, k]) * (knots[t, k + 1] - knots[t, k])

    # The variables are each day's price, and how far the lower bound lies below `dearest`.
    size = days + 1
    vertex, edges, weights = np.zeros(size), np.zeros((size, size)), np.zeros(size)
    # The first rows keep them from falling below zero. Each later one is a plan's plane.
    planes, heights = np.zeros((size + _MOST_PASSES, size)), np.zeros(size + _MOST_PASSES)
    edge_rows = np.empty(size, np.int64)
    for edge in range(size):
        edges[edge, edge], planes[edge, edge], edge_rows[edge] = 1.0, 1.0, edge
    weights[days] = 1.0
    plans, priced, price = [], slopes.copy(), np.empty(count)
    for row in range(size, len(planes)):
        for day in range(days):
            for t in range(midnights[day], midnights[day + 1]):
                price[t] = dearest * vertex[day]
                for k in range(width):
                    priced[t, k] = slopes[t, k] - (knots[t, k] < 0) * price[t] * kwh_per_unit[t]
        steps, _ = convex_path(knots, priced, *ends)
        plans.append(steps)
        planes[row, days], heights[row] = 1.0, 1 - path_cost(knots, slopes, steps) / dearest
        gap = heights[row] - vertex[days]
        for day in range(days):
            excess_kwh = -left_kwh[day]
            for t in range(midnights[day], midnights[day + 1]):
                excess_kwh -= lesser(steps[t], 0.0) * kwh_per_unit[t]
            planes[row, day] = excess_kwh
            gap -= excess_kwh * vertex[day]
        if gap < _GAP:
            break
        if not reoptimise(planes, heights, row + 1, vertex, edges, weights, edge_rows):
            break

    mean, total = np.zeros(count), 0.0
    for edge in range(size):
        if edge_rows[edge] >= size:
            total += weights[edge]
            for t in range(count):
                mean[t] += weights[edge] * plans[edge_rows[edge] - size][t]
    return mean if total > 1 - 1e-9 else plans[-1], price
