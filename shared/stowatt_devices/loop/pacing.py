"""Decide whether a new setpoint is worth a write now."""

from math import copysign, inf

from stowatt.control import Measurement
from stowatt.drivers import Driver
from stowatt_devices.loop.budget import WriteBudget
from stowatt_devices.loop.decision import Decision, Situation
from stowatt_devices.loop.load import CHECK_SHARE
from stowatt_runtime.events import Telemetry

DEAD_BAND_SECONDS = 30
"""How long a small change waits. The revert timer is due to be refreshed by then anyway."""
# Each is a share of the battery's rating.
DEAD_BAND_SHARE = 0.05
_BREACH_SHARE = 0.01
"""The dead band lets a limit be passed by no more than this."""
_JITTER_SHARE = 0.02
"""Under a write budget, a smaller change is never worth a write."""

_LONGEST_PAUSE_SECONDS, _LONGEST_STOP_PAUSE_SECONDS = 300, 15
_FREE_RETRIES = 1
_WRITES_PER_FAILURE = 3
"""The timer, the setpoint, and the timer put back."""


class Pacing:
    def __init__(self, last: Telemetry | None) -> None:
        self.budget = (
            WriteBudget(last.spare_writes, last.time.timestamp()) if last else WriteBudget()
        )
        self.failure: str | None = None
        """Why the last write failed, until one succeeds."""
        self._failures, self._failed_at, self._changed_at = 0, -inf, -inf
        self._is_checking = False

    def with_meter_check(self, decision: Decision, rated_kw: float) -> Decision:
        """Ease the battery off a little, to see whether the meter follows."""
        check_kw = CHECK_SHARE * rated_kw
        if decision.setpoint_kw is None or abs(decision.setpoint_kw) < check_kw:
            return decision
        eased_kw = decision.setpoint_kw - copysign(check_kw, decision.setpoint_kw)
        return decision._replace(setpoint_kw=eased_kw, limited_by="meter-check")

    def choose(
        self,
        decision: Decision,
        held_kw: float | None,
        situation: Situation,
        measured: Measurement | None,
        driver: Driver,
    ) -> Decision:
        """Keep `held_kw` if a write is not worth it. Pass None if an operator's command is new."""
        wanted_kw, per_day = decision.setpoint_kw, driver.writes_per_day
        can_afford = per_day is None or self.budget.can_afford(situation.now, per_day)
        was_checking, self._is_checking = self._is_checking, decision.limited_by == "meter-check"
        if wanted_kw == held_kw:
            return decision
        if wanted_kw and held_kw is not None and measured:
            rated_kw, change_kw = (
                situation.site.require_battery().power_kw,
                abs(wanted_kw - held_kw),
            )
            is_worth_it = per_day is None or (can_afford and change_kw > _JITTER_SHARE * rated_kw)
            if not is_worth_it and situation.allows(held_kw, measured):
                return decision._replace(setpoint_kw=held_kw, limited_by="write-budget")
            band_kw = driver.dead_band_kw
            if (
                change_kw < (DEAD_BAND_SHARE * rated_kw if band_kw is None else band_kw)
                and decision.limited_by in ("grid-band", "grid-limit")
                and max(situation.now - self._changed_at, situation.seconds) < DEAD_BAND_SECONDS
                and not was_checking
                and situation.allows(held_kw, measured, _BREACH_SHARE * rated_kw)
            ):
                return decision._replace(setpoint_kw=held_kw)
        if per_day:
            self.budget.spend()
        self._changed_at = situation.now
        return decision

    def must_pause(self, situation: Situation, driver: Driver) -> bool:
        """After failed writes, the pause doubles each time."""
        if self._failures <= _FREE_RETRIES:
            return False
        is_stop, per_day = situation.mode == "stopped", driver.writes_per_day
        if per_day and not is_stop and not self.budget.can_afford(situation.now, per_day):
            return True
        longest = _LONGEST_STOP_PAUSE_SECONDS if is_stop else _LONGEST_PAUSE_SECONDS
        pause = min(situation.seconds * 2 ** min(self._failures - 1, 20), longest)
        return 0 <= situation.now - self._failed_at < pause

    def note_failure(self, cause: str, now: float, driver: Driver) -> None:
        self.failure, self._failures, self._failed_at = cause, self._failures + 1, now
        if driver.writes_per_day:
            self.budget.spend(_WRITES_PER_FAILURE - 1)  # One was spent in choosing it.

    def forget_failures(self) -> None:
        self.failure, self._failures = None, 0
