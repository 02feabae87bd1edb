"""Follow what a device does from one control step to the next."""

from math import inf

from stowatt.battery import Battery
from stowatt.drivers import DeviceState
from stowatt_runtime.events import Telemetry

SHORTFALL_SHARE, SHORTFALL_SECONDS = 0.5, 60
"""A device that delivers under this share of its setpoint for this long raises an alert."""
_REST_SHARE = 0.05
_TAPER_SOC = 0.02


class IntervalMean:
    """The mean grid flow over the part of this demand window that has been watched."""

    def __init__(self, last: Telemetry | None) -> None:
        self.seconds, self._kw_seconds, self._seen_at = 0.0, 0.0, inf
        if last and last.grid_kw is not None:
            self.seconds, self._seen_at = last.watched_seconds, last.time.timestamp()
            self._kw_seconds = (last.interval_grid_kw or 0.0) * self.seconds

    @property
    def mean_kw(self) -> float | None:
        return self._kw_seconds / self.seconds if self.seconds else None

    def add(self, grid_kw: float, now: float, opening: float) -> None:
        if self._seen_at < opening:
            self.seconds = self._kw_seconds = 0.0
        # A reading shows the flow under the setpoint that has held since the step before.
        held = max(0.0, now - max(self._seen_at, opening))
        self.seconds += held
        self._kw_seconds += grid_kw * held
        self._seen_at = now


class Shortfall:
    """Whether the device delivers the power that it has accepted, and rests when told to."""

    def __init__(self) -> None:
        self.is_judged = False
        self.trouble: str | None = None
        """The last verdict stands while too little is asked of the device for a new one."""
        self.error_share: float | None = None
        """The last gap between the setpoint and the measured power, as a share of the rating."""
        self._ran_on = False
        self._since = self._seen_at = inf

    def observe(
        self, held_kw: float | None, state: DeviceState, battery: Battery, now: float
    ) -> None:
        began, self._seen_at = min(self._seen_at, now), now
        since, self._since = min(self._since, began), inf
        self.error_share = None
        if held_kw is None or state.battery_kw is None or state.soc is None:
            return
        self.error_share = abs(state.battery_kw - held_kw) / battery.power_kw
        at_rest_kw = _REST_SHARE * battery.power_kw
        is_told_to_rest = abs(held_kw) < at_rest_kw
        room = battery.max_soc - state.soc if held_kw > 0 else state.soc - battery.min_soc
        if is_told_to_rest:
            is_met = abs(state.battery_kw - held_kw) < 2 * at_rest_kw
            if is_met and not self._ran_on:
                return  # Resting does not show that it can deliver.
        elif room < _TAPER_SOC:
            return
        else:
            is_met = state.battery_kw / held_kw >= SHORTFALL_SHARE
        if is_met:
            self.is_judged, self.trouble, self._ran_on = True, None, False
            return
        self._since = since
        if now - since >= SHORTFALL_SECONDS:
            self.is_judged, self._ran_on = True, is_told_to_rest
            self.trouble = (
                f"The device accepted {held_kw:z.4g} kW and delivers {state.battery_kw:.4g} kW."
            )
