"""Choose what a control step is worth publishing."""

from stowatt.base.timeline import to_text
from stowatt_devices.loop.controller import Controller
from stowatt_devices.loop.surge import SurgeWatch
from stowatt_runtime.events import Alert, Event, MeterReadings, Reading, Telemetry


class Reporter:
    """One site's. It reports at a steady pace, on an interval's first step, and on a surge."""

    def __init__(self, every_seconds: float, last: Telemetry | None = None) -> None:
        self._every_seconds, self._last = every_seconds, last
        self._active: dict[str, bool] = {}
        self._surges, self.has_surge = SurgeWatch(), False
        """Whether the last step must be heard of at once, so that the site's group can help."""

    @property
    def is_offline(self) -> bool:
        return self._last is not None and not self._last.online

    def report(self, controller: Controller, seen: Telemetry) -> tuple[list[Event], list[Alert]]:
        alerts = []
        for code, trouble in _troubles(controller, seen).items():
            if self._active.get(code) != (trouble is not None):
                self._active[code] = trouble is not None
                alerts.append(Alert.about(seen, code, trouble, seen.time))
        self.has_surge = self._surges.has_news(controller, seen)
        if not self.has_surge and not self._is_due(
            seen, controller.site.meter.interval_minutes * 60
        ):
            return [], alerts
        self._last = seen
        events: list[Event] = [seen]
        if controller.site.meter.source == "device" and (reading := _reading(controller, seen)):
            events.append(MeterReadings(tenant=seen.tenant, site=seen.site, readings=[reading]))
        return events, alerts

    def _is_due(self, seen: Telemetry, interval_seconds: int) -> bool:
        last = self._last
        if last is None or _status(last) != _status(seen):
            return True
        then, now = last.time.timestamp(), seen.time.timestamp()
        return any(then // span != now // span for span in (self._every_seconds, interval_seconds))


def _status(seen: Telemetry) -> tuple[object, ...]:
    """What whoever drives the device next must not learn late."""
    return seen.online, seen.mode, seen.original_settings


def _troubles(controller: Controller, seen: Telemetry) -> dict[str, str | None]:
    troubles = {
        "device-offline": seen.error,
        "device-blind": _blindness(controller, seen),
        "safe-mode": None,
    }
    if seen.mode == "safe-mode" and controller.schedule:
        ended = to_text(controller.schedule.timeline.end)
        troubles["safe-mode"] = (
            f"The last schedule, up to {ended}, does not cover the present. "
            f"The site's safe mode is {controller.site.safe_mode}."
        )
    if controller.sensing.is_meter_awaited and seen.soc is not None:
        del troubles["device-blind"]  # Too soon to raise it, or to end one from before a restart.
    if controller.shortfall.is_judged:
        troubles["device-shortfall"] = controller.shortfall.trouble
    return troubles


def _reading(controller: Controller, seen: Telemetry) -> Reading | None:
    state = controller.state
    if state and state.imported_kwh is not None:
        return Reading(time=seen.time, import_kwh=state.imported_kwh, export_kwh=state.exported_kwh)
    return None if seen.grid_kw is None else Reading(time=seen.time, power_kw=seen.grid_kw)


def _blindness(controller: Controller, seen: Telemetry) -> str | None:
    grid = controller.site.grid
    has_limits = grid.import_limit_kw is not None or grid.export_limit_kw is not None
    if seen.online and seen.soc is None:
        return "The device reports no state of charge, so the battery is held at rest."
    if controller.state and (fault := controller.sensing.meter_fault):
        is_rested = controller.sensing.is_meter_frozen and seen.setpoint_kw == 0
        rests = " The battery is held at rest." if is_rested else ""
        return f"The grid meter counts as missing: {fault}.{rests}"
    if controller.state and (fault := controller.state.solar_fault):
        # A solar inverter that sleeps at night is no trouble.
        cap_kw = controller.export_cap_kw(seen.time.timestamp())
        if cap_kw is not None and -(seen.grid_kw or 0.0) > max(cap_kw, 0.0):
            return f"The solar inverter cannot be turned down: {fault}."
    if seen.online and has_limits and controller.sensing.lacks_load:
        return "The load is not measured, so the grid limits are held against the forecast only."
    return None
