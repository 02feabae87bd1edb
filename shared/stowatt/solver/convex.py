"""The cheapest path of stored energy under convex cost curves. Exact, in one pass each way.

The least cost of reaching each charge is convex, so it is a list of segments sorted by slope.
An interval merges in its own segments, and the list is then cut to the charge limits.
"""

import numpy as np

from stowatt.base.jit import clamp, compiled
from stowatt.base.timeline import Floats


@compiled
def convex_path(
    knots: Floats,
    slopes: Floats,
    min_kwh: Floats,
    max_kwh: Floats,
    initial_kwh: float,
    final_kwh: float,
) -> tuple[Floats, Floats]:
    """The energy that each interval stores, and what one more stored kWh is worth in it.

    Among equal prices the battery acts early, which leaves later intervals to correct a forecast.
    """
    count, width = slopes.shape
    queue = np.empty((count * width, 2))  # Slope and length, from `head` up to `tail`.
    head = tail = 0
    lowest = highest = initial_kwh
    # For the way back: the charge at which each segment begins, and the slopes at the two cuts.
    begins, cuts = np.empty((count, width)), np.empty((count, 2))

    for t in range(count):
        lowest += knots[t, 0]
        highest += knots[t, width]
        # From the steepest down, so that one sweep from the tail places them all.
        gap = 0
        for k in range(width):
            gap += knots[t, k + 1] > knots[t, k]
        source, charge = tail - 1, highest
        tail += gap
        for k in range(width - 1, -1, -1):
            length, slope = knots[t, k + 1] - knots[t, k], slopes[t, k]
            if length > 0:
                discharging = knots[t, k] < 0
                while source >= head and (
                    queue[source, 0] > slope or (discharging and queue[source, 0] == slope)
                ):
                    queue[source + gap, 0] = queue[source, 0]
                    queue[source + gap, 1] = queue[source, 1]
                    charge -= queue[source, 1]
                    source -= 1
                queue[source + gap, 0] = slope
                queue[source + gap, 1] = length
                charge -= length
                gap -= 1
            begins[t, k] = charge

        floor = min_kwh[t] if t < count - 1 else final_kwh
        ceiling = max_kwh[t] if t < count - 1 else final_kwh
        cuts[t, 0], cuts[t, 1] = -np.inf, np.inf
        while lowest < floor and head < tail:
            cuts[t, 0] = queue[head, 0]
            if lowest + queue[head, 1] > floor:
                queue[head, 1] -= floor - lowest
                lowest = floor
            else:
                lowest += queue[head, 1]
                head += 1
        while highest > ceiling and head < tail:
            cuts[t, 1] = queue[tail - 1, 0]
            if highest - queue[tail - 1, 1] < ceiling:
                queue[tail - 1, 1] -= highest - ceiling
                highest = ceiling
            else:
                highest -= queue[tail - 1, 1]
                tail -= 1
        if head == tail:
            lowest = highest = clamp(lowest, floor, ceiling)

    steps_kwh, value = np.empty(count), np.empty(count)
    charge, marginal = final_kwh, 0.0
    for t in range(count - 1, -1, -1):
        step = knots[t, 0]
        for k in range(width):
            if charge > begins[t, k]:
                step = clamp(knots[t, k] + (charge - begins[t, k]), step, knots[t, k + 1])
        marginal = clamp(marginal, cuts[t, 0], cuts[t, 1])
        steps_kwh[t], value[t] = step, marginal
        charge -= step
    return steps_kwh, value
