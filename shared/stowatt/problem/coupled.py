"""The limits that tie one interval to another, and so fit no box on power or stored energy.

They are self-discharge, a charge taper and a daily cycle limit.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.timeline import Floats, Timeline
from stowatt.battery import Battery
from stowatt.battery.taper import Taper
from stowatt.problem.storage import CoupledBounds, StepBounds, StorageBounds

_NO_TAPER = [0.0], [inf]


@dataclass(frozen=True)
class Coupled:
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

    @cached_property
    def bounds(self) -> CoupledBounds:
        from_kwh, gain_kwh = map(
            np.array, self.taper.gains(self.hours) if self.taper else _NO_TAPER
        )
        return CoupledBounds(
            self.retention,
            self.floor_kwh,
            from_kwh,
            from_kwh + gain_kwh,
            gain_kwh,
            np.array([0, *(span.stop for span, _ in self.days)], np.int64),
            np.array([left_kwh for _, left_kwh in self.days]),
        )

    def follow(self, wanted_kw: Floats, bounds: StorageBounds) -> Floats:
        """As `reach.follow`. Where the bounds ask for more than these limits allow, they yield."""
        import stowatt.problem.coupled_reach as reach  # Here, because numba is slow to import.

        wanted, least, most = (
            _steps(kw, bounds) for kw in (wanted_kw, bounds.min_kw, bounds.max_kw)
        )
        in_steps = StepBounds(least, most, bounds.min_kwh, bounds.max_kwh, bounds.initial_kwh)
        steps_kwh = reach.follow(wanted, in_steps, self.bounds)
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
            gain_kwh = np.interp(
                stored_kwh[:-1], self.bounds.taper_from_kwh, self.bounds.taper_gain_kwh
            )
            if (over := np.diff(stored_kwh) > gain_kwh + slack_kwh).any():
                found.append((int(over.argmax()), "charge_taper"))
        for span, left_kwh in self.days:
            over = np.cumsum(np.maximum(-steps_kwh[span], 0)) > left_kwh + slack_kwh
            if over.any():
                found.append((span.start + int(over.argmax()), "max_cycles_per_day"))
                break
        return min(found, default=None)


def _steps(power_kw: Floats, bounds: StorageBounds) -> Floats:
    return power_kw * np.where(power_kw > 0, bounds.charge_gain, bounds.discharge_gain)
