"""Demand charges: the search for the import caps that cost least, around the convex pass.

Import above a cap pays the charge's whole rate in every interval. That is never less than the
charge itself, and the same at the best caps, so every trial is feasible and the optimum is exact.
The cost is convex in the caps, and is minimised by cutting planes (Kelley, 1960). Each block of
intervals that no charge straddles, usually a month, gets planes of its own, in its caps and in
the stored energy at its two ends. So a year takes about as many passes as a month.

Row t of `charges` lists the demand charges that cover interval t, padded with −1.
"""

from typing import Any

import numpy as np

from stowatt.base.jit import clamp, compiled, greater, inner, lesser
from stowatt.base.timeline import Floats, Ints
from stowatt.solver.convex import convex_path
from stowatt.solver.simplex import reoptimise
from stowatt.solver.stretch import Demand, Stretch

GAP = 1e-10
"""The search stops this close to its lower bound, as a share of all that is at stake."""

_MOST_PASSES = 400


@compiled
def capped_curves(
    stretch: Stretch, demand: Demand, caps_kw: Floats
) -> tuple[Floats, Floats, Floats]:
    """The curves with a bend at each cap, and for each cap the slope that it starts from."""
    knots, slopes, _, _, _, _, load_kw, charge_gain, discharge_gain = stretch
    charges, rates, _ = demand
    (count, width), depth = slopes.shape, charges.shape[1]
    new_knots, new_slopes = np.empty((count, width + depth + 1)), np.empty((count, width + depth))
    uncapped, bends = np.empty((count, depth)), np.empty(depth)
    for t in range(count):
        for d in range(depth):
            room_kw = caps_kw[charges[t, d]] - load_kw[t] if charges[t, d] >= 0 else np.inf
            bends[d] = room_kw * (charge_gain if room_kw > 0 else discharge_gain)
            uncapped[t, d] = np.inf
        start, k, surcharge = knots[t, 0], 0, 0.0
        new_knots[t, 0] = start
        for slot in range(width + depth):
            if k == width:
                new_knots[t, slot + 1], new_slopes[t, slot] = start, 0.0
                continue
            nearest = 0
            for d in range(1, depth):
                nearest = d if bends[d] < bends[nearest] else nearest
            slope = slopes[t, k] + surcharge / (charge_gain if start >= 0 else discharge_gain)
            new_slopes[t, slot] = slope
            if greater(bends[nearest], start) < knots[t, k + 1]:
                start = greater(bends[nearest], start)
                uncapped[t, nearest], bends[nearest] = slope, np.inf
                surcharge += rates[charges[t, nearest]]
            else:
                k += 1
                start = knots[t, k]
            new_knots[t, slot + 1] = start
    return new_knots, new_slopes, uncapped


@compiled
def search_peaks(stretch: Stretch, demand: Demand) -> tuple[Floats, Floats, bool]:
    """The energy that each interval stores, each charge's cap, and whether they are proven best."""
    knots, slopes, min_kwh, max_kwh, initial_kwh, final_kwh, load_kw = stretch[:7]
    charge_gain, discharge_gain = stretch.charge_gain, stretch.discharge_gain
    charges, rates, _ = demand
    count, caps = len(load_kw), len(rates)
    low_kw, span_kw, ends = _survey(stretch, demand)
    blocks = len(ends)
    stake = 1e-300
    for t in range(count):
        for k in range(slopes.shape[1]):
            stake += abs(slopes[t, k]) * (knots[t, k + 1] - knots[t, k])
    for cap in range(caps):
        stake += rates[cap] * span_kw[cap]

    # The variables, each scaled to about 0..1: the caps, the stored energy between blocks, and
    # each block's cost plus the stake, which keeps it positive.
    first_cost = caps + blocks - 1
    size = first_cost + blocks
    most_rows = 2 * size + _MOST_PASSES * blocks
    rows, bounds = np.empty((most_rows, size)), np.empty(most_rows)
    vertex, edges = np.empty(size), np.empty((size, size))
    costs, edge_costs, edge_rows = np.empty(size), np.empty(size), np.empty(size, np.int64)
    for i in range(size):
        costs[i] = rates[i] * span_kw[i] / stake if i < caps else 1.0 if i >= first_cost else 0.0
        vertex[i], edge_costs[i] = 0.0, costs[i]
        bounds[i], bounds[size + i] = 0.0, -1.0
        for j in range(size):
            edges[i, j] = rows[i, j] = 1.0 if i == j else 0.0
            rows[size + i, j] = -edges[i, j]
    used = size + first_cost

    best_steps, best_caps, least = np.empty(count), low_kw, np.inf
    for _ in range(_MOST_PASSES):
        caps_kw, total = np.empty(caps), 0.0
        for cap in range(caps):
            caps_kw[cap] = low_kw[cap] + span_kw[cap] * clamp(vertex[cap], 0.0, 1.0)
            total += rates[cap] * (caps_kw[cap] - low_kw[cap])
        new_knots, new_slopes, uncapped = capped_curves(stretch, demand, caps_kw)
        steps, value = convex_path(new_knots, new_slopes, min_kwh, max_kwh, initial_kwh, final_kwh)

        start, stored = 0, initial_kwh
        for block in range(blocks):
            for i in range(size):
                rows[used, i] = 1.0 if i == first_cost + block else 0.0
            cost, bound = 0.0, stake
            if block > 0:
                range_kwh = max_kwh[start - 1] - min_kwh[start - 1]
                rows[used, caps + block - 1] = value[start] * range_kwh / stake
                bound += value[start] * (stored - min_kwh[start - 1])
            for t in range(start, ends[block]):
                stored += steps[t]
                for k in range(new_slopes.shape[1]):
                    reached = clamp(steps[t], new_knots[t, k], new_knots[t, k + 1])
                    cost += new_slopes[t, k] * (reached - new_knots[t, k])
                for d in range(charges.shape[1]):
                    if value[t] > uncapped[t, d]:
                        # What one more kW of this cap would save in this interval.
                        cap = charges[t, d]
                        gain = charge_gain if caps_kw[cap] >= load_kw[t] else discharge_gain
                        relief = lesser((value[t] - uncapped[t, d]) * gain, rates[cap])
                        rows[used, cap] += relief * span_kw[cap] / stake
                        bound += relief * (caps_kw[cap] - low_kw[cap])
            start = ends[block]
            if block < blocks - 1:
                range_kwh = max_kwh[start - 1] - min_kwh[start - 1]
                rows[used, caps + block] = -value[start] * range_kwh / stake
                bound -= value[start] * (stored - min_kwh[start - 1])
            bounds[used] = (cost + bound) / stake
            total += cost
            used += 1

        if total < least:
            best_steps, best_caps, least = steps, caps_kw, total
        if not reoptimise(rows, bounds, used, vertex, edges, edge_costs, edge_rows):
            break
        lower_bound = -float(blocks)
        for i in range(size):
            lower_bound += costs[i] * vertex[i]
        if least / stake - lower_bound <= GAP:
            return best_steps, best_caps, True
    return best_steps, best_caps, False


@compiled
def peak_path(*arrays: Any) -> tuple[Floats, Floats, bool]:
    """`search_peaks` with its tuples' fields one by one, as strategies for 0.1.0 call it."""
    return search_peaks(Stretch(*arrays[:9]), Demand(*arrays[9:]))


@inner
def _survey(stretch: Stretch, demand: Demand) -> tuple[Floats, Floats, Ints]:
    """Each cap's lowest useful value and its range above that, and where each block ends."""
    knots, _, _, _, _, _, load_kw, charge_gain, discharge_gain = stretch
    charges, _, paid_for_kw = demand
    count, caps = len(load_kw), len(paid_for_kw)
    low_kw, span_kw = np.empty(caps), np.empty(caps)
    first, last = np.empty(caps, np.int64), np.empty(caps, np.int64)
    for cap in range(caps):
        low_kw[cap] = span_kw[cap] = greater(paid_for_kw[cap], 0.0)
        first[cap], last[cap] = -1, -1
    for t in range(count):
        least, most = knots[t, 0], knots[t, -1]
        least_kw = load_kw[t] + least / (charge_gain if least > 0 else discharge_gain)
        most_kw = load_kw[t] + most / (charge_gain if most > 0 else discharge_gain)
        for d in range(charges.shape[1]):
            cap = charges[t, d]
            if cap >= 0:
                low_kw[cap] = greater(low_kw[cap], least_kw)
                span_kw[cap] = greater(span_kw[cap], most_kw)
                first[cap], last[cap] = t if first[cap] < 0 else first[cap], t
    for cap in range(caps):
        span_kw[cap] -= low_kw[cap]

    ends, blocks, reach = np.empty(caps + 1, np.int64), 0, -1
    for t in range(count):
        for d in range(charges.shape[1]):
            cap = charges[t, d]
            if cap >= 0 and first[cap] == t:
                if 0 <= reach < t:
                    ends[blocks] = t
                    blocks += 1
                reach = last[cap] if last[cap] > reach else reach
    ends[blocks] = count
    return low_kw, span_kw, ends[: blocks + 1]
