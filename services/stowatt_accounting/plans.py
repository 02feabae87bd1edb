"""Note what each schedule asked of the battery, so that the history has it beside what was done."""

from collections import defaultdict

import numpy as np

from stowatt.base.timeline import Floats
from stowatt_runtime.events import ScheduleIssued, SiteEvent
from stowatt_runtime.events.base import Intervals, Time
from stowatt_runtime.events.settings import NEVER_MS
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.runtime import Runtime

_LATE_SECONDS = 300


class PlannedFlow(Intervals, SiteEvent):
    """The little of `ScheduleIssued` that accounting reads."""

    topic = ScheduleIssued.topic

    time: Time
    battery_kw: list[float]


async def note_plans(runtime: Runtime, schedules: list[PlannedFlow]) -> None:
    """A schedule is the plan from the minute of its issue, until the next one is issued."""
    store, now = runtime.store, await runtime.clock.now()
    opened_ms = await store.sites.opened_ms(one.key for one in schedules)
    plans: dict[str, list[tuple[int, Floats]]] = defaultdict(list)
    for one in sorted(schedules, key=lambda one: one.time):
        if opened_ms[one.key] != NEVER_MS:
            start = int(one.start.timestamp()) // 60 * 60
            passed = max(int(one.time.timestamp()) - start, 0) // 60
            power_kw = np.repeat(one.battery_kw, one.minutes)[passed:]
            plans[one.key].append((start + 60 * passed, power_kw))
    await store.planned.record(plans)
    # The intervals of a schedule that comes this late may have been written without it.
    late = {key: own[0][0] for key, own in plans.items() if own[0][0] < now - _LATE_SECONDS}
    await Backlog(runtime, "intervals").add(late)
