"""Notice at once when a site needs the help of its group."""

from stowatt_devices.loop.controller import Controller
from stowatt_runtime.events import Telemetry

NOTABLE_SHARE = 0.02
"""Of the battery's rating. A smaller excess waits for the next routine report."""


class SurgeWatch:
    def __init__(self) -> None:
        self._told_kw = 0.0
        """The excess that the planner has heard of, and not yet made room for."""

    def has_news(self, controller: Controller, seen: Telemetry) -> bool:
        """Call it at every step. True if the site will pass its share by more than it has told."""
        excess_kw = _excess_kw(controller, seen)
        notable_kw = NOTABLE_SHARE * controller.site.require_battery().power_kw
        is_news = excess_kw > self._told_kw + notable_kw
        self._told_kw = excess_kw if is_news else min(self._told_kw, excess_kw)
        return is_news


def _excess_kw(controller: Controller, seen: Telemetry) -> float:
    """How far the grid flow lies outside the share, once the battery follows its new setpoint."""
    if controller.schedule is None or (flow_kw := seen.grid_kw) is None:
        return 0.0
    if seen.mode != "shadow" and seen.setpoint_kw is not None and seen.battery_kw is not None:
        flow_kw += seen.setpoint_kw - seen.battery_kw
    share = controller.schedule.share_at(seen.time.timestamp())
    return max(flow_kw - share.cap_kw, share.floor_kw - flow_kw, 0.0)
