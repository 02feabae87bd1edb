"""Count the battery's energy for a device that does not, so that a report now and then is exact."""

from stowatt.battery import Battery
from stowatt_runtime.events import Telemetry
from stowatt_runtime.events.base import Body

_LONGEST_STEP_SECONDS = 60
_FIRST_KWH = 1.0  # Metering doubts a counter that leaps from zero.


class Counters(Body):
    """A site keeps to the device's counters or to these, since a switch would look like a flow."""

    are_devices: bool
    time: float
    soc: float | None
    charged_kwh: float = _FIRST_KWH
    discharged_kwh: float = _FIRST_KWH


def counted(
    before: Counters | None, seen: Telemetry, battery: Battery, step_seconds: float
) -> Counters | None:
    """`step_seconds` is how long the step before was meant to last."""
    now = seen.time.timestamp()
    if before is None:
        are_devices = seen.charged_kwh is not None and seen.discharged_kwh is not None
        has_power = are_devices or seen.battery_kw is not None
        return Counters(are_devices=are_devices, time=now, soc=seen.soc) if has_power else None
    if before.are_devices or seen.battery_kw is None:
        return before
    seconds = now - before.time
    if 0 <= seconds <= max(_LONGEST_STEP_SECONDS, step_seconds):
        # A reading shows the power under the setpoint that has held since the step before.
        energy_kwh = seen.battery_kw * seconds / 3600
    elif before.soc is not None and seen.soc is not None:  # Nobody was watching.
        stored_kwh = (seen.soc - before.soc) * battery.capacity_kwh
        gain = 1 / battery.charge_efficiency if stored_kwh > 0 else battery.discharge_efficiency
        energy_kwh = stored_kwh * gain
    else:
        energy_kwh = 0.0
    return Counters(
        are_devices=False,
        time=now,
        soc=seen.soc,
        charged_kwh=before.charged_kwh + max(energy_kwh, 0),
        discharged_kwh=before.discharged_kwh + max(-energy_kwh, 0),
    )


def with_counters(seen: Telemetry, counters: Counters | None) -> Telemetry:
    if counters is None or counters.are_devices:
        return seen
    totals = {name: round(getattr(counters, name), 5) for name in ("charged_kwh", "discharged_kwh")}
    return seen.model_copy(update=dict.fromkeys(totals) if seen.battery_kw is None else totals)
