"""Choose which control steps the platform hears of. Each record costs it CPU, so few are kept."""

import json
import logging
from enum import IntEnum
from math import inf

from stowatt_devices.loop.controller import Controller
from stowatt_devices.loop.reporter import Reporter
from stowatt_edge.clock import SiteClock
from stowatt_edge.counters import Counters, counted, with_counters
from stowatt_edge.state import State
from stowatt_runtime.edge_protocol import Pace
from stowatt_runtime.events import MeterReadings, Reading, Telemetry

log = logging.getLogger(__name__)

NEAR_SHARE = 0.2
"""Of the rated power. A grid flow this close to the site's share of a group's limit is near it."""
NOTABLE_SHARE = 0.25
"""Of the rated power. A battery that has moved by this much is reported at the next sample."""
_EVERY_STEP_SECONDS = 0.001
_ADDRESS = {"tenant", "site", "time"}


class Worth(IntEnum):
    """What a step calls for. Each includes those before it."""

    NOTHING = 0
    SAVING = 1
    REPORTING = 2
    HASTE = 3


class Recorder:
    def __init__(self, state: State, clock: SiteClock) -> None:
        self._state, self._clock = state, clock
        self._reporter = Reporter(_EVERY_STEP_SECONDS)
        self._counters = state.get("counters", Counters)
        self._kept: Telemetry | None = None
        self._stepped_at, self._step_seconds, self._eager_until = -inf, 0.0, -inf
        self._steps_owed = 0
        self.troubles: dict[str, str | None] = {}
        """The message for each alert code, or None for one that is over."""

    def expect_change(self) -> None:
        """Report the next step, which obeys new orders, and the one that shows their effect."""
        self._steps_owed = 2

    def take(self, controller: Controller, seen: Telemetry, seconds: float, pace: Pace) -> Worth:
        events, alerts = self._reporter.report(controller, seen)
        for alert in alerts:
            if alert.active:
                log.warning("%s: %s", alert.code, alert.message)
            elif self.troubles.get(alert.code):
                log.info("%s has ended", alert.code)
            self.troubles[alert.code] = alert.message if alert.active else None
        battery = controller.site.require_battery()
        self._counters = counted(self._counters, seen, battery, self._step_seconds)
        is_urgent = bool(alerts) or self._reporter.has_surge
        worth = self._worth(controller, seen, pace, is_urgent=is_urgent)
        self._stepped_at, self._step_seconds = seen.time.timestamp(), seconds
        if worth >= Worth.REPORTING:
            self._kept = seen
            self._keep("telemetry", with_counters(seen, self._counters))
        for reading in (one.readings[0] for one in events if isinstance(one, MeterReadings)):
            # Registers lose nothing between two readings, but samples of power do.
            if worth >= (Worth.REPORTING if reading.power_kw is None else Worth.SAVING):
                self._keep("readings", reading)
        if worth:
            self._state.put("counters", self._counters)
        return worth

    def _worth(
        self, controller: Controller, seen: Telemetry, pace: Pace, *, is_urgent: bool
    ) -> Worth:
        now, kept = seen.time.timestamp(), self._kept

        def is_turn(seconds: float) -> bool:
            return self._stepped_at // seconds != now // seconds

        if kept and (kept.mode, kept.online) != (seen.mode, seen.online):
            self.expect_change()
        if self._steps_owed:
            self._steps_owed -= 1
            self._eager_until = now + pace.sample_seconds  # A device may ramp.
            return Worth.HASTE
        if kept is None or is_urgent or kept.original_settings != seen.original_settings:
            return Worth.HASTE
        is_near = _is_near_share(controller, seen)
        if is_near and (is_turn(pace.sample_seconds) or not _is_near_share(controller, kept)):
            return Worth.HASTE
        if is_turn(pace.report_seconds) or is_turn(controller.site.meter.interval_minutes * 60):
            return Worth.REPORTING
        if not is_turn(pace.sample_seconds):
            return Worth.NOTHING
        moved_kw = abs((seen.battery_kw or 0) - (kept.battery_kw or 0))
        is_notable = moved_kw > NOTABLE_SHARE * controller.site.require_battery().power_kw
        # Once an unconfirmed time is corrected, any sample may be the one nearest to a boundary.
        is_wanted = is_notable or now <= self._eager_until or self._clock.trust != "confirmed"
        return Worth.REPORTING if is_wanted else Worth.SAVING

    def note_time_jump(self) -> None:
        self._eager_until = -inf
        self.expect_change()

    def _keep(self, kind: str, measured: Telemetry | Reading) -> None:
        fields = measured.model_dump(mode="json", exclude=_ADDRESS, exclude_defaults=True)
        self._state.add(kind, *self._clock.stamp(measured.time.timestamp()), json.dumps(fields))


def _is_near_share(controller: Controller, seen: Telemetry) -> bool:
    if controller.schedule is None or seen.grid_kw is None:
        return False
    share = controller.schedule.share_at(seen.time.timestamp())
    margin_kw = NEAR_SHARE * controller.site.require_battery().power_kw
    return not share.floor_kw + margin_kw < seen.grid_kw < share.cap_kw - margin_kw
