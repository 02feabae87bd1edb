"""The limits that tie one interval to another, and so fit no box on power or stored energy.

They are self-discharge, a charge taper and a daily cycle limit. These loops are plain Python,
and run only for a battery that has one of the three.
"""

from math import inf, isnan
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.timeline import Floats, Timeline
from stowatt.battery import Battery
from stowatt.battery.taper import Taper
from stowatt.problem.storage import SLACK_KWH, StorageBounds


class Coupled(NamedTuple):
    retention: float
    """The share of the stored energy that is left after one interval."""
    taper: Taper | None
    days: list[tuple[slice, float]]
    """Each local day's intervals, and the stored energy that it may still give up."""
    floor_kwh: float
    hours: float

    @classmethod
    def of(
        cls, battery: Battery, timeline: Timeline, zone: ZoneInfo, delivered_today_kwh: float
    ) -> "Coupled":
        days = [(slice(0, timeline.count), inf)]
        if battery.max_cycles_per_day is not None:
            days = [
                (span, battery.left_today_kwh(0.0 if span.start else delivered_today_kwh))
                for _, span in timeline.days(zone)
            ]
        return cls(
            battery.retention(timeline.hours),
            battery.taper,
            [(span, kwh / battery.discharge_efficiency) for span, kwh in days],
            battery.floor_soc * battery.capacity_kwh,
            timeline.hours,
        )

    def follow(self, wanted_kw: Floats, bounds: StorageBounds) -> Floats:
        """As `reach.follow`. Where the bounds ask for more than these limits allow, they yield."""
        retention, taper, days, floor_kwh, hours = self
        wanted, least, most = (_steps(kw, bounds) for kw in (wanted_kw, *bounds[:2]))
        lows, highs, owed = self.needs(least, most, bounds)
        steps, stored = [], bounds.initial_kwh
        for span, left in days:
            for t in range(span.start, span.stop):
                if isnan(wanted[t]):  # Left for the check to refuse.
                    steps.append(wanted[t])
                    continue
                kept = stored * retention
                # What today's cycles cannot give up again must not be stored.
                sheddable = (highs[span.stop - 1] + left) / retention ** (span.stop - 1 - t)
                step = min(wanted[t], min(highs[t], sheddable) - kept)
                step = min(max(step, lows[t] - kept, min(owed[t] - left, 0.0)), most[t])
                step = max(step, least[t], -left, min(floor_kwh - kept, 0.0))
                if taper and step > 0:
                    step = min(step, taper.highest_after(stored, hours) - kept)
                step = step if abs(step) > SLACK_KWH else 0.0
                steps.append(step)
                stored, left = kept + step, left + min(step, 0.0)
        steps_kwh = np.array(steps)
        gain = np.where(steps_kwh > 0, bounds.charge_gain, bounds.discharge_gain)
        return np.asarray(steps_kwh / gain)

    def first_overrun(
        self, steps_kwh: Floats, stored_kwh: Floats, slack_kwh: float
    ) -> tuple[int, str] | None:
        """The first interval that outruns the taper or the day's cycles, and which of them.

        `stored_kwh` is the charge at the start, and then at each interval's end.
        """
        found = []
        if self.taper:
            for t in np.flatnonzero(stored_kwh[1:] > self.taper.bottoms_kwh[1]).tolist():
                highest_kwh = self.taper.highest_after(stored_kwh.item(t), self.hours)
                if stored_kwh.item(t + 1) > highest_kwh + slack_kwh:
                    found.append((t, "charge_taper"))
                    break
        for span, left_kwh in self.days:
            over = np.cumsum(np.maximum(-steps_kwh[span], 0)) > left_kwh + slack_kwh
            if over.any():
                found.append((span.start + int(over.argmax()), "max_cycles_per_day"))
                break
        return min(found, default=None)

    def needs(
        self, least: list[float], most: list[float], bounds: StorageBounds
    ) -> tuple[list[float], list[float], list[float]]:
        """The least and the most to hold at each interval's end, to meet all later bounds.

        `least` and `most` bound what each interval stores. With the answer comes the discharge that
        the bounds still force later on the same day.
        """
        retention, taper, days, _, hours = self
        lows, highs, owed = bounds.min_kwh.tolist(), bounds.max_kwh.tolist(), [0.0] * len(most)
        low, high = -inf, inf
        for span, left in reversed(days):
            forced = 0.0
            for t in range(span.stop - 1, span.start - 1, -1):
                lows[t], highs[t] = min(max(low, lows[t]), highs[t]), min(high, highs[t])
                owed[t], forced = forced, forced - min(most[t], 0.0)
                low, high = (lows[t] - most[t]) / retention, (highs[t] - least[t]) / retention
                if taper:
                    low = max(low, taper.lowest_before(lows[t], hours))
            high = min(high, (highs[span.stop - 1] + left) / retention ** (span.stop - span.start))
        return lows, highs, owed


def _steps(power_kw: Floats, bounds: StorageBounds) -> list[float]:
    gain = np.where(power_kw > 0, bounds.charge_gain, bounds.discharge_gain)
    steps_kwh: list[float] = (power_kw * gain).tolist()
    return steps_kwh
