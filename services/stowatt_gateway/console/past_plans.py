"""What had been planned for intervals that have passed.

Redis keeps only the schedule in force. The earlier ones are read back from their topic when
somebody looks, so a site that nobody looks at costs nothing.
"""

import asyncio
import logging
from dataclasses import dataclass, field
from typing import NamedTuple

from stowatt.base.timeline import DAY
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.events import ScheduleIssued
from stowatt_runtime.kafka.archive import open_archive, parse
from stowatt_runtime.runtime import Runtime

log = logging.getLogger(__name__)

MOST_RECORDS = 5000
"""Of the site's partition, in one look. In a large fleet they reach back less than a day."""
_MOST_SITES = 200
_LONGEST_SECONDS = 3


class Step(NamedTuple):
    start: int
    minutes: int
    battery_kw: float
    load_kw: float | None
    soc: float

    @property
    def end(self) -> int:
        return self.start + self.minutes * 60


def overlay(steps: list[Step], schedule: ScheduleIssued) -> list[Step]:
    """A schedule takes over each interval for most of which it was in force."""
    issued, timeline = schedule.time.timestamp(), schedule.timeline
    columns = timeline.starts.tolist(), schedule.battery_kw, schedule.load_kw, schedule.soc
    given = [
        Step(start, timeline.minutes, battery_kw, load_kw, soc)
        for start, battery_kw, load_kw, soc in zip(*columns, strict=True)
    ]
    settled = [
        step for step in steps if issued - DAY < step.end and step.start + step.end < 2 * issued
    ]
    since = settled[-1].end if settled else timeline.start
    return settled + [step for step in given if step.start >= since]


@dataclass
class _Trail:
    steps: list[Step] = field(default_factory=list)
    offset: int = 0
    revision: int = 0
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)


class PastPlans:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._trails: dict[str, _Trail] = {}

    async def up_to(self, schedule: ScheduleIssued) -> list[Step]:
        """The last day's steps as far as they can be found, and then those of `schedule`."""
        trail = self._trails[schedule.key] = self._trails.pop(schedule.key, _Trail())
        if len(self._trails) > _MOST_SITES:
            del self._trails[next(iter(self._trails))]
        try:
            async with asyncio.timeout(_LONGEST_SECONDS), trail.lock:
                if trail.revision != schedule.revision:
                    await self._catch_up(trail, schedule.key)
        except (TimeoutError, *OUTAGES) as error:
            log.info("the earlier plans of %s are incomplete: %r", schedule.key, error)
        return overlay(trail.steps, schedule)

    async def _catch_up(self, trail: _Trail, key: str) -> None:
        partition = self._runtime.partition(key)
        async with open_archive(self._runtime.settings) as archive:
            ends = await archive.ends([ScheduleIssued], self._runtime.partitions)
            unread = slice(max(trail.offset, ends[ScheduleIssued, partition] - MOST_RECORDS), None)
            async for records in archive.read(ScheduleIssued, partition, unread):
                for record in records:
                    trail.offset = record.offset + 1
                    # Dispatch has dead-lettered one that cannot be parsed, not obeyed it.
                    if record.key == key.encode() and (schedule := parse(ScheduleIssued, record)):
                        trail.steps = overlay(trail.steps, schedule)
                        trail.revision = schedule.revision
