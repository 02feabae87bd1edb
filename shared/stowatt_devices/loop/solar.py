"""How far a control step turns solar down, and how much it has given and given up."""

from math import inf

from stowatt.base.timeline import HOUR
from stowatt.control import Measurement
from stowatt.drivers import DeviceState
from stowatt_devices.loop.decision import Situation
from stowatt_runtime.events import Telemetry

PROBE_SHARE = 0.1
"""Of the battery's rating. Where it is unknown how much sun is held back, a battery that would take
more is offered this much more in each step."""
_COUNTED_STEPS = 3
"""What happened in a longer gap is unknown, and is not counted."""


def solar_limit_kw(
    at: Situation,
    measured: Measurement,
    state: DeviceState,
    held_kw: float | None,
    setpoint_kw: float,
) -> float | None:
    """The output that brings the export to its cap, once the battery is at its new setpoint.

    `held_kw` is the setpoint behind `state`.
    """
    if (cap_kw := at.export_cap_kw) is None or measured.load_kw is None or measured.pv_kw is None:
        return None
    if cap_kw < 0:
        cap_kw = -at.paid_import_kw(measured.load_kw + measured.pv_kw)
    battery, probe_kw = at.site.require_battery(), 0.0
    # What the battery fails to take would go to the grid.
    untaken_kw = 0.0 if held_kw is None else held_kw - (state.battery_kw or 0.0)
    battery_kw = setpoint_kw - min(max(untaken_kw, 0.0), max(setpoint_kw, 0.0))
    more_kw = PROBE_SHARE * battery.power_kw
    if state.curtailed_kw is None and untaken_kw < more_kw / 2:
        sunnier = measured._replace(
            load_kw=measured.load_kw - more_kw, pv_kw=measured.pv_kw + more_kw
        )
        probe_kw = max((at.decide(sunnier).setpoint_kw or 0.0) - setpoint_kw, 0.0)
    drawn_kw = measured.load_kw + measured.pv_kw + battery_kw + battery.running_kw(battery_kw)
    return max(drawn_kw + min(probe_kw, more_kw) + cap_kw, 0.0)


class SolarCount:
    """The energy that solar could have given, and the part of it that was held back."""

    def __init__(self, last: Telemetry | None) -> None:
        self.pv_kwh = (last and last.pv_kwh) or 0.0
        self.curtailed_kwh = (last and last.curtailed_kwh) or 0.0
        self._pv_kw = self._curtailed_kw = 0.0
        self._since, self._until = inf, -inf

    def advance(self, now: float) -> None:
        if self._since < now <= self._until:
            self.pv_kwh += self._pv_kw * (now - self._since) / HOUR
            self.curtailed_kwh += self._curtailed_kw * (now - self._since) / HOUR
        self._since = now

    def expect(self, at: Situation, pv_kw: float, most_kw: float | None, battery_kw: float) -> None:
        """From now until the next step."""
        limits_kw = [pv_kw, inf if most_kw is None else most_kw]
        if at.site.pv and at.site.pv.shared_inverter_kw is not None:
            limits_kw.append(max(at.site.pv.shared_inverter_kw + battery_kw, 0.0))
        self._pv_kw, self._curtailed_kw = pv_kw, pv_kw - min(limits_kw)
        self._until = at.now + max(_COUNTED_STEPS * at.seconds, 60)
