"""The compiled loops that ask which import cap a battery can hold, and with how much charge."""

import numpy as np

from stowatt.base.jit import clamp, compiled, greater, lesser
from stowatt.base.timeline import Bools, Floats
from stowatt.problem.storage import SLACK_KWH, Storage, StorageBounds

_BISECTIONS = 16


@compiled
def lowest_cap(
    load_kw: Floats, covered: Bools, at_least_kw: float, max_kw: Floats, storage: Storage
) -> float:
    """The lowest cap on the covered intervals that never runs the battery empty."""
    power_kw, stock_kwh, usable_kwh, charge_gain, discharge_gain = storage
    highest_kw = -np.inf
    for t in range(len(load_kw)):
        highest_kw = greater(highest_kw, load_kw[t]) if covered[t] else highest_kw
    cap_kw = too_low = greater(at_least_kw, highest_kw - power_kw)
    enough = greater(too_low, highest_kw + power_kw)
    for trial in range(_BISECTIONS):
        stored = stock_kwh
        for t in range(len(load_kw)):
            power = lesser(max_kw[t], cap_kw - load_kw[t]) if covered[t] else max_kw[t]
            stored += power * (charge_gain if power > 0 else discharge_gain)
            stored = lesser(stored, usable_kwh)
            if stored < -SLACK_KWH:
                if power < max_kw[t]:
                    break
                stored = 0.0  # Another cap is what empties it.
        if stored >= -SLACK_KWH and trial == 0:
            return cap_kw
        too_low, enough = (too_low, cap_kw) if stored >= -SLACK_KWH else (cap_kw, enough)
        cap_kw = (too_low + enough) / 2
    return enough


@compiled
def daily_caps(days_kw: Floats, storage: Storage) -> Floats:
    """`lowest_cap` for each row, with the whole day covered."""
    days, slots = days_kw.shape
    covered, max_kw, caps_kw = np.empty(slots, np.bool_), np.empty(slots), np.empty(days)
    for slot in range(slots):
        covered[slot], max_kw[slot] = True, storage.power_kw
    for day in range(days):
        caps_kw[day] = lowest_cap(days_kw[day], covered, -np.inf, max_kw, storage)
    return caps_kw


@compiled
def reserves(
    cap_kw: Floats,
    load_kw: Floats,
    high_kw: Floats,
    max_kw: Floats,
    tails: Floats,
    day: int,
    storage: Storage,
) -> tuple[Floats, Floats]:
    """The charge above the minimum, at each interval's end, that holds all later caps.

    Each row is for a load that many of `tails` half-bands beyond the top of the band. No half-band
    counts as wider than the one at the highest load. With the rows comes the number of the first
    `day` intervals in which each load is over its cap.
    """
    power_kw, _, usable_kwh, charge_gain, discharge_gain = storage
    count, busiest = len(load_kw), 0
    for t in range(count):
        busiest = t if load_kw[t] > load_kw[busiest] else busiest
    reserves_kwh, widest_kw = np.empty((len(tails), count)), high_kw[busiest] - load_kw[busiest]
    over = np.empty(len(tails))
    for row in range(len(tails)):
        needed = over[row] = 0.0
        for t in range(count - 1, -1, -1):
            reserves_kwh[row, t] = needed
            beyond_kw = tails[row] * lesser(high_kw[t] - load_kw[t], widest_kw)
            room_kw = cap_kw[t] - high_kw[t] - beyond_kw
            power = clamp(room_kw, -power_kw, greater(max_kw[t], 0.0))
            needed -= power * (charge_gain if power > 0 else discharge_gain)
            needed = clamp(needed, 0.0, usable_kwh)
            over[row] += t < day and power < 0
    return reserves_kwh, over


@compiled
def fullest(room_kw: Floats, bounds: StorageBounds) -> tuple[Floats, Floats]:
    """The most power and the most charge within `room_kw`, which gives way to the other bounds."""
    min_kw, max_kw, min_kwh, max_kwh, stored, charge_gain, discharge_gain = bounds
    count = len(room_kw)
    most_kw, most_kwh = np.empty(count), np.empty(count)
    needed_kwh, needed = np.empty(count), -np.inf
    for t in range(count - 1, -1, -1):
        needed_kwh[t] = greater(needed, min_kwh[t])
        needed = needed_kwh[t] - max_kw[t] * (charge_gain if max_kw[t] > 0 else discharge_gain)
    for t in range(count):
        lacking = needed_kwh[t] - stored
        least_kw = lacking / (charge_gain if lacking > 0 else discharge_gain)
        power = clamp(greater(room_kw[t], least_kw), min_kw[t], max_kw[t])
        stored = lesser(stored + power * (charge_gain if power > 0 else discharge_gain), max_kwh[t])
        most_kw[t], most_kwh[t] = power, stored
    return most_kw, most_kwh
