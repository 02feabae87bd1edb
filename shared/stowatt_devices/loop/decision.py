"""Which mode is in force at a site, and what power it calls for."""

from dataclasses import dataclass
from functools import cached_property
from math import isclose, isfinite, isnan
from typing import NamedTuple

from stowatt import control
from stowatt.site import Grid, Site
from stowatt.site.flows import largest_import_kw
from stowatt_runtime.events import ScheduleIssued
from stowatt_runtime.events.commands import Command, Kind
from stowatt_runtime.events.meters import Limit, Mode

_REST = control.Target(battery_kw=0.0, load_kw=0.0)
_SAFE_TARGETS = {
    "rest": _REST,
    "self-consumption": _REST._replace(grid_floor_kw=0.0, grid_cap_kw=0.0),
    "release": None,
}
_MODES: dict[Kind, Mode] = {"shadow": "shadow", "stop": "stopped", "override": "override"}
_NO_LIMITS = Grid()


class Decision(NamedTuple):
    requested_kw: float | None
    setpoint_kw: float | None
    """None leaves the device to its own control."""
    limited_by: Limit | None = None


@dataclass(frozen=True)
class Situation:
    """One site, for the `seconds` from `now`."""

    site: Site
    schedule: ScheduleIssued | None
    commands: list[Command]
    """Those in force, the weightiest first."""
    now: float
    seconds: float

    @property
    def mode(self) -> Mode:
        if self.commands:
            return _MODES[self.commands[0].kind]
        return "schedule" if self._planned else "safe-mode"

    @property
    def needs_meter(self) -> bool:
        """Whether a limit, or a floor or cap on the grid flow, makes the power follow the load."""
        target = self._target
        if target is None or self._is_stopped:
            return False
        has_band = isfinite(target.grid_floor_kw) or isfinite(target.grid_cap_kw)
        needs_surplus = target.battery_kw > 0 and not self.site.require_battery().grid_charging
        return has_band or needs_surplus or self._limits != _NO_LIMITS

    @property
    def export_cap_kw(self) -> float | None:
        """The export down to which solar is to be turned; None where it runs freely."""
        if not (self.site.pv and self.site.pv.curtailable):
            return None
        planned_kw = self.schedule.export_cap_at(self.now) if self.schedule else None
        caps_kw = planned_kw, self._limits.export_limit_kw
        return min((kw for kw in caps_kw if kw is not None), default=None)

    def paid_import_kw(self, consumption_kw: float) -> float:
        """How far to import while that pays. The schedule's figure rests on a forecast."""
        return float(largest_import_kw(self.site, self._limits, consumption_kw))

    def decide(
        self, measured: control.Measurement | None, *, reason_to_rest: Limit | None = None
    ) -> Decision:
        """`measured` is None without a state of charge. Shadow mode decides as if it were off."""
        if self._is_stopped:
            return Decision(0.0, 0.0)
        if (target := self._target) is None:
            return Decision(None, None)
        if measured is None:
            return Decision(target.battery_kw, 0.0, "no-soc")
        if reason_to_rest and self.needs_meter:
            return Decision(target.battery_kw, 0.0, reason_to_rest)
        setpoint_kw = self._step(target, measured, self._limits)
        return Decision(target.battery_kw, setpoint_kw, self._cause(target, measured, setpoint_kw))

    def allows(
        self, battery_kw: float, measured: control.Measurement, within_kw: float = 0
    ) -> bool:
        """Whether this power keeps to the grid limits and the battery's range."""
        allowed_kw = self._step(self._steady(battery_kw), measured, self._limits)
        return _same(battery_kw, allowed_kw) or abs(battery_kw - allowed_kw) <= within_kw

    @cached_property
    def _command(self) -> Command | None:
        return next((one for one in self.commands if one.kind != "shadow"), None)

    @property
    def _is_stopped(self) -> bool:
        return self._command is not None and self._command.kind == "stop"

    @cached_property
    def _target(self) -> control.Target | None:
        """None leaves the device to its own control."""
        if self._command:
            return self._steady(self._command.battery_kw or 0.0)
        if self._planned:
            return _REST if isnan(self._planned.load_kw) else self._planned
        return _SAFE_TARGETS[self.site.safe_mode]

    @cached_property
    def _planned(self) -> control.Target | None:
        return self.schedule.target_at(self.now) if self.schedule else None

    @property
    def _limits(self) -> Grid:
        own = self.site.grid
        return self.schedule.limits_at(self.now, own) if self.schedule else own

    def _steady(self, battery_kw: float) -> control.Target:
        load_kw = self._planned.load_kw if self._planned else 0.0
        return control.Target(battery_kw, 0.0 if isnan(load_kw) else load_kw)

    def _step(self, target: control.Target, measured: control.Measurement, grid: Grid) -> float:
        site = self.site
        return control.step(target, measured, site.require_battery(), grid, self.seconds, site.pv)

    def _cause(
        self, target: control.Target, measured: control.Measurement, setpoint_kw: float
    ) -> Limit | None:
        if _same(setpoint_kw, target.battery_kw):
            return None
        if not _same(setpoint_kw, self._step(target, measured, _NO_LIMITS)):
            return "grid-limit"
        unbanded_kw = self._step(self._steady(target.battery_kw), measured, _NO_LIMITS)
        return "battery" if _same(setpoint_kw, unbanded_kw) else "grid-band"


def _same(one_kw: float, other_kw: float) -> bool:
    return isclose(one_kw, other_kw, abs_tol=1e-4)
