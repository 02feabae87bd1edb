"""Turn what a device reports into the measurement that a control step decides on."""

from dataclasses import replace

from stowatt.control import Measurement
from stowatt.drivers import DeviceState
from stowatt.site import Site
from stowatt_devices.loop.load import ALERT_SECONDS, LoadEstimator
from stowatt_devices.loop.tracking import DailyDelivery, IntervalMean
from stowatt_runtime.events import Telemetry
from stowatt_runtime.events.meters import Limit

_LONGEST_STEP_SECONDS = 60
"""Only a stepped clock takes longer steps, and every reading has caught up by then."""


class Sensing:
    def __init__(self, last: Telemetry | None, delivery: DailyDelivery | None = None) -> None:
        self.interval, self.delivery = IntervalMean(last), delivery or DailyDelivery(last)
        self.meter_fault: str | None = None
        self.lacks_load = self.is_meter_awaited = False
        self._first_look_at: float | None = None
        self._estimator: LoadEstimator | None = None
        self._basis: tuple[float, bool] | None = None

    @property
    def is_meter_frozen(self) -> bool:
        return self._estimator is not None and self._estimator.is_frozen

    @property
    def reason_to_rest(self) -> Limit | None:
        """For a battery whose power depends on the meter."""
        if self.is_meter_awaited:
            return "meter-awaited"
        return "meter-frozen" if self.is_meter_frozen else None

    @property
    def meter_needs_check(self) -> bool:
        return self._estimator is not None and self._estimator.needs_check

    def await_meter(self, state: DeviceState, now: float, most_seconds: float) -> None:
        """A newly connected meter is awaited once, until its first reading or for so long."""
        if self._first_look_at is None:
            self._first_look_at, self.is_meter_awaited = now, True
        # The clock may be set back meanwhile.
        if state.grid_kw is not None or abs(now - self._first_look_at) >= most_seconds:
            self.is_meter_awaited = False

    def measure(
        self, site: Site, state: DeviceState, held_kw: float | None, now: float, seconds: float
    ) -> tuple[DeviceState, Measurement | None]:
        """The state without a frozen meter's values and, if it has a charge, the measurement."""
        load_kw = self._load_kw(site, state, held_kw, now, seconds)
        self.delivery.observe(state, held_kw, now, site)
        self.lacks_load = load_kw is None
        self.meter_fault = state.grid_fault if self.lacks_load else None
        if self._estimator and self._estimator.is_frozen:
            if state.grid_kw is not None and self._estimator.ignored_seconds >= ALERT_SECONDS:
                self.meter_fault = (
                    f"it stays at {state.grid_kw:z.4g} kW, and does not follow the battery"
                )
            state = replace(state, grid_kw=None, imported_kwh=None, exported_kwh=None)
            load_kw = None
        if state.soc is None:
            return state, None
        # Solar that is held back returns as soon as the battery makes room for it.
        held_back_kw = state.curtailed_kw or 0.0
        measured = Measurement(
            state.soc,
            load_kw=None,
            pv_kw=None if state.pv_kw is None else state.pv_kw + held_back_kw,
            delivered_today_kwh=self.delivery.kwh_on_day_of(now, site) or 0.0,
        )
        if load_kw is None:
            return state, measured
        running_kw = site.require_battery().running_kw(state.battery_kw or 0.0)
        opening, length = site.demand_window_at(now)
        if state.grid_kw is not None:
            self.interval.add(state.grid_kw, now, opening)
        return state, measured._replace(
            load_kw=load_kw - running_kw - held_back_kw,
            mean_grid_kw=self.interval.mean_kw,
            elapsed_seconds=self.interval.seconds,
            remaining_seconds=opening + length - now,
        )

    def _load_kw(
        self, site: Site, state: DeviceState, held_kw: float | None, now: float, seconds: float
    ) -> float | None:
        grid_kw, battery_kw = state.grid_kw, state.battery_kw
        if seconds > _LONGEST_STEP_SECONDS:
            self._estimator = None
            return None if grid_kw is None or battery_kw is None else grid_kw - battery_kw
        rated_kw = site.require_battery().power_kw
        # Curtailed solar makes up for the battery's moves, so the meter follows only their sum.
        steered_kw = state.pv_kw if site.pv and site.pv.curtailable else None
        basis = rated_kw, steered_kw is None
        if self._estimator is None or self._basis != basis:
            self._estimator, self._basis = LoadEstimator(rated_kw, seconds), basis
        solar_kw = steered_kw or 0.0
        if grid_kw is None or battery_kw is None:
            self._estimator.miss(now)
        else:
            told_kw = None if held_kw is None else held_kw - solar_kw
            self._estimator.observe(now, grid_kw, battery_kw - solar_kw, told_kw)
        return None if self._estimator.load_kw is None else self._estimator.load_kw - solar_kw
