"""What the `topic` driver exchanges with an edge gateway or a vendor's cloud."""

from typing import Annotated

from pydantic import ConfigDict, Field

from stowatt.base.booleans import RefusesBooleans
from stowatt_runtime.events.base import Kilowatts, SiteEvent, Time
from stowatt_runtime.events.meters import Counter


class Setpoint(SiteEvent):
    """Obey it only before `expires`, and only if no higher (`fence`, `time`) has been seen."""

    topic = "setpoints"
    retention = 1

    time: Time
    battery_kw: Kilowatts | None
    """Positive charges. Null returns the device to its own control."""
    expires: Time
    """Unless another has come by then, return the device to its own control."""
    fence: int
    """Rises whenever another worker takes the device over."""


class DeviceReport(SiteEvent, RefusesBooleans):
    """One look at a device, by whoever relays its setpoints. Leave out what is not measured."""

    model_config = ConfigDict(extra="forbid")
    topic = "device-reports"
    retention = 1

    time: Time
    soc: Annotated[float, Field(ge=0, le=1)] | None = None
    battery_kw: Kilowatts | None = None
    grid_kw: Kilowatts | None = None
    charged_kwh: Counter | None = None
    discharged_kwh: Counter | None = None
    """With `charged_kwh`, lifetime counters on the AC side."""
    imported_kwh: Counter | None = None
    exported_kwh: Counter | None = None
    """With `imported_kwh`, the grid meter's lifetime counters."""
