"""Say in one plain sentence why a battery is doing what it is doing."""

from dataclasses import dataclass
from math import inf
from typing import Self

from stowatt.base.timeline import to_datetime
from stowatt.battery import Battery
from stowatt.site import Site
from stowatt_gateway.site_status import STALE_SECONDS
from stowatt_runtime.events import ScheduleIssued, Telemetry

_NOTHING = 0.01
"""A power below this share of the battery's rating, or a charge this near a limit, is none."""
_ASTRAY = 0.1
"""A delivered power further than this share of the rating from the setpoint is mentioned."""

_BLIND_TO_PRICES = ("self-consumption", "peak-shaving")
_VERBS = ((+1, "charge"), (-1, "discharge"))
_MODES = {
    "stopped": "because an emergency stop is in force",
    "override": "because an operator has overridden the plan",
    "safe-mode": "in safe mode, because there is no plan for now",
}
_DESPITE = {"stopped": ", despite the emergency stop", "override": ", despite the override"}
_BRAKES = {"grid-limit": "a grid limit", "battery": "its own limits"}
_LIMITS = {
    "grid-limit": "to keep the grid flow within its limit",
    "battery": "because it is at a limit of its charge or power",
    "no-soc": "because the device does not report its charge",
    "meter-awaited": "until the grid meter sends its first reading",
    "meter-frozen": "because the grid meter does not follow it",
    "meter-check": "to check that the grid meter follows it",
    "write-budget": "because the device may not be written to again yet",
}


def explain(
    site: Site, telemetry: Telemetry | None, schedule: ScheduleIssued | None, now: float
) -> str:
    if site.battery is None:
        return "This site has no battery."
    plan = _Plan.at(now, site, schedule)
    if site.device is None:
        if plan is None:
            return "No device is connected, and there is no plan."
        doing = _doing(plan.battery_kw, site.battery)
        why = plan.reason(plan.battery_kw, plan.load_kw, plan.schedule.soc_at(now))
        return f"No device is connected; under its plan the battery would be {doing} {why}."
    if telemetry is None:
        return "The device has not reported yet."
    if now - telemetry.time.timestamp() > STALE_SECONDS:
        return f"The device was last heard from at {_clock(site, telemetry.time.timestamp(), now)}."
    if not telemetry.online:
        return "The device does not answer, so what the battery is doing is unknown."
    if telemetry.mode == "shadow":
        return "The battery is under its own control, because the site is in shadow mode."
    if telemetry.setpoint_kw is None:
        return "The battery is under its own control, because there is no plan for now."

    setpoint_kw, delivered_kw = telemetry.setpoint_kw, telemetry.battery_kw
    doing, why = _doing(setpoint_kw, site.battery), _reason(telemetry, setpoint_kw, plan)
    allowed_kw = _ASTRAY * site.battery.power_kw
    if delivered_kw is not None and abs(delivered_kw - setpoint_kw) > allowed_kw:
        return f"The battery should be {doing} {why}, but is {_doing(delivered_kw, site.battery)}."
    return f"The battery is {doing} {why}."


def _reason(telemetry: Telemetry, setpoint_kw: float, plan: "_Plan | None") -> str:
    limit = telemetry.limited_by or ""
    is_only_slowed = 0 < setpoint_kw / (telemetry.requested_kw or inf) < 1
    if limit in _BRAKES and is_only_slowed:
        return f"{_purpose(telemetry, setpoint_kw, plan)}, held back by {_BRAKES[limit]}"
    if limit in _LIMITS:
        return _LIMITS[limit] + _DESPITE.get(telemetry.mode or "", "")
    return _purpose(telemetry, setpoint_kw, plan)


def _purpose(telemetry: Telemetry, setpoint_kw: float, plan: "_Plan | None") -> str:
    if mode := _MODES.get(telemetry.mode or ""):
        return mode
    if plan is None:
        return "because there is no plan for now"
    load_kw = plan.load_kw
    if telemetry.grid_kw is not None and telemetry.battery_kw is not None:
        load_kw = telemetry.grid_kw - telemetry.battery_kw
    return plan.reason(setpoint_kw, load_kw, telemetry.soc)


@dataclass(frozen=True)
class _Plan:
    """A schedule as seen from the present interval."""

    site: Site
    schedule: ScheduleIssued
    index: int
    now: float

    @classmethod
    def at(cls, now: float, site: Site, schedule: ScheduleIssued | None) -> Self | None:
        index = schedule.timeline.index_at(now) if schedule else None
        return None if schedule is None or index is None else cls(site, schedule, index, now)

    @property
    def battery_kw(self) -> float:
        return self.schedule.battery_kw[self.index]

    @property
    def load_kw(self) -> float:
        return self.schedule.load_kw[self.index] or 0.0

    def reason(self, battery_kw: float, load_kw: float, soc: float | None) -> str:
        battery = self.site.require_battery()
        slack_kw = _NOTHING * battery.power_kw
        if battery_kw > slack_kw:
            reason = self._to_charge(load_kw + battery_kw, slack_kw)
        elif battery_kw < -slack_kw:
            reason = self._to_discharge(load_kw + battery_kw, slack_kw)
        else:
            reason = self._to_rest(soc, battery)
        return reason or f"as the {self.schedule.strategy} strategy has planned"

    def _to_charge(self, grid_kw: float, slack_kw: float) -> str | None:
        if grid_kw <= slack_kw:
            return "to store the site's own surplus"
        later = self._next_run(-1)
        if not later:
            return None
        dearest = max(later, key=self._price)
        is_dearer = self._price(dearest) > self._price(self.index)
        if is_dearer and self.schedule.strategy not in _BLIND_TO_PRICES:
            return f"because {self._compared_with(dearest)}, when it is to discharge"
        return f"to be ready to discharge at {self._time(later[0])}"

    def _to_discharge(self, grid_kw: float, slack_kw: float) -> str | None:
        if grid_kw >= self.schedule.share_at(self.now).cap_kw - slack_kw:
            return f"to keep group {self.schedule.group} within its limit"
        target = self.schedule.planned_at(self.now)
        cap_kw = target.grid_cap_kw if target else inf
        if slack_kw < cap_kw <= grid_kw + slack_kw:
            return f"to hold the site's import near {cap_kw:,.1f} kW"
        if self.schedule.strategy not in _BLIND_TO_PRICES and (later := self._next_run(+1)):
            cheapest = min(later, key=self._price)
            if self._price(cheapest) < self._price(self.index):
                return f"because {self._compared_with(cheapest)}, when it is to recharge"
        return "to cover the site's own load" if abs(grid_kw) <= slack_kw else None

    def _to_rest(self, soc: float | None, battery: Battery) -> str | None:
        state = ""
        if soc is not None and soc <= battery.min_soc + _NOTHING:
            state = "at its lowest charge "
        elif soc is not None and soc >= battery.max_soc - _NOTHING:
            state = "at its highest charge "
        moves = [(run[0], verb) for sign, verb in _VERBS if (run := self._next_run(sign))]
        if not moves:
            return f"{state}because the {self.schedule.strategy} strategy plans no use for it"
        index, verb = min(moves)
        until = f"{state}until {self._time(index)}, when it is to {verb}"
        if self.schedule.strategy in _BLIND_TO_PRICES:
            return until
        return f"{until} while power costs {self._price_text(index)} {self.schedule.currency}/kWh"

    def _next_run(self, sign: int) -> list[int]:
        """The coming intervals that go this way, up to the first after them that goes the other."""
        slack_kw, run = _NOTHING * self.site.require_battery().power_kw, []
        for index in range(self.index + 1, len(self.schedule.battery_kw)):
            power_kw = sign * self.schedule.battery_kw[index]
            if power_kw > slack_kw:
                run.append(index)
            elif run and power_kw < -slack_kw:
                break
        return run

    def _compared_with(self, index: int) -> str:
        present = f"{self._price_text(self.index)} {self.schedule.currency}/kWh"
        return f"power costs {present} now and {self._price_text(index)} at {self._time(index)}"

    def _price(self, index: int) -> float:
        return round(self.schedule.import_per_kwh[index], 3)

    def _price_text(self, index: int) -> str:
        text = f"{self._price(index):,.3f}"
        return f"an estimated {text}" if index in self.schedule.estimated_prices else text

    def _time(self, index: int) -> str:
        return _clock(self.site, self.schedule.timeline.time_at(index), self.now)


def _doing(battery_kw: float, battery: Battery) -> str:
    if abs(battery_kw) <= _NOTHING * battery.power_kw:
        return "resting"
    return f"{'charging' if battery_kw > 0 else 'discharging'} at {abs(battery_kw):,.1f} kW"


def _clock(site: Site, time: float, now: float) -> str:
    then, today = (to_datetime(one).astimezone(site.zone) for one in (time, now))
    days = (then.date() - today.date()).days
    return f"{then:%H:%M}" + {0: "", 1: " tomorrow"}.get(days, f" on {then.day} {then:%B}")
