"""Which mode is in force at a site, and what power it calls for."""

from dataclasses import dataclass
from functools import cached_property
from math import isclose, isnan
from typing import NamedTuple

from stowatt import control
from stowatt.site import Grid, Site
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

    def decide(self, measured: control.Measurement | None) -> Decision:
        """`measured` is None without a state of charge. Shadow mode decides as if it were off."""
        command = next((one for one in self.commands if one.kind != "shadow"), None)
        if command and command.kind == "stop":
            return Decision(0.0, 0.0)
        if command:
            target: control.Target | None = self._steady(command.battery_kw or 0.0)
        elif self._planned:
            target = _REST if isnan(self._planned.load_kw) else self._planned
        else:
            target = _SAFE_TARGETS[self.site.safe_mode]
        if target is None:
            return Decision(None, None)
        if measured is None:
            return Decision(target.battery_kw, 0.0, "no-soc")
        setpoint_kw = self._step(target, measured, self._limits)
        return Decision(target.battery_kw, setpoint_kw, self._cause(target, measured, setpoint_kw))

    def allows(self, battery_kw: float, measured: control.Measurement) -> bool:
        """Whether this power keeps to the grid limits and the battery's range."""
        return _same(battery_kw, self._step(self._steady(battery_kw), measured, self._limits))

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
        return control.step(target, measured, self.site.require_battery(), grid, self.seconds)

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
