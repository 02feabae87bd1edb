"""Evenly spaced intervals, and where they fall in a site's local calendar.

Times are whole seconds since 1970 in UTC. An interval is named by its start.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from math import gcd
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

HOUR = 3600
DAY = 86400


def to_datetime(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


@lru_cache(maxsize=256)
def to_text(seconds: float) -> str:
    """ISO 8601 in UTC, as in `2024-03-31T01:00:00Z`. A fleet's notes all name the same times."""
    return to_datetime(seconds).strftime("%Y-%m-%dT%H:%M:%SZ")


def local_date(seconds: float, zone: ZoneInfo) -> date:
    return datetime.fromtimestamp(seconds, zone).date()


def midnight(day: date, zone: ZoneInfo) -> int:
    """The first instant of a local day."""
    return int(datetime(day.year, day.month, day.day, tzinfo=zone).timestamp())


def next_day(day: date) -> date:
    return day + timedelta(days=1)


def next_month(day: date) -> date:
    return date(day.year + day.month // 12, day.month % 12 + 1, 1)


@dataclass(frozen=True, slots=True)
class Timeline:
    """`count` consecutive intervals of `minutes` each, from `start`."""

    start: int
    minutes: int
    count: int

    @classmethod
    def between(cls, start: int, end: int, minutes: int) -> "Timeline":
        """The whole intervals that fit from `start` to `end`."""
        return cls(start, minutes, max(0, (end - start) // (minutes * 60)))

    @property
    def seconds(self) -> int:
        return self.minutes * 60

    @property
    def hours(self) -> float:
        """The length of one interval, which turns kW into kWh."""
        return self.minutes / 60

    @property
    def aligned_minutes(self) -> int:
        """The longest step that divides both these intervals and a UTC hour, edge on edge."""
        return gcd(60, self.minutes, self.start // 60)

    @property
    def end(self) -> int:
        return self.start + self.count * self.minutes * 60

    @property
    def starts(self) -> Ints:
        return np.arange(self.start, self.end, self.seconds, dtype=np.int64)

    def time_at(self, index: int) -> int:
        return self.start + int(index) * self.seconds

    def index_at(self, time: float) -> int | None:
        """The interval that holds `time`, or None outside the timeline."""
        return int((time - self.start) // self.seconds) if self.start <= time < self.end else None

    def starting_in(self, start: int, end: int) -> slice:
        """The intervals whose start lies in [start, end)."""
        first, stop = -((self.start - start) // self.seconds), -((self.start - end) // self.seconds)
        return slice(min(max(first, 0), self.count), min(max(stop, 0), self.count))

    def part(self, span: slice) -> "Timeline":
        first, stop, _ = span.indices(self.count)
        return Timeline(self.time_at(first), self.minutes, max(0, stop - first))

    def days(self, zone: ZoneInfo) -> Iterator[tuple[date, slice]]:
        """Each local day with its intervals: 23, 24 or 25 hours of them on a whole day."""
        return self._split(local_date(self.start, zone), next_day, zone)

    def months(self, zone: ZoneInfo) -> Iterator[tuple[date, slice]]:
        """The first day of each local month, with the month's intervals."""
        return iter(_months(self, zone))

    def local_seconds(self, zone: ZoneInfo) -> Ints:
        """Each start as the wall clock shows it: `% DAY` is the time of day, `// DAY` the date."""
        local = self.starts
        per_day = max(1, DAY // self.seconds)

        def offset(index: int) -> int:
            shift = datetime.fromtimestamp(self.time_at(index), zone).utcoffset()
            return int(shift.total_seconds()) if shift else 0

        # Offsets change at most once a day, so only such a day is looked at in detail.
        for first in range(0, self.count, per_day):
            stop = min(first + per_day, self.count)
            opening = offset(first)
            if opening == offset(stop - 1):
                local[first:stop] += opening
            else:
                local[first:stop] += [offset(index) for index in range(first, stop)]
        return local

    def _split(
        self, day: date, following: Callable[[date], date], zone: ZoneInfo
    ) -> Iterator[tuple[date, slice]]:
        first = 0
        while first < self.count:
            stop = self.starting_in(self.start, midnight(following(day), zone)).stop
            if stop > first:
                yield day, slice(first, stop)
            day, first = following(day), stop


@lru_cache(maxsize=256)
def _months(timeline: Timeline, zone: ZoneInfo) -> tuple[tuple[date, slice], ...]:
    """Kept, since rates and both bills ask, for every site of a fleet on the same horizon."""
    first_day = local_date(timeline.start, zone).replace(day=1)
    return tuple(timeline._split(first_day, next_month, zone))
