"""Each interval's cost as a piecewise-linear function of the energy that it stores.

Row t of `knots` holds the ends of its segments in kWh, rising, and row t of `slopes` their cost
per kWh stored. A segment may be empty.
"""

from typing import Any, NamedTuple

import numpy as np

from stowatt.base.jit import clamp, compiled, greater, lesser
from stowatt.base.timeline import Floats
from stowatt.problem.storage import SLACK_KWH

TIE_BREAK = 1e-8
"""A cost on throughput, as a share of the mean price, so that no cycle is run for nothing."""


class CostTerms(NamedTuple):
    """What the cost of each interval's battery power depends on."""

    load_kw: Floats
    buy: Floats
    sell: Floats
    min_kw: Floats
    max_kw: Floats
    charge_gain: float
    discharge_gain: float
    hours: float
    wear_per_kwh: float


@compiled
def curves_of(terms: CostTerms) -> tuple[Floats, Floats, bool]:
    """Knots, slopes, and whether every curve is convex.

    A curve bends where the battery changes direction and where the grid flow does.
    """
    load_kw, buy, sell, min_kw, max_kw, charge_gain, discharge_gain, hours, wear_per_kwh = terms
    count = len(load_kw)
    knots, slopes = np.empty((count, 4)), np.empty((count, 3))
    total_price = 0.0
    for t in range(count):
        total_price += abs(buy[t])
    tie_break = TIE_BREAK * (total_price / count if total_price > 0 else 1.0)
    bought_per_kwh, delivered_per_kwh = hours / charge_gain, hours / discharge_gain

    convex = True
    for t in range(count):
        low, high, balance = min_kw[t], max_kw[t], -load_kw[t]
        edges = (
            low,
            clamp(lesser(balance, 0.0), low, high),
            clamp(greater(balance, 0.0), low, high),
            high,
        )
        knots[t, 0] = low * (charge_gain if low > 0 else discharge_gain)
        steepest = -np.inf
        for k in range(3):
            start, end = edges[k], edges[k + 1]
            knots[t, k + 1] = end * (charge_gain if end > 0 else discharge_gain)
            price = buy[t] if start >= balance else sell[t]
            if start >= 0:
                slope = (price + tie_break) * bought_per_kwh
            else:
                slope = (price - wear_per_kwh - tie_break) * delivered_per_kwh
            slopes[t, k] = slope
            if end > start:
                convex &= slope >= steepest
                steepest = slope
    return knots, slopes, convex


@compiled
def cost_curves(*terms: Any) -> tuple[Floats, Floats, bool]:
    """`curves_of` with its terms one by one, as strategies for 0.1.0 call it."""
    return curves_of(CostTerms(*terms))


@compiled
def convex_hull(knots: Floats, slopes: Floats) -> Floats:
    """The slopes of the highest convex curves that lie nowhere above these."""
    count, width = slopes.shape
    hull = np.empty((count, width))
    for t in range(count):
        first = 0
        while first < width:
            rise, least, last = 0.0, np.inf, first
            for k in range(first, width):
                length = knots[t, k + 1] - knots[t, k]
                if length > 0:
                    rise += slopes[t, k] * length
                    mean = rise / (knots[t, k + 1] - knots[t, first])
                    mean = slopes[t, k] if knots[t, k] == knots[t, first] else mean
                    if mean < least:
                        least, last = mean, k
            for k in range(first, last + 1):
                hull[t, k] = least if least < np.inf else 0.0
            first = last + 1
    return hull


@compiled
def convex_cover(knots: Floats, slopes: Floats, steps_kwh: Floats) -> Floats:
    """The slopes of convex curves that lie nowhere below these, and touch them at the steps."""
    count, width = slopes.shape
    cover = np.empty((count, width))
    for t in range(count):
        held = -1
        for k in range(width):
            cover[t, k] = slopes[t, k]
            if knots[t, k + 1] > knots[t, k] and (held < 0 or knots[t, k] < steps_kwh[t]):
                held = k
        for direction in (-1, 1):
            k, slope = held + direction, slopes[t, held]
            while 0 <= k < width:
                if knots[t, k + 1] > knots[t, k] and direction * (slopes[t, k] - slope) > 0:
                    slope = slopes[t, k]
                cover[t, k] = slope
                k += direction
    return cover


@compiled
def path_cost(knots: Floats, slopes: Floats, steps_kwh: Floats) -> float:
    """What the steps cost, beyond taking each interval's lowest."""
    cost = 0.0
    for t in range(len(steps_kwh)):
        for k in range(slopes.shape[1]):
            used_kwh = clamp(steps_kwh[t], knots[t, k], knots[t, k + 1]) - knots[t, k]
            cost += slopes[t, k] * used_kwh
    return cost


@compiled
def to_power(steps_kwh: Floats, charge_gain: float, discharge_gain: float) -> Floats:
    battery_kw = np.empty(len(steps_kwh))
    for t in range(len(steps_kwh)):
        step = steps_kwh[t] if abs(steps_kwh[t]) > SLACK_KWH else 0.0
        battery_kw[t] = step / (charge_gain if step > 0 else discharge_gain)
    return battery_kw
