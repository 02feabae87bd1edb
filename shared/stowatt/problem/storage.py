"""A battery as the compiled loops take it.

A gain is the kWh stored per kW over one interval: h·η_c when charging, and h/η_d when discharging.
"""

from typing import NamedTuple

from stowatt.base.timeline import Floats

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
