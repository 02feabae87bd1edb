"""The loops behind the envelope and the check: where a battery's charge can go, and does."""

import numpy as np

from stowatt.base.jit import clamp, compiled, greater, inner, lesser
from stowatt.base.timeline import Floats
from stowatt.problem.storage import SLACK_KWH, PlainBounds

_BISECTIONS = 50


@inner
def _stored(battery_kw: float, charge_gain: float, discharge_gain: float) -> float:
    return battery_kw * (charge_gain if battery_kw > 0 else discharge_gain)


@compiled
def reachable(bounds: PlainBounds) -> tuple[float, float, bool]:
    """The least and the most that can be stored at the end, and whether each minimum can be met."""
    min_kw, max_kw, min_kwh, max_kwh, initial_kwh, charge_gain, discharge_gain = bounds
    lowest = highest = initial_kwh
    possible = True
    for t in range(len(min_kw)):
        lowest = greater(lowest + _stored(min_kw[t], charge_gain, discharge_gain), min_kwh[t])
        highest = lesser(highest + _stored(max_kw[t], charge_gain, discharge_gain), max_kwh[t])
        possible &= highest >= min_kwh[t] - SLACK_KWH
    return lowest, highest, possible


@compiled
def follow(wanted_kw: Floats, bounds: PlainBounds) -> Floats:
    """The power that leaves `wanted_kw` as late and as little as the bounds permit."""
    min_kw, max_kw, min_kwh, max_kwh, initial_kwh, charge_gain, discharge_gain = bounds
    count = len(wanted_kw)
    # What must be stored at each interval's end, at least and at most, to meet all later bounds.
    low_kwh, high_kwh = np.empty(count), np.empty(count)
    low, high = -np.inf, np.inf
    for t in range(count - 1, -1, -1):
        low_kwh[t], high_kwh[t] = greater(low, min_kwh[t]), lesser(high, max_kwh[t])
        low = low_kwh[t] - _stored(max_kw[t], charge_gain, discharge_gain)
        high = high_kwh[t] - _stored(min_kw[t], charge_gain, discharge_gain)

    battery_kw, stored = np.empty(count), initial_kwh
    for t in range(count):
        if np.isnan(wanted_kw[t]):  # Left for the check to refuse.
            battery_kw[t] = np.nan
            continue
        power = clamp(wanted_kw[t], min_kw[t], max_kw[t])
        wanted = _stored(power, charge_gain, discharge_gain)
        step = clamp(wanted, low_kwh[t] - stored, high_kwh[t] - stored)
        if abs(step) <= SLACK_KWH:
            power = step = 0.0
        elif step != wanted:
            power = step / (charge_gain if step > 0 else discharge_gain)
        battery_kw[t] = clamp(power, min_kw[t], max_kw[t])
        stored += step
    return battery_kw


@compiled
def least_breach_bounds(excess_kw: Floats, bounds: PlainBounds) -> Floats:
    """Upper power bounds that force discharge: the highest breach is cut first, then the rest."""
    min_kw, max_kw, min_kwh, max_kwh, initial_kwh, charge_gain, discharge_gain = bounds
    count = len(excess_kw)
    held_kw, ideal_kw = np.empty(count), np.empty(count)
    held = (min_kw, held_kw, min_kwh, max_kwh, initial_kwh, charge_gain, discharge_gain)
    breach_kw = too_low = enough = 0.0
    for t in range(count):
        ideal_kw[t] = greater(-excess_kw[t], min_kw[t]) if excess_kw[t] > 0 else max_kw[t]
        enough = greater(enough, excess_kw[t])
    for trial in range(_BISECTIONS + 1):
        for t in range(count):
            forced_kw = clamp(breach_kw - excess_kw[t], min_kw[t], 0.0)
            held_kw[t] = forced_kw if excess_kw[t] > 0 else max_kw[t]
        _, _, possible = reachable(held)
        if possible and trial == 0:
            return held_kw
        too_low, enough = (too_low, breach_kw) if possible else (breach_kw, enough)
        breach_kw = (too_low + enough) / 2 if trial < _BISECTIONS - 1 else enough

    relief_kw = follow(ideal_kw, held)
    for t in range(count):
        held_kw[t] = relief_kw[t] if excess_kw[t] > 0 else max_kw[t]
    return held_kw


@compiled
def first_fault(
    battery_kw: Floats,
    min_kw: Floats,
    max_kw: Floats,
    stored: float,
    range_kwh: tuple[float, float],
    gains: tuple[float, float, float],
    slack_kw: float,
    slack_kwh: float,
) -> tuple[int, bool]:
    """The first interval that breaks a bound, or −1, and whether that bound is on its power.

    A charge that starts outside its range may stay there, but not move further out.
    """
    charge_gain, discharge_gain, retention = gains
    low_kwh, high_kwh = range_kwh[0] - slack_kwh, range_kwh[1] + slack_kwh
    for t in range(len(battery_kw)):
        power = battery_kw[t]
        if not min_kw[t] - slack_kw <= power <= max_kw[t] + slack_kw:
            return t, True
        stored = stored * retention + _stored(power, charge_gain, discharge_gain)
        if (stored < low_kwh and power < -slack_kw) or (stored > high_kwh and power > slack_kw):
            return t, False
    return -1, False
