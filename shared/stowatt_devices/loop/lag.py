"""Learn whether the meter and the battery's reading show the same moment."""

from collections import deque
from math import ceil
from typing import NamedTuple

LONGEST_LAG_SECONDS = 30
_MARGIN_SECONDS = 10
_MOST_LAGS = 60
_SCORES = (-4.0, 3.0)
"""Bounded, so that a few moves of the battery overturn an old verdict."""
_CONVINCING = 0.5


class BatteryPower(NamedTuple):
    time: float
    measured_kw: float
    setpoint_kw: float


class Lag:
    """Each candidate for the battery power that the meter saw implies a load.

    Under the right candidate, the load does not jump when the battery moves. The first is the
    battery's present reading, and it stands until another has clearly explained the meter better.
    """

    def __init__(self, seconds: float, resolution_kw: float) -> None:
        self._resolution_kw = resolution_kw
        self._steps = min(ceil(LONGEST_LAG_SECONDS / seconds), _MOST_LAGS)
        self._past: deque[BatteryPower] = deque(maxlen=2 * _MOST_LAGS)
        """The latest first."""
        self._loads_kw: list[float] = []
        self._scores = [0.0] * (2 * self._steps + 4)
        self._lag_steps: int | None = None

    def add(self, power: BatteryPower) -> None:
        self._past.appendleft(power)

    def compare(self, grid_kw: float, *, is_news: bool) -> None:
        """Score the candidates against the reading that was compared last."""
        candidates = self._candidates()
        before, self._loads_kw = self._loads_kw, [grid_kw - kw for _, kw in candidates]
        if not (before and is_news):
            return
        jumps_kw = [abs(now - then) for now, then in zip(self._loads_kw, before, strict=True)]
        for index, jump_kw in enumerate(jumps_kw):
            # From -1 to 1. The cube leaves little to a near tie, which is mostly the load's doing.
            vote = ((jumps_kw[0] - jump_kw) / (jumps_kw[0] + jump_kw + self._resolution_kw)) ** 3
            self._scores[index] = min(max(self._scores[index] + vote, _SCORES[0]), _SCORES[1])
        best, steps = max(zip(self._scores, (steps for steps, _ in candidates), strict=True))
        self._lag_steps = steps if best >= _CONVINCING else None

    @property
    def is_found(self) -> bool:
        return self._lag_steps is not None

    def powers_kw(self) -> list[float]:
        """Every battery power that the meter's present reading may include."""
        if self._lag_steps is None:
            return [self._past[0].measured_kw]
        since = self._back(self._lag_steps).time - _MARGIN_SECONDS
        recent = [one for one in self._past if one.time >= since]
        measured = [one.measured_kw for one in recent]
        setpoints = [one.setpoint_kw for one in recent]
        # The battery's reading may be the late one. But a steady setpoint may not be delivered.
        is_moving = any(max(kw) - min(kw) > self._resolution_kw for kw in (measured, setpoints))
        return measured + setpoints if is_moving else measured

    def _back(self, steps: int) -> BatteryPower:
        return self._past[min(steps, len(self._past) - 1)]

    def _candidates(self) -> list[tuple[int, float]]:
        """How many steps ago, and what power. The last two are for a battery in mid-ramp."""
        past = [self._back(steps) for steps in range(self._steps + 1)]
        return [
            *((steps, one.measured_kw) for steps, one in enumerate(past)),
            *((steps, one.setpoint_kw) for steps, one in enumerate(past)),
            (1, (past[0].measured_kw + past[1].measured_kw) / 2),
            (1, (past[0].measured_kw + past[0].setpoint_kw) / 2),
        ]
