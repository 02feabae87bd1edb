"""The physics of one simulated site: a load, a battery with losses and limits, and a meter."""

from collections import deque
from collections.abc import Callable
from math import inf, isnan, nan
from typing import NamedTuple

from stowatt.base.timeline import Floats, Timeline
from stowatt.battery import Battery
from stowatt_simulator.sensor import Sensor

LoadCurve = Callable[[Timeline], Floats]
"""The load in kW for each interval. NaN is an outage: the meter is silent and the battery rests."""

_METER_START_KWH = 1000.0  # SunSpec reads a counter of zero as "not implemented".
_RAMP_STEP_SECONDS = 0.25
_CHANGES_KEPT = 1000


class Flows(NamedTuple):
    since: float
    battery_kw: float
    grid_kw: float


class MeteredInterval(NamedTuple):
    end: float
    mean_kw: float
    """NaN unless the meter saw the whole interval."""
    imported: float
    exported: float
    """With `imported`, the registers at its end, in kWh."""


class Solar(NamedTuple):
    """The output that a plant's load is net of."""

    output: LoadCurve
    rated_kw: float
    shared_inverter_kw: float = inf


class Plant:
    """The battery stops only when it is truly empty or full. Its range is the controller's job."""

    def __init__(
        self,
        battery: Battery,
        load: LoadCurve,
        minutes: int,
        now: float,
        solar: Solar | None = None,
    ) -> None:
        self.battery, self.load, self.minutes, self.now = battery, load, minutes, now
        self.soc = battery.initial_soc
        self.charged_kwh = self.discharged_kwh = 0.0
        self.imported_kwh = self.exported_kwh = _METER_START_KWH
        self.setpoint_kw: float | None = None
        """None while the battery is under its own control, in which it rests."""
        self.reverts_at = inf
        self.solar, self.solar_reverts_at = solar, inf
        self.solar_limit_kw: float | None = None
        self.delivered_share = 1.0
        """Of its setpoint. Below 1, the inverter accepts a power that it does not deliver."""
        self.ramp_kw_per_second = inf
        self.extra_load_kw = 0.0
        """Another load, which the load curve does not foresee."""
        self.grid_sensor, self.battery_sensor = Sensor(), Sensor()
        self.ended: list[MeteredInterval] = []
        self._interval_kw_seconds = nan if now % (minutes * 60) else 0.0
        self._load_at = (-1, 0.0)
        self._ramped_kw = 0.0
        self._past: deque[Flows] = deque(maxlen=_CHANGES_KEPT)

    @property
    def rated_kw(self) -> float:
        """What the inverter's registers are scaled to."""
        return max(self.battery.charge_kw, self.battery.discharge_kw)

    @property
    def load_kw(self) -> float:
        start = int(self.now // (self.minutes * 60)) * self.minutes * 60
        if self._load_at[0] != start:
            self._load_at = start, float(self.load(Timeline(start, self.minutes, 1))[0])
        return self._load_at[1] + self.extra_load_kw

    @property
    def pv_kw(self) -> float:
        """What the sun could give."""
        if self.solar is None:
            return 0.0
        start = int(self.now // (self.minutes * 60)) * self.minutes * 60
        pv_kw = float(self.solar.output(Timeline(start, self.minutes, 1))[0])
        return 0.0 if isnan(pv_kw) else pv_kw

    @property
    def curtailed_kw(self) -> float:
        if self.solar is None:
            return 0.0
        limit_kw = inf if self.solar_limit_kw is None else self.solar_limit_kw
        passed_kw = max(self.solar.shared_inverter_kw + self.battery_kw, 0.0)
        return max(self.pv_kw - min(limit_kw, passed_kw), 0.0)

    @property
    def battery_kw(self) -> float:
        power_kw = self._aim_kw if self.ramp_kw_per_second == inf else self._ramped_kw
        return 0.0 if isnan(self.load_kw) or self.soc == (1 if power_kw > 0 else 0) else power_kw

    @property
    def _aim_kw(self) -> float:
        battery = self.battery
        tapered_kw = (step.power_kw for step in battery.charge_taper if self.soc >= step.above_soc)
        most_kw = min(tapered_kw, default=battery.charge_kw)
        wanted_kw = max(-battery.discharge_kw, min(self.setpoint_kw or 0.0, most_kw))
        return self.delivered_share * wanted_kw

    @property
    def grid_kw(self) -> float:
        battery_kw = self.battery_kw
        return self.load_kw + self.curtailed_kw + battery_kw + self.battery.own_use_kw(battery_kw)

    @property
    def measured_grid_kw(self) -> float:
        return self.grid_sensor.read(lambda time: self._flows_at(time).grid_kw, self.now)

    @property
    def measured_battery_kw(self) -> float:
        return self.battery_sensor.read(lambda time: self._flows_at(time).battery_kw, self.now)

    def command(self, setpoint_kw: float | None, revert_seconds: float | None) -> None:
        if not self._past:  # A late sensor needs a past to show.
            self._note_flows(self.battery_kw, self.grid_kw)
        self.setpoint_kw = setpoint_kw
        self.reverts_at = inf if setpoint_kw is None else self.now + (revert_seconds or inf)

    def limit_solar(self, limit_kw: float | None, revert_seconds: float | None) -> None:
        self.solar_limit_kw = limit_kw
        self.solar_reverts_at = inf if limit_kw is None else self.now + (revert_seconds or inf)

    def advance(self, to: float) -> None:
        """Run on to `to`, exactly: each stretch ends where the load or the battery changes."""
        length = self.minutes * 60
        while self.now < to:
            battery_kw, grid_kw = self.battery_kw, self.grid_kw
            self._note_flows(battery_kw, grid_kw)
            soc_per_second = self._soc_per_second(battery_kw)
            limit = self._next_edge_soc(battery_kw)
            at_limit = self.now + (limit - self.soc) / soc_per_second if battery_kw else inf
            until = min(to, (self.now // length + 1) * length, self.reverts_at, at_limit)
            until = self._ramp(min(until, self.solar_reverts_at))
            seconds, self.now = until - self.now, until

            kept_soc = self.soc * self.battery.retention(seconds / 3600)
            self.soc = limit if until == at_limit else max(kept_soc + soc_per_second * seconds, 0.0)
            self.charged_kwh += max(battery_kw, 0) * seconds / 3600
            self.discharged_kwh += max(-battery_kw, 0) * seconds / 3600
            if not isnan(grid_kw):
                self.imported_kwh += max(grid_kw, 0) * seconds / 3600
                self.exported_kwh += max(-grid_kw, 0) * seconds / 3600
            self._interval_kw_seconds += grid_kw * seconds
            if seconds and self.now % length == 0:
                mean_kw, self._interval_kw_seconds = self._interval_kw_seconds / length, 0.0
                registers = self.imported_kwh, self.exported_kwh
                self.ended.append(MeteredInterval(self.now, mean_kw, *registers))
            if self.now >= self.reverts_at:
                self.command(None, None)
            if self.now >= self.solar_reverts_at:
                self.limit_solar(None, None)

    def _note_flows(self, battery_kw: float, grid_kw: float) -> None:
        if not self._past or self._past[-1][1:] != (battery_kw, grid_kw):
            self._past.append(Flows(self.now, battery_kw, grid_kw))

    def _flows_at(self, time: float) -> Flows:
        """As they were just before `time`."""
        if time >= self.now or not self._past:
            return Flows(self.now, self.battery_kw, self.grid_kw)
        return next((one for one in reversed(self._past) if one.since < time), self._past[0])

    def _ramp(self, until: float) -> float:
        """Move the power towards its aim in small stairs, and return the end of this stair."""
        gap_kw = self._aim_kw - self._ramped_kw
        if gap_kw and self.ramp_kw_per_second < inf:
            until = min(until, self.now + _RAMP_STEP_SECONDS)
            most_kw = self.ramp_kw_per_second * (until - self.now)
            if abs(gap_kw) > most_kw:
                self._ramped_kw += most_kw if gap_kw > 0 else -most_kw
                return until
        self._ramped_kw = self._aim_kw
        return until

    def _next_edge_soc(self, battery_kw: float) -> float:
        """Where this power next changes: empty, a step of the taper, or full."""
        above = (step.above_soc for step in self.battery.charge_taper if step.above_soc > self.soc)
        return min(above, default=1.0) if battery_kw > 0 else 0.0

    def _soc_per_second(self, battery_kw: float) -> float:
        battery = self.battery
        gain = battery.charge_efficiency if battery_kw > 0 else 1 / battery.discharge_efficiency
        return battery_kw * gain / (3600 * battery.capacity_kwh)
