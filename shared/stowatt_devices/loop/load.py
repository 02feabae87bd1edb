"""Estimate the load from a grid meter that may be late, slow or frozen.

The load is the grid flow less the battery's power at the same moment. If the meter may have seen
any of several battery powers, a reading gives a range of loads, and the estimate moves only as far
as it must to stay in that range. So it never overshoots, and the loop does not chase its own moves.
With a prompt meter the range is a single value, and a load step is answered at once.
"""

from dataclasses import dataclass
from math import inf

from stowatt_devices.loop.lag import BatteryPower, Lag

REST_SECONDS, ALERT_SECONDS = 65, 75
"""How long a meter may ignore a move of the battery. The slowest renew once a minute."""
CHECK_SECONDS = 120
"""After so long at the very same value, a meter is checked by a small move of the battery."""
_BRIDGED_SECONDS = 10
_MOST_DOUBT = 3
# Each is a share of the battery's rating.
_STEADY_SHARE, _MOVE_SHARE, CHECK_SHARE = 0.01, 0.02, 0.04


@dataclass
class _SteadyRun:
    """Readings that have stayed near the first of them, and so may all be that one again."""

    grid_kw: float
    battery: BatteryPower
    load_kw: float
    lowest_kw: float
    highest_kw: float
    """With `lowest_kw`, the battery's powers since then."""
    ignored_since: float = inf
    """When the battery moved, without the meter following."""


class LoadEstimator:
    def __init__(self, rated_kw: float, seconds: float) -> None:
        self.rated_kw = rated_kw
        self.load_kw: float | None = None
        self._lag = Lag(seconds, _MOVE_SHARE * rated_kw)
        self._run: _SteadyRun | None = None
        self._doubt = 0
        """Set when the meter has repeated an old reading. Each prompt answer takes one off."""
        self._trusted_kw: float | None = None
        self._now = self._read_at = self._changed_at = -inf
        self._grid_kw: float | None = None

    @property
    def ignored_seconds(self) -> float:
        """How long the meter has not followed a move of the battery."""
        return max(0.0, self._read_at - self._run.ignored_since) if self._run else 0.0

    @property
    def is_frozen(self) -> bool:
        return self.ignored_seconds >= REST_SECONDS

    @property
    def needs_check(self) -> bool:
        """While the battery is steady, a frozen meter looks just like a steady load."""
        return self._read_at - self._changed_at >= CHECK_SECONDS

    def miss(self, now: float) -> None:
        """There is no reading. The estimate bridges one or two."""
        if now - self._read_at > _BRIDGED_SECONDS:
            self.load_kw = None

    def observe(self, now: float, grid_kw: float, battery_kw: float, held_kw: float | None) -> None:
        """`held_kw` is the setpoint that has held since the last step, if any."""
        if grid_kw != self._grid_kw:
            if self.is_frozen and self._read_at - self._changed_at >= REST_SECONDS:
                self._run = None  # It stood quite still, so any change shows that it has thawed.
            self._changed_at = now
        self._read_at, self._grid_kw = now, grid_kw
        battery = BatteryPower(now, battery_kw, battery_kw if held_kw is None else held_kw)
        self._lag.add(battery)
        run = self._run
        is_steady = run and abs(grid_kw - run.grid_kw) <= _STEADY_SHARE * self.rated_kw
        # A device under its own control keeps the meter steady by moving.
        if run and is_steady and (held_kw is not None or self.is_frozen):
            self._take_repeat(run, grid_kw, battery)
        else:
            self._take_news(grid_kw, battery, is_held=held_kw is not None)

    def _take_news(self, grid_kw: float, battery: BatteryPower, *, is_held: bool) -> None:
        self._lag.compare(grid_kw, is_news=is_held)
        load_kw = self._move_into(grid_kw, self._lag.powers_kw())
        if (run := self._run) and self._trusted_kw is not None:
            was_old = abs(load_kw - run.load_kw) < abs(load_kw - self._trusted_kw)
            self._doubt = _MOST_DOUBT if was_old else 0
        elif run and self._doubt and self._has_moved(run, battery):
            self._doubt = self._doubt - 1 if run.ignored_since == inf else _MOST_DOUBT
        self._trusted_kw = None
        self._run = _SteadyRun(grid_kw, battery, load_kw, battery.measured_kw, battery.measured_kw)

    def _take_repeat(self, run: _SteadyRun, grid_kw: float, battery: BatteryPower) -> None:
        run.lowest_kw = min(run.lowest_kw, battery.measured_kw)
        run.highest_kw = max(run.highest_kw, battery.measured_kw)
        if not (self._has_moved(run, battery) or self.is_frozen):
            run.ignored_since = inf
            self._lag.compare(grid_kw, is_news=False)
        elif run.ignored_since == inf:
            run.ignored_since = battery.time
            is_doubted = self._doubt or self._lag.is_found or self.needs_check
            if self._trusted_kw is None and not is_doubted:
                # A prompt meter reads the same if the load has changed by as much as the battery.
                self.load_kw = self._trusted_kw = grid_kw - battery.measured_kw
                return
        if self._trusted_kw is not None:
            self.load_kw = run.load_kw  # Twice running is no coincidence.
        self._move_into(grid_kw, [run.lowest_kw, run.highest_kw, *self._lag.powers_kw()])

    def _has_moved(self, run: _SteadyRun, battery: BatteryPower) -> bool:
        """Both as told and as measured."""
        told_kw = abs(battery.setpoint_kw - run.battery.setpoint_kw)
        measured_kw = abs(battery.measured_kw - run.battery.measured_kw)
        return min(told_kw, measured_kw) >= _MOVE_SHARE * self.rated_kw

    def _move_into(self, grid_kw: float, powers_kw: list[float]) -> float:
        load_kw = grid_kw - powers_kw[0] if self.load_kw is None else self.load_kw
        self.load_kw = min(max(load_kw, grid_kw - max(powers_kw)), grid_kw - min(powers_kw))
        return self.load_kw
