"""A battery as the compiled loops take it.

A gain is the kWh stored per kW over one interval: h·η_c when charging, and h/η_d when discharging.
"""

from typing import NamedTuple

from stowatt.base.timeline import Floats, Ints

SLACK_KWH = 1e-9
"""Less energy than this is rounding."""


PlainBounds = tuple[Floats, Floats, Floats, Floats, float, float, float]
"""`StorageBounds` without its names. Compiled code takes it in 2 µs sooner."""


class Storage(NamedTuple):
    """A battery whose limits are the same in every interval."""

    power_kw: float
    stock_kwh: float
    """The charge above the minimum, now."""
    usable_kwh: float
    """The same when full."""
    charge_gain: float
    discharge_gain: float


class StorageBounds(NamedTuple):
    """Bounds on each interval's power, and on the stored energy at each interval's end."""

    min_kw: Floats
    max_kw: Floats
    min_kwh: Floats
    max_kwh: Floats
    initial_kwh: float
    charge_gain: float
    discharge_gain: float


class StepBounds(NamedTuple):
    """`StorageBounds` in terms of the energy that each interval stores, which is its step."""

    least_kwh: Floats
    most_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    initial_kwh: float

    @classmethod
    def ending(
        cls, knots: Floats, min_kwh: Floats, max_kwh: Floats, initial_kwh: float, final_kwh: float
    ) -> "StepBounds":
        """The steps that these cost curves span, on a path that ends at `final_kwh`."""
        min_kwh, max_kwh = min_kwh.copy(), max_kwh.copy()
        min_kwh[-1] = max_kwh[-1] = final_kwh
        return cls(knots[:, 0].copy(), knots[:, -1].copy(), min_kwh, max_kwh, initial_kwh)


class CoupledBounds(NamedTuple):
    """Self-discharge, taper and cycle limit. A limit that the battery lacks is infinite."""

    retention: float
    floor_kwh: float
    taper_from_kwh: Floats
    taper_to_kwh: Floats
    taper_gain_kwh: Floats
    """From and to these charges, an interval at full power gains this. It is linear between."""
    midnights: Ints
    """The first interval of each local day, and then the count of intervals."""
    left_kwh: Floats
    """The stored energy that each day may still give up."""
