"""Follow what a device does from one control step to the next."""

from math import inf

from stowatt.base.timeline import HOUR, local_date, midnight
from stowatt.battery import Battery
from stowatt.drivers import DeviceState
from stowatt.site import Site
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


class DailyDelivery:
    """The energy delivered since local midnight, for a battery with a daily cycle limit."""

    def __init__(self, last: Telemetry | None) -> None:
        self._kwh, self._counter_kwh, self._seen_at = 0.0, None, inf
        if last and last.delivered_today_kwh is not None:
            self._kwh, self._counter_kwh = last.delivered_today_kwh, last.discharged_kwh
            self._seen_at = last.time.timestamp()

    def kwh_on_day_of(self, now: float, site: Site) -> float | None:
        """None where no limit needs it."""
        if not (site.battery and site.battery.max_cycles_per_day):
            return None
        return self._kwh if self._seen_at >= _opening(now, site) else 0.0

    def observe(self, state: DeviceState, held_kw: float | None, now: float, site: Site) -> None:
        """By the device's counter, which also covers a gap, or else by the power."""
        if (before_kwh := self.kwh_on_day_of(now, site)) is None:
            return
        seconds, counter_kwh = now - self._seen_at, state.discharged_kwh
        if seconds > 0:
            power_kw = held_kw if state.battery_kw is None else state.battery_kw
            kwh = max(-(power_kw or 0.0), 0.0) * seconds / HOUR
            if counter_kwh is not None and self._counter_kwh is not None:
                counted_kwh = counter_kwh - self._counter_kwh
                most_kwh = site.require_battery().discharge_kw * (seconds / HOUR + 1)
                kwh = counted_kwh if 0 <= counted_kwh <= most_kwh else kwh  # Or it was reset.
            before_kwh += kwh * min((now - _opening(now, site)) / seconds, 1.0)
        self._kwh, self._counter_kwh, self._seen_at = before_kwh, counter_kwh, now


def _opening(now: float, site: Site) -> int:
    return midnight(local_date(now, site.zone), site.zone)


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
        room = battery.max_soc - state.soc if held_kw > 0 else state.soc - battery.floor_soc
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
