"""The loops behind `coupled`: where the charge can go under self-discharge, taper and cycles."""

import numpy as np

from stowatt.base.jit import compiled, greater, inner, lesser
from stowatt.base.timeline import Floats
from stowatt.problem.storage import SLACK_KWH, CoupledBounds, StepBounds


@inner
def interpolated(x: float, xs: Floats, ys: Floats) -> float:
    """`np.interp` for one value, for which numba's own would allocate."""
    if x <= xs[0]:
        return float(ys[0])
    for k in range(1, len(xs)):
        if x < xs[k]:
            return float(ys[k - 1] + (ys[k] - ys[k - 1]) * (x - xs[k - 1]) / (xs[k] - xs[k - 1]))
    return float(ys[-1])


@inner
def needs(bounds: StepBounds, coupled: CoupledBounds) -> tuple[Floats, Floats, Floats]:
    """The least and the most to hold at each interval's end, to meet all later bounds.

    With them comes the discharge that the bounds still force later on the same day.
    """
    least, most, min_kwh, max_kwh, _ = bounds
    retention, _, _, taper_to_kwh, taper_gain_kwh, midnights, left_kwh = coupled
    lows, highs, owed = np.empty(len(most)), np.empty(len(most)), np.empty(len(most))
    low, high = -np.inf, np.inf
    for day in range(len(left_kwh) - 1, -1, -1):
        first, end, forced = midnights[day], midnights[day + 1], 0.0
        for t in range(end - 1, first - 1, -1):
            lows[t] = lesser(greater(low, min_kwh[t]), max_kwh[t])
            highs[t] = lesser(high, max_kwh[t])
            owed[t], forced = forced, forced - lesser(most[t], 0.0)
            low, high = (lows[t] - most[t]) / retention, (highs[t] - least[t]) / retention
            low = greater(low, lows[t] - interpolated(lows[t], taper_to_kwh, taper_gain_kwh))
        high = lesser(high, (highs[end - 1] + left_kwh[day]) / retention ** (end - first))
    return lows, highs, owed


@compiled
def follow(wanted_kwh: Floats, bounds: StepBounds, coupled: CoupledBounds) -> Floats:
    """The steps that leave the wanted ones as late and as little as all limits permit."""
    least, most, _, _, stored = bounds
    retention, floor_kwh, taper_from_kwh, _, taper_gain_kwh, midnights, left_kwh = coupled
    lows, highs, owed = needs(bounds, coupled)
    steps_kwh = np.empty(len(wanted_kwh))
    for day in range(len(left_kwh)):
        last, left = midnights[day + 1] - 1, left_kwh[day]
        for t in range(midnights[day], last + 1):
            if np.isnan(wanted_kwh[t]):  # Left for the check to refuse.
                steps_kwh[t] = np.nan
                continue
            kept = stored * retention
            # What today's cycles cannot give up again must not be stored.
            sheddable = (highs[last] + left) / retention ** (last - t)
            step = lesser(wanted_kwh[t], lesser(highs[t], sheddable) - kept)
            step = greater(greater(step, lows[t] - kept), lesser(owed[t] - left, 0.0))
            step = greater(lesser(step, most[t]), least[t])
            step = greater(step, greater(-left, lesser(floor_kwh - kept, 0.0)))
            tapered = stored + interpolated(stored, taper_from_kwh, taper_gain_kwh)
            step = lesser(step, tapered - kept)
            steps_kwh[t] = step = step if abs(step) > SLACK_KWH else 0.0
            stored, left = kept + step, left + lesser(step, 0.0)
    return steps_kwh
