"""Where a forecast's intervals fall in a site's week. Sites in one place share the work."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.timeline import DAY, Ints, Timeline, midnight
from stowatt.tariffs.windows import DAY_KINDS, Clock, Holidays

PAST_DAYS = 28
"""Four of each weekday."""

_SUNDAY = DAY_KINDS.index("sun")


@dataclass(frozen=True, eq=False)
class Calendar:
    """`PAST_DAYS` whole local days, then today and the days after it."""

    timeline: Timeline
    today: int
    """The index of today's first interval."""
    day: Ints
    slot: Ints
    """Each interval's day, counted from the first, and its place in the day by the wall clock."""
    kinds: Ints
    """Each day's weekday, with Monday as 0. A holiday counts as a Sunday."""

    @property
    def slots(self) -> int:
        return -(-DAY // self.timeline.seconds)


@lru_cache(maxsize=256)
def calendar_around(
    today: date, days: int, zone: ZoneInfo, minutes: int, phase: int, holidays: Holidays | None
) -> Calendar:
    """With `days` after today. Intervals start `phase` seconds past a multiple of their length."""
    seconds = minutes * 60
    first = today - timedelta(days=PAST_DAYS)
    openings = (midnight(day, zone) for day in (first, today, today + timedelta(days=days + 1)))
    start, turn, end = (opening + (phase - opening) % seconds for opening in openings)
    timeline = Timeline.between(start, end, minutes)
    local = timeline.local_seconds(zone)
    dates = np.arange(local[0] // DAY, local.max() // DAY + 1)
    return Calendar(
        timeline,
        today=(turn - start) // seconds,
        day=local // DAY - dates[0],
        slot=local % DAY // seconds,
        kinds=np.minimum(Clock.at(dates * DAY, holidays).kind, _SUNDAY),
    )
